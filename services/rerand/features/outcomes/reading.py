"""How complete a trial's outcomes are."""

from sqlalchemy import func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.features.cohorts.queries import visible_subjects
from rerand.features.outcomes import queries
from rerand.features.outcomes.schemas import (
    Completeness,
    OutcomesView,
)


def is_recorded(trial_request: TrialRequest, *, key: str) -> bool:
    """Whether the caller has recorded outcomes with this idempotency key."""
    with trial_request.read(Permission.RECORD) as transaction:
        return is_retry(transaction, "outcomes", key)


def show_outcomes(trial_request: TrialRequest) -> OutcomesView:
    with trial_request.read(Permission.VIEW) as transaction:
        return OutcomesView(outcomes=completeness(transaction))


def completeness(transaction: TrialTransaction) -> list[Completeness]:
    theirs = visible_subjects(transaction).order_by(None)
    enrolled = transaction.session.scalars(theirs.with_only_columns(func.count(Subject.id))).one()
    counts = []
    for outcome in transaction.design.outcomes:
        query = select(func.count()).select_from(queries.having(transaction, outcome).subquery())
        recorded = transaction.session.scalars(query).one()
        counts.append(
            Completeness(outcome=outcome.name, recorded=recorded, missing=enrolled - recorded)
        )
    return counts
