"""Reconciling a trial after a restore, so that nobody who was dosed is randomized again."""

from dataclasses import replace
from typing import Any

from rerand.core import missing_checkpoints, queue, restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db import lineage
from rerand.db.tables.cohorts import Allocation
from rerand.db.tables.recovery import LossStatus
from rerand.db.tables.trials import State
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.cohorts import queries
from rerand.features.cohorts.cumulative import known_before
from rerand.features.recovery import lost_cohorts
from rerand.features.recovery.schemas import Recovery
from rerand.features.waiting.cutting import plan_cut
from rerand.intake.options import Source, Upload
from rerand.intake.subjects import read_cohort
from rerand.record import checkpoints
from rerand.record.events import Action
from rerand.stats.design import Design, workload


def present_checkpoint(trial_request: TrialRequest, checkpoint: dict[str, Any]) -> None:
    """Pause the trial if its log lacks a receipt or checkpoint that a member has kept.

    This has a transaction of its own, so the pause stays when the request that follows is refused.
    """
    with trial_request.read(Permission.VIEW) as transaction:
        if not checkpoints.is_signed_by(transaction.trial.public_key, checkpoint):
            cause = "This trial did not sign it. It was altered, or is another trial's"
            raise InputError("Nothing was stored", [Fault(cause, column="receipt")])
        if not missing_checkpoints.is_unexplained(transaction, checkpoint):
            return
    with trial_request.write(Permission.VIEW) as transaction:
        if missing_checkpoints.is_unexplained(transaction, checkpoint):
            missing_checkpoints.record_missing(transaction, checkpoint, "member")


def reenter_cohort(
    trial_request: TrialRequest,
    *,
    source: Source,
    receipt: dict[str, Any] | None,
    design: Design | None = None,
) -> int:
    """Store the next lost cohort, only if it is the very one that its receipt describes.

    With no `receipt`, the server's own copy is used. `design` is the one that the cohort was
    allocated under, if the amendment was lost too. The two are stored together or not at all, since
    a wrong amendment could never be taken back. Returns the cohort's number.
    """
    if receipt is None:
        receipt = _receipt_of_next_cohort(trial_request)
    if "cohort" not in receipt:
        fault = Fault("Not a cohort's receipt that this trial signed", column="receipt")
        raise InputError("Nothing was stored", [fault])
    present_checkpoint(trial_request, receipt)
    number: int = receipt["cohort"]

    if isinstance(source, Upload):
        # Every row is read, since the receipt's fingerprint says whether they are the right ones.
        source = replace(source, keep_rows="all")
    with trial_request.read(Permission.MANAGE) as transaction:
        transaction.require_state("enter a lost cohort", State.ENROLLING)
        its_design = design or transaction.design
        known = known_before(transaction, source, cohort=number)
    largest = workload.largest_cohort(its_design)
    batch = read_cohort(its_design, source, largest, known.subjects, skip=known.skip)

    with trial_request.write(Permission.MANAGE) as transaction:
        lost_cohorts.reenter(
            transaction, batch, receipt, its_design, may_lack_amendments=design is not None
        )
    return number


def resume_enrollment(trial_request: TrialRequest, *, recovery: Recovery) -> None:
    """End the pause after a restore, if the member's counts agree with the database."""
    with trial_request.write(Permission.MANAGE) as transaction:
        trial = transaction.trial
        _require_cohort_count(trial.cohorts, recovery.cohorts)
        if not transaction.awaiting_recovery:
            return
        _require_losses_acknowledged(transaction, recovery.unrecoverable_from)
        _close_missing_checkpoints(transaction, recovery.unrecoverable_from)
        awaits_allocation = _last_cohort_awaits_allocation(transaction)
        if awaits_allocation and not recovery.unrecoverable_from:
            raise Conflict(f"Wait until cohort {trial.cohorts} is allocated")
        _require_waiting_count(transaction, recovery.waiting or 0)

        trial.lineage = lineage.current(transaction.session)
        transaction.record(Action.RECOVERED, recovery.model_dump(exclude_none=True))
        plan_cut(transaction)
    if awaits_allocation:
        # The allocation may have been refused because of the restore.
        queue.retry_failed(trial_request)


def _receipt_of_next_cohort(trial_request: TrialRequest) -> dict[str, Any]:
    """Find the server's latest receipt of the first cohort that the database lacks."""
    # This is a write, since a write first records what the checkpoint folder has and the log lacks.
    with trial_request.write(Permission.MANAGE) as transaction:
        number = transaction.trial.cohorts + 1
        missing = missing_checkpoints.with_status(
            transaction, LossStatus.OPEN, LossStatus.UNRECOVERABLE
        )
        receipts = [checkpoint.content for checkpoint in missing if checkpoint.cohort == number]
    if not receipts:
        fault = Fault(f"The server has no receipt of cohort {number}. Send it", column="receipt")
        raise InputError("Nothing was stored", [fault])
    return max(receipts, key=lambda receipt: str(receipt["time"]))


def _require_cohort_count(stored: int, stated: int) -> None:
    if stated > stored:
        raise Conflict(
            f"The database has {stored} cohorts. Enter the lost ones again with their receipts"
        )
    if stated < stored:
        raise Conflict(f"The database has {stored} cohorts. Check the number")


def _require_waiting_count(transaction: TrialTransaction, stated: int) -> None:
    waiting = queries.count_waiting(transaction)
    if waiting != stated:
        raise Conflict(
            f"The waiting list holds {waiting}, as it stood at the backup. Have each site "
            "repeat its removals and corrections since then, take off anyone who was given an "
            "arm, and confirm how many are left (`rerand recover finish --waiting`)"
        )


def _require_losses_acknowledged(
    transaction: TrialTransaction, unrecoverable_from: int | None
) -> None:
    """Refuse unless the member gives up every cohort that the receipts show to be lost."""
    lost = missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN)
    if not lost:
        if unrecoverable_from:
            raise Conflict(
                "No receipt shows a lost cohort, so none can be recorded as unrecoverable"
            )
        return
    first_lost = lost[0]
    if unrecoverable_from is not None and unrecoverable_from <= first_lost:
        return

    trial = transaction.trial
    if trial.state == State.ENROLLING and first_lost > trial.cohorts:
        advice = f"Enter cohort {first_lost} again from its file. If that can never be done,"
    else:
        advice = "It is too late to enter them again, so"
    lost_range = restore_warnings.cohort_range(lost)
    raise Conflict(
        f"Signed receipts show that the database lacks {lost_range} as first allocated. {advice} "
        f"record that the cohorts from {first_lost} on, or from any earlier one that was lost, "
        "are unrecoverable (`rerand recover finish --unrecoverable-from`)"
    )


def _close_missing_checkpoints(
    transaction: TrialTransaction, unrecoverable_from: int | None
) -> None:
    """Mark each open checkpoint as accounted for, or as the receipt of an unrecoverable cohort."""
    for checkpoint in missing_checkpoints.with_status(transaction, LossStatus.OPEN):
        is_receipt = bool(checkpoint.cohort)
        if is_receipt and not missing_checkpoints.has_cohort(transaction, checkpoint.content):
            checkpoint.status = LossStatus.UNRECOVERABLE
            checkpoint.unrecoverable_from = unrecoverable_from
        else:
            checkpoint.status = LossStatus.ACCOUNTED
            checkpoint.unrecoverable_from = None


def _last_cohort_awaits_allocation(transaction: TrialTransaction) -> bool:
    trial = transaction.trial
    if trial.cohorts == 0:
        return False
    return transaction.session.get(Allocation, (trial.id, trial.cohorts)) is None
