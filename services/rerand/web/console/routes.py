"""Every route of the console: its path, who may use it, and its handler.

`on_refusal` is the page that is shown again, with what was typed and what was wrong with it, if
the handler refuses. A route without one shows a general page of refusal.

No two paths match the same address. Where a path takes both methods, list GET first: the `Allow`
header of a 405 names the method of the first.
"""

from rerand.core.permissions import Permission
from rerand.web.console.pages import (
    accounts,
    assets,
    audit,
    creating,
    design,
    enrolling,
    members,
    notices,
    outcomes,
    planning,
    recovering,
    results,
    signing_in,
    subjects,
    trials,
    unblinding,
    waiting,
)
from rerand.web.console.routing import Who, build_router, get, post
from rerand.web.http.reserved_threads import ReservedThreads

OUTSIDE_A_TRIAL = [
    get("/", Who.USER, trials.trials_page),
    get("/style.css", Who.ANYONE, assets.style),
    get("/console.js", Who.ANYONE, assets.script),
    get("/planning", Who.USER, planning.planning_page, on_refusal=planning.calculator),
    post("/planning", Who.USER, planning.planning_page, on_refusal=planning.calculator),
    # Signing in and out
    get("/sign-in", Who.ANYONE, signing_in.sign_in_page),
    post("/sign-in", Who.ANYONE, signing_in.sign_in, on_refusal=signing_in.sign_in_page),
    post("/sign-out", Who.USER, signing_in.sign_out),
    get("/welcome", Who.ANYONE, signing_in.welcome_page),
    post("/welcome", Who.ANYONE, signing_in.welcome, on_refusal=signing_in.welcome_page),
    # An emergency, for someone who is not signed in
    get("/emergency", Who.ANYONE, unblinding.signed_out_page, threads=ReservedThreads.PASSWORD),
    post(
        "/emergency",
        Who.ANYONE,
        unblinding.signed_out_emergency,
        on_refusal=unblinding.signed_out_page,
        threads=ReservedThreads.PASSWORD,
    ),
    # One's own account
    get("/account", Who.USER, accounts.account_page),
    post("/account/password", Who.USER, accounts.change_password, on_refusal=accounts.account_page),
    post("/account/tokens", Who.USER, accounts.create_token, on_refusal=accounts.account_page),
    post(
        "/account/tokens/revoke", Who.USER, accounts.revoke_token, on_refusal=accounts.account_page
    ),
    # Everyone's accounts
    get("/users", Who.ADMINISTRATOR, accounts.users_page),
    post("/users", Who.ADMINISTRATOR, accounts.invite, on_refusal=accounts.users_page),
    post("/users/reset", Who.ADMINISTRATOR, accounts.reset, on_refusal=accounts.users_page),
    post("/users/change", Who.ADMINISTRATOR, accounts.change, on_refusal=accounts.users_page),
    post(
        "/users/confirmations/{number:int}",
        Who.ADMINISTRATOR,
        accounts.answer_request,
        on_refusal=accounts.users_page,
    ),
    get("/users/log.csv", Who.ADMINISTRATOR, accounts.service_log),
    # Creating a trial
    get("/new", Who.USER, creating.start_page),
    post("/new", Who.USER, creating.start, on_refusal=creating.start_page),
    get("/new/edit", Who.USER, creating.form_page),
    post("/new/edit", Who.USER, creating.fill_in, on_refusal=creating.form_page),
    get("/new/check", Who.USER, creating.check_page),
    post("/new/check", Who.USER, creating.check),
    post("/new/create", Who.USER, creating.create, on_refusal=creating.check_page),
]

# These paths follow /trials/{name}.
IN_A_TRIAL = [
    # The overview, and the steps that end a trial
    get("", Permission.VIEW, trials.overview),
    post("/retry", Permission.MANAGE, trials.retry),
    get("/finish", Permission.MANAGE, trials.finish_page),
    post("/finish/close", Permission.MANAGE, trials.close, on_refusal=trials.finish_page),
    post("/finish/lock", Permission.MANAGE, trials.lock, on_refusal=trials.finish_page),
    post("/finish/unblind", Permission.MANAGE, trials.unblind, on_refusal=trials.finish_page),
    # The design
    get("/design", Permission.VIEW, design.design_page),
    get("/design.json", Permission.VIEW, design.design_file),
    post("/design/pause", Permission.STEER, design.pause, on_refusal=design.design_page),
    post("/design/practice", Permission.MANAGE, design.copy, on_refusal=design.design_page),
    get("/design/amend", Permission.PRESPECIFY, design.amend_page),
    post("/design/amend", Permission.PRESPECIFY, design.check, on_refusal=design.amend_page),
    get("/design/amend/check", Permission.PRESPECIFY, design.check_page),
    post("/design/amend/check", Permission.PRESPECIFY, design.amend, on_refusal=design.check_page),
    # Members and approvals
    get("/members", Permission.VIEW, members.members_page),
    post("/members", Permission.MANAGE, members.set_member, on_refusal=members.members_page),
    get("/approvals", Permission.VIEW, members.approvals_page),
    post(
        "/approvals/{number:int}/approve",
        Permission.APPROVE,
        members.approve,
        on_refusal=members.approvals_page,
    ),
    post(
        "/approvals/{number:int}/decline",
        Permission.APPROVE,
        members.decline,
        on_refusal=members.approvals_page,
    ),
    # Enrolling a cohort
    get("/enroll", Permission.ENROLL, enrolling.enroll_page),
    get("/enroll/blank.xlsx", Permission.ENROLL, enrolling.blank_file),
    post("/enroll", Permission.ENROLL, enrolling.send_file, on_refusal=enrolling.enroll_page),
    post(
        "/enroll/typed", Permission.ENROLL, enrolling.send_typed, on_refusal=enrolling.enroll_page
    ),
    get("/enroll/check", Permission.ENROLL, enrolling.check_page),
    post("/enroll/check", Permission.ENROLL, enrolling.confirm, on_refusal=enrolling.check_page),
    # Cohorts and their assignments
    get("/cohorts", Permission.VIEW, enrolling.cohorts_page),
    get("/cohorts/{number:int}", Permission.VIEW, enrolling.cohort_page),
    get("/cohorts/{number:int}/receipt.json", Permission.VIEW, enrolling.receipt),
    get("/cohorts/{number:int}/assignments", Permission.VIEW, enrolling.cohort_file),
    get("/assignments", Permission.VIEW, enrolling.trial_file),
    # The waiting list
    get("/waiting", Permission.SEE_SUBJECTS, waiting.waiting_page),
    post("/waiting", Permission.ENROLL, waiting.check, on_refusal=waiting.waiting_page),
    get("/waiting/check", Permission.ENROLL, waiting.check_page),
    post("/waiting/check", Permission.ENROLL, waiting.register, on_refusal=waiting.check_page),
    post("/waiting/cut", Permission.STEER, waiting.cut, on_refusal=waiting.waiting_page),
    get("/waiting/{number:int}", Permission.SEE_SUBJECTS, waiting.registration_page),
    post(
        "/waiting/{number:int}/correct",
        Permission.ENROLL,
        waiting.correct,
        on_refusal=waiting.registration_page,
    ),
    post(
        "/waiting/{number:int}/remove",
        Permission.ENROLL,
        waiting.remove,
        on_refusal=waiting.registration_page,
    ),
    post(
        "/waiting/{number:int}/urgent",
        Permission.ENROLL,
        waiting.allocate_now,
        on_refusal=waiting.registration_page,
    ),
    # Subjects
    get("/subjects", Permission.SEE_SUBJECTS, subjects.subjects_page),
    get("/subject", Permission.SEE_SUBJECTS, subjects.subject_page),
    post("/subject/correct", Permission.RECORD, subjects.correct, on_refusal=subjects.subject_page),
    post("/subject/mark", Permission.RECORD, subjects.mark, on_refusal=subjects.subject_page),
    # One subject's arm
    get(
        "/emergency",
        Permission.UNBLIND_SUBJECT,
        unblinding.emergency_page,
        threads=ReservedThreads.EMERGENCY,
    ),
    post(
        "/emergency",
        Permission.UNBLIND_SUBJECT,
        unblinding.emergency,
        on_refusal=unblinding.emergency_page,
        threads=ReservedThreads.EMERGENCY,
    ),
    get(
        "/lookup",
        Permission.SEE_ARMS,
        unblinding.lookup,
        on_refusal=unblinding.empty_lookup,
        threads=ReservedThreads.LOOK_UP,
    ),
    get("/code-breaks", Permission.RECORD_CODE_BREAK, unblinding.code_breaks_page),
    post(
        "/code-breaks",
        Permission.RECORD_CODE_BREAK,
        unblinding.record_code_break,
        on_refusal=unblinding.code_breaks_page,
    ),
    get(
        "/code-breaks/list",
        Permission.PRINT_CODE_BREAKS,
        unblinding.code_break_list,
        on_refusal=unblinding.code_breaks_page,
    ),
    # Outcomes
    get("/outcomes", Permission.VIEW, outcomes.outcomes_page),
    get("/outcomes/missing", Permission.RECORD, outcomes.missing_page),
    post("/outcomes", Permission.RECORD, outcomes.send_file, on_refusal=outcomes.outcomes_page),
    post(
        "/outcomes/typed", Permission.RECORD, outcomes.send_typed, on_refusal=outcomes.outcomes_page
    ),
    get("/outcomes/check", Permission.RECORD, outcomes.check_page),
    post("/outcomes/check", Permission.RECORD, outcomes.confirm, on_refusal=outcomes.check_page),
    # Balance, analyses and the report
    get("/balance", Permission.SEE_BALANCE, results.balance_page),
    get("/balance/{number:int}", Permission.SEE_BALANCE, results.draws_page),
    get("/balance/{number:int}/draws.csv", Permission.SEE_BALANCE, results.draws_file),
    get("/results", Permission.ANALYSE, results.results_page),
    post("/results", Permission.ANALYSE, results.analyse, on_refusal=results.results_page),
    post("/results/interim", Permission.LOOK, results.look, on_refusal=results.results_page),
    get("/results/{number:int}", Permission.ANALYSE, results.analysis_page),
    get("/report", Permission.VIEW, results.report_page),
    get("/report.html", Permission.VIEW, results.report),
    # The audit log
    get("/audit", Permission.READ_LOG, audit.audit_page, on_refusal=audit.empty_audit_page),
    get("/audit.txt", Permission.READ_LOG, audit.log_as_text),
    get("/audit.csv", Permission.READ_LOG, audit.log_as_csv),
    get("/audit.jsonl", Permission.READ_LOG, audit.log_as_json),
    post("/export", Permission.READ_LOG, audit.download_bundle),
    get("/checkpoint.json", Permission.VIEW, audit.checkpoint),
    # Notices
    get("/notices", Permission.MANAGE, notices.notices_page),
    post("/notices", Permission.MANAGE, notices.add, on_refusal=notices.notices_page),
    post(
        "/notices/{number:int}/test",
        Permission.MANAGE,
        notices.send_test,
        on_refusal=notices.notices_page,
    ),
    post(
        "/notices/{number:int}/remove",
        Permission.MANAGE,
        notices.remove,
        on_refusal=notices.notices_page,
    ),
    post("/notices/retry", Permission.MANAGE, notices.retry, on_refusal=notices.notices_page),
    # After a restore
    get("/cohorts/saved.jsonl", Permission.MANAGE, recovering.save),
    get("/recovery", Permission.MANAGE, recovering.recovery_page),
    post("/recovery", Permission.MANAGE, recovering.finish, on_refusal=recovering.recovery_page),
    post(
        "/recovery/saved", Permission.MANAGE, recovering.load, on_refusal=recovering.recovery_page
    ),
    post(
        "/recovery/cohort",
        Permission.MANAGE,
        recovering.reenter,
        on_refusal=recovering.recovery_page,
    ),
    post(
        "/recovery/checkpoint",
        Permission.MANAGE,
        recovering.present,
        on_refusal=recovering.recovery_page,
    ),
]

router = build_router(OUTSIDE_A_TRIAL + IN_A_TRIAL)
