"""Closing, locking and unblinding a trial. None can be undone, and a repeat changes nothing."""

from sqlalchemy import delete

from rerand.core import approvals, job_sizes, queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import ReferenceSet
from rerand.db.tables.jobs import Kind
from rerand.db.tables.trials import Approval, Pause, State, Step
from rerand.errors import Conflict
from rerand.features.analyses import references
from rerand.features.cohorts import queries
from rerand.record.events import Action


def close_trial(trial_request: TrialRequest) -> None:
    """End enrollment, and queue the jobs that make and seal the reference set."""
    with trial_request.write(Permission.MANAGE) as transaction:
        trial = transaction.trial
        if trial.state != State.ENROLLING:
            return
        transaction.require_reconciled("close the trial")
        waiting = queries.count_waiting(transaction)
        if waiting:
            raise Conflict(
                f"The waiting list still holds {waiting:,}. Before you close the trial, cut "
                "the list (`rerand waiting cut`) or take them off it (`rerand waiting remove`)"
            )

        transaction.session.execute(delete(Pause).filter_by(trial_id=trial.id))
        trial.state = State.CLOSED
        transaction.record(Action.CLOSED, {"cohorts": trial.cohorts, "enrolled": trial.enrolled})

        references.queue_replays(transaction, trial.cohorts)
        last_allocation = queue.find(transaction, Kind.ALLOCATE, trial.cohorts)
        size = job_sizes.of_seal(transaction.design, trial.enrolled)
        queue.add(transaction, Kind.SEAL, 1, size, after=last_allocation, replayed=trial.cohorts)


def lock_trial(trial_request: TrialRequest) -> None:
    """Lock the outcomes of a closed trial."""
    with trial_request.write(Permission.MANAGE) as transaction:
        transaction.require_state("lock the trial", State.CLOSED, State.LOCKED, State.UNBLINDED)
        if transaction.trial.state != State.CLOSED:
            return
        transaction.require_reconciled("lock the trial")
        transaction.trial.state = State.LOCKED
        transaction.record(Action.LOCKED, {})


def unblind_trial(trial_request: TrialRequest) -> None:
    """Reveal the seed of a locked trial.

    In a blinded trial an investigator's call only asks for that, and a second member's approves.
    """
    with trial_request.write(Permission.APPROVE) as transaction:
        pending = approvals.pending(transaction)
        is_requested = any(request.step == Step.UNBLIND for request in pending)
        if not is_requested:
            transaction.require(Permission.MANAGE)
        transaction.require_state("unblind the trial", State.LOCKED, State.UNBLINDED)
        if transaction.session.get(ReferenceSet, transaction.trial.id) is None:
            raise Conflict(
                "The reference set must be sealed before the seed is revealed. "
                "Wait until closing has finished, then unblind"
            )
        if transaction.trial.state != State.LOCKED:
            return

        transaction.require_reconciled("unblind the trial")
        approval = None
        if transaction.needs_second_member:
            approval = approvals.ask(transaction, Step.UNBLIND, {})
        if approval is None or approval.status == "approved":
            reveal_seed(transaction, approval)


def reveal_seed(transaction: TrialTransaction, approval: Approval | None) -> None:
    """Write the seed into the log. `approval` is None if no second member was needed."""
    transaction.require_reconciled("unblind the trial")
    transaction.trial.state = State.UNBLINDED
    data = {
        "seed": transaction.seed().hex(),
        "approval": approval.number if approval else None,
    }
    transaction.record(Action.UNBLINDED, data)
