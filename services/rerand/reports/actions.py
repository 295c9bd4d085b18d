"""The report: one HTML file, with only what its reader may see."""

import hashlib
from base64 import b64encode
from importlib.metadata import version
from typing import Any

from markupsafe import Markup

from rerand import clock
from rerand.amendments.actions import amendment_views
from rerand.analyses.actions import analysis_views
from rerand.analyses.models import ReferenceSet
from rerand.audit.models import Log
from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.formats.events import Action
from rerand.reports import history, participants, sentences
from rerand.reports.balance import balance_of
from rerand.reports.outcome_changes import read_changes
from rerand.reports.outcomes import sees_outcomes
from rerand.reports.templating import environment, stylesheet
from rerand.trials.access import Call, Work
from rerand.trials.actions import show_trial
from rerand.trials.appointments import read_appointments
from rerand.trials.members import list_members
from rerand.trials.models import State
from rerand.trials.permissions import Permission

_MILESTONES = (
    *(Action.CREATED, Action.PAUSED, Action.RESUMED, Action.RECOVERED),
    *(Action.CLOSED, Action.SEALED, Action.LOCKED, Action.UNBLINDED),
)
_templates = environment()


def write_report(call: Call) -> str:
    trial, members = show_trial(call), list_members(call)
    with call.read(Permission.VIEW) as work:
        facts = _findings(work) | _record(work) | {"design": work.design}
    return _templates.get_template("report.html").render(
        **facts,
        trial=trial,
        members=members,
        reader=call.actor.name,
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


def _findings(work: Work) -> dict[str, Any]:
    # Totals by arm help to guess the next one, so they go with balance until the end.
    sees_balance = work.may(Permission.SEE_BALANCE)
    by_arm = sees_balance or work.trial.state == State.UNBLINDED
    # An auditor's copy of the log holds the results too.
    sees_results = work.may(Permission.ANALYSE) or work.may(Permission.READ_LOG)
    if by_arm:
        work.disclose("report")
    return {
        "blind": work.trial.blind,
        "by_arm": by_arm,
        "sees_balance": sees_balance,
        "sees_subjects": work.may(Permission.SEE_SUBJECTS),
        "groups": participants.groups(work, by_arm=by_arm),
        "balance": balance_of(work) if sees_balance else None,
        "analyses": analysis_views(work) if sees_results else None,
    }


def _record(work: Work) -> dict[str, Any]:
    session, log = work.session, work.session.get_one(Log, work.trial.name)
    theirs = set(session.scalars(queries.visible_subjects(work).with_only_columns(Subject.label)))

    def about(action: Action, payload: str) -> list[history.Entry]:
        found = history.entries_of(work, [action])
        return [entry for entry in found if entry.bodies[payload]["id"] in theirs]

    sealed = session.get(ReferenceSet, work.trial.id)
    return {
        "sees_log": work.may(Permission.READ_LOG),
        "sees_outcomes": sees_outcomes(work),
        "enrolled": len(theirs),
        "registered": history.count_of(work, Action.REGISTERED),
        "removed": history.count_of(work, Action.REGISTRATION_REMOVED),
        "disclosures": history.count_of(work, Action.DISCLOSED),
        "outcome_changes": [change for change in read_changes(work) if change.subject in theirs],
        "corrections": about(Action.SUBJECT_CHANGED, "change"),
        "emergencies": about(Action.SUBJECT_UNBLINDED, "emergency"),
        "milestones": history.entries_of(work, _MILESTONES),
        "access_to_arms": read_appointments(work).access_to_arms if work.trial.blinded else [],
        "amendments": amendment_views(work),
        "reference_digest": sealed and sealed.digest,
        "log": (log.length, log.head),
    }
