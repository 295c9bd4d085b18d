"""The report: one HTML file, with only what its reader may see."""

import hashlib
from base64 import b64encode
from importlib.metadata import version
from typing import Any

from markupsafe import Markup

from rerand import clock
from rerand.core.access import TrialRequest
from rerand.core.appointments import read_appointments
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import ReferenceSet
from rerand.db.tables.audit import Log
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.trials import State
from rerand.features.amendments.reading import amendment_views
from rerand.features.analyses.reading import analysis_views, primary_analysis
from rerand.features.cohorts import queries
from rerand.features.reports import history, participants, sentences
from rerand.features.reports.balance import balance_of
from rerand.features.reports.outcome_changes import read_changes
from rerand.features.reports.outcomes import sees_outcomes
from rerand.features.reports.templating import environment, stylesheet
from rerand.features.trials.reading import list_members, show_trial
from rerand.features.trials.schemas import MemberView
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats.design import Covariate, Design
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.population import adjustment_in_words
from rerand.stats.inference.recording import adjustment

_MILESTONES = (
    Action.CREATED,
    Action.PAUSED,
    Action.RESUMED,
    Action.RECOVERED,
    Action.CLOSED,
    Action.SEALED,
    Action.LOCKED,
    Action.UNBLINDED,
)
_templates = environment()


def write_report(trial_request: TrialRequest) -> str:
    trial = show_trial(trial_request)
    members = list_members(trial_request)
    with trial_request.read(Permission.VIEW) as transaction:
        findings = _findings(transaction)
        record = _record(transaction)
        design = transaction.design
    return _templates.get_template("report.html").render(
        **findings,
        **record,
        design=design,
        trial=trial,
        users_by_role=_users_by_role(members),
        reader=trial_request.actor.name,
        now=clock.now(),
        version=version("rerand"),
        style=Markup(stylesheet()),
        policy=_security_policy(),
        statistics=STATISTICS,
        describe_adjustment=lambda spec: adjustment_in_words(adjustment(design, spec)),
        adjusted_covariates=_adjusted_covariates(design),
        baseline_rows=participants.baseline_rows,
        describe_correction=sentences.describe_correction,
    )


def headers(trial: str, disposition: str) -> dict[str, str]:
    """The HTTP headers of a report. `disposition` is "inline" or "attachment"."""
    return {
        "Content-Disposition": f'{disposition}; filename="{trial}-report.html"',
        "Content-Security-Policy": f"{_security_policy()}; frame-ancestors 'none'",
    }


def _security_policy() -> str:
    """The policy is also in the file, so that a saved copy runs and fetches nothing either."""
    digest = hashlib.sha256(stylesheet().encode()).digest()
    style_source = f"'sha256-{b64encode(digest).decode()}'"
    return f"default-src 'none'; img-src data:; style-src {style_source}; form-action 'none'"


def _users_by_role(members: list[MemberView]) -> dict[str, list[str]]:
    """Who holds each role. A role that nobody holds is left out."""
    users_by_role = {}
    for role in Role:
        users = [member.user for member in members if role in member.roles]
        if users:
            users_by_role[role.value] = users
    return users_by_role


def _findings(transaction: TrialTransaction) -> dict[str, Any]:
    """The template's variables for the subjects, their balance and the results."""
    sees_balance = transaction.may(Permission.SEE_BALANCE)
    # Totals by arm help to guess the next arm, so they are as secret as balance until unblinding.
    by_arm = sees_balance or transaction.trial.state == State.UNBLINDED
    # An auditor's copy of the log holds the results too.
    sees_results = transaction.may(Permission.ANALYSE) or transaction.may(Permission.READ_LOG)
    if by_arm:
        transaction.disclose("report")
    analyses = analysis_views(transaction) if sees_results else None
    return {
        "blind": transaction.trial.blind,
        "by_arm": by_arm,
        "sees_balance": sees_balance,
        "sees_subjects": transaction.may(Permission.SEE_SUBJECTS),
        "groups": participants.read_groups(transaction, by_arm=by_arm),
        "balance": balance_of(transaction) if sees_balance else None,
        "analyses": analyses,
        "primary": primary_analysis(transaction.design, analyses or []),
    }


def _record(transaction: TrialTransaction) -> dict[str, Any]:
    """The template's variables that come from the audit log."""
    session = transaction.session
    trial = transaction.trial
    log = session.get_one(Log, trial.name)
    sealed = session.get(ReferenceSet, trial.id)

    # A reader who is limited to some sites is shown only the subjects at those sites.
    visible_subjects = queries.visible_subjects(transaction)
    visible_ids = set(session.scalars(visible_subjects.with_only_columns(Subject.label)))

    def events_about_visible(action: Action, payload_name: str) -> list[history.DescribedEvent]:
        entries = history.read_events(transaction, [action])
        return [entry for entry in entries if entry.payloads[payload_name]["id"] in visible_ids]

    changes = [change for change in read_changes(transaction) if change.subject in visible_ids]
    access_to_arms = read_appointments(transaction).access_to_arms if trial.blinded else []
    return {
        "sees_log": transaction.may(Permission.READ_LOG),
        "sees_outcomes": sees_outcomes(transaction),
        "enrolled": len(visible_ids),
        "registered": history.count_events(transaction, Action.REGISTERED),
        "removed": history.count_events(transaction, Action.REGISTRATION_REMOVED),
        "disclosures": history.count_events(transaction, Action.DISCLOSED),
        "outcome_changes": changes,
        "corrections": events_about_visible(Action.SUBJECT_CHANGED, "change"),
        "emergencies": events_about_visible(Action.SUBJECT_UNBLINDED, "emergency"),
        "milestones": history.read_events(transaction, _MILESTONES),
        "access_to_arms": access_to_arms,
        "amendments": amendment_views(transaction),
        "first_design": transaction.design_at(1),
        "reference_digest": sealed.digest if sealed else None,
        "log_length": log.length,
        "log_head": log.head,
    }


def _adjusted_covariates(design: Design) -> list[Covariate]:
    """Those that some pre-specified analysis adjusts for."""
    names = set()
    for spec in design.prespecified:
        names.update(adjustment(design, spec)["adjusted_for"])
    return [covariate for covariate in design.covariates if covariate.name in names]
