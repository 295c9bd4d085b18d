"""Cutting the waiting list when the design calls for it."""

from sqlalchemy import select

from rerand import clock
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Trial
from rerand.features.waiting.cutting import cut, head, plan_cut


def cut_while_due(transaction: TrialTransaction) -> None:
    """A worker's job. It looks at the list as it now stands, so a needless one does nothing."""
    while (found := head(transaction)).is_due and found.cause:
        cut(transaction, found.subjects, found.cause)
    transaction.trial.cut_due = found.due


def queue_due_cuts(service: Service) -> None:
    with service.database.read() as session:
        due = session.scalars(select(Trial.id).where(Trial.cut_due <= clock.now())).all()
    for trial_id in due:
        with service_transaction(service, trial_id, write=True) as transaction:
            plan_cut(transaction)
        service.wake_dispatcher()
