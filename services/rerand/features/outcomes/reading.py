"""How complete a trial's outcomes are, at the caller's sites."""

from sqlalchemy import func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.features.cohorts.queries import visible_subjects
from rerand.features.outcomes import queries
from rerand.features.outcomes.schemas import Completeness, OutcomesView


def show_outcomes(trial_request: TrialRequest) -> OutcomesView:
    with trial_request.read(Permission.VIEW) as transaction:
        return OutcomesView(outcomes=completeness(transaction))


def is_recorded(trial_request: TrialRequest, *, key: str) -> bool:
    """Whether the caller has recorded outcomes with this idempotency key."""
    with trial_request.read(Permission.RECORD) as transaction:
        return is_retry(transaction, "outcomes", key)


def completeness(transaction: TrialTransaction) -> list[Completeness]:
    """Count, for each outcome, the subjects who have it and those who lack it."""
    session = transaction.session
    subjects = visible_subjects(transaction).order_by(None)
    enrolled = session.scalars(subjects.with_only_columns(func.count(Subject.id))).one()
    counts = []
    for outcome in transaction.design.outcomes:
        with_outcome = queries.subjects_with(transaction, outcome).subquery()
        recorded = session.scalars(select(func.count()).select_from(with_outcome)).one()
        missing = enrolled - recorded
        counts.append(Completeness(outcome=outcome.name, recorded=recorded, missing=missing))
    return counts
