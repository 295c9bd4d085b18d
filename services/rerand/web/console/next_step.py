"""The one thing that a member should do next, which a trial's overview shows."""

from dataclasses import dataclass

from rerand.core.permissions import Permission
from rerand.db.tables.trials import State
from rerand.features.analyses.reading import list_analyses
from rerand.features.outcomes.reading import show_outcomes
from rerand.features.reports import sentences
from rerand.features.trials.reading import list_members
from rerand.features.trials.schemas import TrialView
from rerand.roles import Role
from rerand.web.console.requests import PageRequest


@dataclass(frozen=True)
class NextStep:
    about: str
    button: str = ""
    path: str = ""
    """Where the button leads, within the trial."""


def next_step(page: PageRequest) -> NextStep:
    trial = page.trial
    if trial.restored and Permission.MANAGE in page.allowed:
        about = "The server was restored from a backup, and has lost whatever came after it."
        return NextStep(about, "Account for the restore", "/recovery")

    approval_step = _approval_to_give(page)
    if approval_step:
        return approval_step

    if trial.state == State.UNBLINDED:
        return _after_unblinding(page)
    if Permission.ENROLL not in page.allowed:
        return _for_those_who_do_not_enroll(page)
    if trial.state == State.ENROLLING:
        return _while_enrolling(page)
    if trial.state == State.CLOSED:
        return _after_closing(page)
    return _after_locking(page)


def _approval_to_give(page: PageRequest) -> NextStep | None:
    if Permission.APPROVE not in page.allowed:
        return None
    for approval in page.trial.approvals:
        if page.actor.name in (approval.approvers or ()):
            request = sentences.request(approval.step, approval.details)
            about = f"A second member is needed to {request}."
            return NextStep(about, "See the request", "/approvals")
    return None


def _for_those_who_do_not_enroll(page: PageRequest) -> NextStep:
    if Permission.SEE_BALANCE in page.allowed:
        return NextStep("Keep an eye on how alike the arms are.", "See the balance", "/balance")
    if Permission.SEE_ARMS in page.allowed and page.trial.design.blinded:
        return NextStep("To dispense, find the arm behind a code.", "Look up a code", "/lookup")
    if Permission.READ_LOG in page.allowed:
        return NextStep("Nothing waits for you before unblinding.", "Read the audit log", "/audit")
    return NextStep("Each cohort has its list of assignments.", "See the cohorts", "/cohorts")


def _while_enrolling(page: PageRequest) -> NextStep:
    trial = page.trial
    manages = Permission.MANAGE in page.allowed
    if trial.restored:
        return NextStep("Enrollment must wait until an investigator accounts for the restore.")
    if trial.paused:
        if Permission.STEER in page.allowed:
            return NextStep("Enrollment is paused.", "Resume it", "/design#pause")
        return NextStep("Enrollment is paused. An investigator can resume it.")
    if manages and trial.design.blinded and not trial.cohorts and not _has_pharmacist(page):
        about = "A blinded trial needs a pharmacist to dispense, and a second member to unblind."
        return NextStep(about, "Add members", "/members")
    if _is_full(trial):
        if manages:
            return NextStep("The planned size is reached.", "Close enrollment", "/finish")
        return NextStep("The planned size is reached.", "Record outcomes", "/outcomes")
    if trial.design.waiting_list:
        about = "Subjects wait on a list until a cohort is due."
        return NextStep(about, "Add a subject", "/waiting")
    return NextStep("Upload a file, or type the subjects in.", "Enroll the next cohort", "/enroll")


def _after_closing(page: PageRequest) -> NextStep:
    outcomes = show_outcomes(page.trial_request).outcomes
    if any(counts.missing for counts in outcomes):
        return NextStep("Some outcomes are still missing.", "Record outcomes", "/outcomes")
    if Permission.MANAGE in page.allowed:
        return NextStep("Every outcome is in.", "Lock the outcomes", "/finish")
    return NextStep("Every outcome is in. An investigator locks them next.")


def _after_locking(page: PageRequest) -> NextStep:
    if any(approval.step == "unblind" for approval in page.trial.approvals):
        return NextStep("Unblinding waits for a second member to approve it.")
    if Permission.MANAGE in page.allowed:
        return NextStep("The outcomes are locked.", "Unblind the trial", "/finish")
    return NextStep("The outcomes are locked. An investigator unblinds the trial next.")


def _after_unblinding(page: PageRequest) -> NextStep:
    if Permission.ANALYSE in page.allowed and _awaits_primary_analysis(page):
        return NextStep("The primary outcome is not yet analysed.", "Analyse it", "/results")
    if Role.AUDITOR in page.trial.roles:
        about = "The trial is finished, and its bundle can be verified in full."
        return NextStep(about, "Get the bundle", "/audit#downloads")
    return NextStep("The trial is finished.", "Read the report", "/report")


def _has_pharmacist(page: PageRequest) -> bool:
    members = list_members(page.trial_request)
    return any(Role.PHARMACIST in member.roles for member in members)


def _is_full(trial: TrialView) -> bool:
    ceiling = trial.design.ceiling
    if ceiling and trial.enrolled >= ceiling:
        return True
    return trial.enrolled >= sum(trial.design.planned_cohorts)


def _awaits_primary_analysis(page: PageRequest) -> bool:
    trial = page.trial
    if not trial.design.outcomes or not trial.enrolled:
        return False
    analyses = list_analyses(page.trial_request)
    analysed = {analysis.outcome for analysis in analyses if not analysis.interim}
    return trial.design.outcomes[0].name not in analysed
