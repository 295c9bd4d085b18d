"""Cutting the waiting list in the background, when the design calls for it."""

from sqlalchemy import select

from rerand import clock
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Trial
from rerand.features.waiting.cutting import cut, next_cut, plan_cut


def cut_while_due(transaction: TrialTransaction) -> None:
    """Make every cut that is due. This is a worker's job.

    It looks at the list as it stands when the job runs, so a needless job does nothing.
    """
    upcoming = next_cut(transaction)
    while upcoming.is_due and upcoming.cause:
        cut(transaction, upcoming.subjects, upcoming.cause)
        upcoming = next_cut(transaction)
    transaction.trial.cut_due = upcoming.due


def queue_due_cuts(service: Service) -> None:
    """Queue a job for each trial whose time for a cut has come. The dispatcher calls this."""
    with service.database.read() as session:
        query = select(Trial.id).where(Trial.cut_due <= clock.now())
        trial_ids = session.scalars(query).all()
    for trial_id in trial_ids:
        with service_transaction(service, trial_id, write=True) as transaction:
            plan_cut(transaction)
        service.wake_dispatcher()
