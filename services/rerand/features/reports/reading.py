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
from rerand.features.analyses.reading import analysis_views
from rerand.features.cohorts import queries
from rerand.features.reports import history, participants, sentences
from rerand.features.reports.balance import balance_of
from rerand.features.reports.outcome_changes import read_changes
from rerand.features.reports.outcomes import sees_outcomes
from rerand.features.reports.templating import environment, stylesheet
from rerand.features.trials.reading import list_members, show_trial
from rerand.record.events import Action

_MILESTONES = (
    *(Action.CREATED, Action.PAUSED, Action.RESUMED, Action.RECOVERED),
    *(Action.CLOSED, Action.SEALED, Action.LOCKED, Action.UNBLINDED),
)
_templates = environment()


def write_report(trial_request: TrialRequest) -> str:
    trial, members = show_trial(trial_request), list_members(trial_request)
    with trial_request.read(Permission.VIEW) as transaction:
        facts = _findings(transaction) | _record(transaction) | {"design": transaction.design}
    return _templates.get_template("report.html").render(
        **facts,
        trial=trial,
        members=members,
        reader=trial_request.actor.name,
        now=clock.now(),
        version=version("rerand"),
        style=Markup(stylesheet()),
        policy=_policy(),
        baseline=participants.baseline,
        changes=sentences.changes,
    )


def headers(trial: str, disposition: str) -> dict[str, str]:
    return {
        "Content-Disposition": f'{disposition}; filename="{trial}-report.html"',
        "Content-Security-Policy": f"{_policy()}; frame-ancestors 'none'",
    }


def _policy() -> str:
    """It is also in the file, so that a saved copy runs and fetches nothing either."""
    digest = b64encode(hashlib.sha256(stylesheet().encode()).digest()).decode()
    return f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; form-action 'none'"


def _findings(transaction: TrialTransaction) -> dict[str, Any]:
    # Totals by arm help to guess the next one, so they go with balance until the end.
    sees_balance = transaction.may(Permission.SEE_BALANCE)
    by_arm = sees_balance or transaction.trial.state == State.UNBLINDED
    # An auditor's copy of the log holds the results too.
    sees_results = transaction.may(Permission.ANALYSE) or transaction.may(Permission.READ_LOG)
    if by_arm:
        transaction.disclose("report")
    return {
        "blind": transaction.trial.blind,
        "by_arm": by_arm,
        "sees_balance": sees_balance,
        "sees_subjects": transaction.may(Permission.SEE_SUBJECTS),
        "groups": participants.groups(transaction, by_arm=by_arm),
        "balance": balance_of(transaction) if sees_balance else None,
        "analyses": analysis_views(transaction) if sees_results else None,
    }


def _record(transaction: TrialTransaction) -> dict[str, Any]:
    session, log = transaction.session, transaction.session.get_one(Log, transaction.trial.name)
    theirs = set(
        session.scalars(queries.visible_subjects(transaction).with_only_columns(Subject.label))
    )

    def about(action: Action, payload: str) -> list[history.Entry]:
        found = history.entries_of(transaction, [action])
        return [entry for entry in found if entry.bodies[payload]["id"] in theirs]

    sealed = session.get(ReferenceSet, transaction.trial.id)
    return {
        "sees_log": transaction.may(Permission.READ_LOG),
        "sees_outcomes": sees_outcomes(transaction),
        "enrolled": len(theirs),
        "registered": history.count_of(transaction, Action.REGISTERED),
        "removed": history.count_of(transaction, Action.REGISTRATION_REMOVED),
        "disclosures": history.count_of(transaction, Action.DISCLOSED),
        "outcome_changes": [
            change for change in read_changes(transaction) if change.subject in theirs
        ],
        "corrections": about(Action.SUBJECT_CHANGED, "change"),
        "emergencies": about(Action.SUBJECT_UNBLINDED, "emergency"),
        "milestones": history.entries_of(transaction, _MILESTONES),
        "access_to_arms": read_appointments(transaction).access_to_arms
        if transaction.trial.blinded
        else [],
        "amendments": amendment_views(transaction),
        "reference_digest": sealed and sealed.digest,
        "log": (log.length, log.head),
    }
