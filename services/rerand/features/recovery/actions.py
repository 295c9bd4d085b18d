"""Making a trial whole after a restore, so that nobody who was dosed is randomized again."""

from dataclasses import replace
from typing import Any

from rerand.core import missing_checkpoints, queue, restore_warnings
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db import lineage
from rerand.db.tables.cohorts import Allocation, Cohort, RunningState
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.db.tables.trials import State
from rerand.db.tables.waiting import Place
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.amendments.actions import store_version
from rerand.features.cohorts import queries, storing
from rerand.features.cohorts.cumulative import known_before
from rerand.features.cohorts.repeats import refuse_plain_repeats
from rerand.features.recovery.schemas import Recovery
from rerand.features.waiting.cutting import plan_cut
from rerand.intake.batch import Batch
from rerand.intake.options import Source, Upload
from rerand.intake.subjects import read_cohort
from rerand.record import checkpoints, concealment
from rerand.record.events import Action
from rerand.stats.arms import as_arms
from rerand.stats.design import Design, workload
from rerand.stats.replay.engine import Engine
from rerand.text import id_key

_LOST_VERSIONS = 20
"""The most amendments in a row, with no cohort between them, that can be brought back."""


def reenter_cohort(
    trial_request: TrialRequest,
    *,
    source: Source,
    receipt: dict[str, Any] | None,
    design: Design | None = None,
) -> int:
    """Store the next lost cohort, only if it is the very one that its receipt describes.

    With no `receipt`, it is the one that the trial knows to be missing. `design` is the one that
    the cohort was allocated under, if the amendment was lost too. The two are stored together or
    not at all, since a wrong amendment could never be taken back.
    """
    if receipt is None:
        receipt = _next_receipt(trial_request)
    if "cohort" not in receipt:
        fault = Fault("Not a cohort's receipt that this trial signed", column="receipt")
        raise InputError("Nothing was stored", [fault])
    present_checkpoint(trial_request, receipt)
    with trial_request.read(Permission.MANAGE) as transaction:
        transaction.require_state("enter a lost cohort", State.ENROLLING)
        number: int = receipt["cohort"]
        reading = design or transaction.design
        if isinstance(source, Upload):
            source = replace(source, keep_rows="all")  # the fingerprint says whose rows they are
        enrolled = known_before(transaction, source, cohort=number)
    most = workload.largest_cohort(reading)
    batch = read_cohort(reading, source, most, enrolled.subjects, skip=enrolled.skip)
    with trial_request.write(Permission.MANAGE) as transaction:
        trial = transaction.trial
        if present := transaction.session.get(Cohort, (trial.id, number)):
            if present.fingerprint != receipt["fingerprints"]["subjects"]:
                raise Conflict(f"The trial has a different cohort {number}. Tell its sponsor")
            _version(transaction, batch, receipt, present.design_version, lost=0)
            return number
        lost = _LOST_VERSIONS if design else 0
        version = _version(transaction, batch, receipt, trial.design_version, lost)
        # It may have been given up as unrecoverable before its file was found.
        known = transaction.session.get_one(MissingCheckpoint, (trial.id, receipt["head"]))
        known.status = LossStatus.OPEN
        known.unrecoverable_from = None
        if number != trial.cohorts + 1:
            raise Conflict(f"Nothing was stored. Enter cohort {trial.cohorts + 1} again first")
        if version == trial.design_version and reading != transaction.design:
            raise Conflict(f"Cohort {number} was allocated under the present design. Send no other")
        while trial.design_version < version:
            store_version(
                transaction, reading, f"Lost in a restore, and brought back by cohort {number}"
            )
        _store(transaction, batch, receipt)
    return number


def _next_receipt(trial_request: TrialRequest) -> dict[str, Any]:
    with trial_request.write(
        Permission.MANAGE
    ) as transaction:  # which first takes in the checkpoint folder
        number = transaction.trial.cohorts + 1
        known = missing_checkpoints.with_status(
            transaction, LossStatus.OPEN, LossStatus.UNRECOVERABLE
        )
        receipts = [row.content for row in known if row.cohort == number]
    if not receipts:
        fault = Fault(f"The server has no receipt of cohort {number}. Send it", column="receipt")
        raise InputError("Nothing was stored", [fault])
    return max(receipts, key=lambda receipt: str(receipt["time"]))


def _version(
    transaction: TrialTransaction, batch: Batch, receipt: dict[str, Any], first: int, lost: int
) -> int:
    """The receipt's fingerprint covers the design's version, though it does not state it."""
    number, wanted = receipt["cohort"], receipt["fingerprints"]["subjects"]
    for version in range(first, first + lost + 1):
        if storing.fingerprint(transaction, batch, number, version) == wanted:
            return version
    raise Conflict(
        f"Nothing was stored. These are not the subjects of cohort {number}, with the values and "
        "in the order that were enrolled. Send the original file and, if the design was amended "
        "after the backup, the design that the cohort was allocated under"
    )


def _store(transaction: TrialTransaction, batch: Batch, receipt: dict[str, Any]) -> None:
    """It has happened already, so no pause or ceiling stands in its way."""
    refuse_plain_repeats(transaction, batch)
    number = storing.freeze_cohort(transaction, batch, receipt)
    back = {id_key(subject.id): subject for subject in batch.subjects}
    for registration in transaction.session.scalars(queries.waiting(transaction)).all():
        if subject := back.get(id_key(registration.label)):
            registration.state, registration.cohort = Place.ENROLLED, number
            registration.label, registration.site = subject.id, subject.site
            registration.covariates = subject.values

    engine = Engine(seed := transaction.seed(), range(1), algorithm=transaction.trial.algorithm)
    if saved := transaction.session.get(RunningState, transaction.trial.id):
        engine.restore(saved.state)
    for cohort in queries.coded_cohorts(transaction, engine.cohorts + 1, number):
        arms = engine.advance(engine.stages.next(cohort)).assignments[0]
    assignment = transaction.codec.encode_assignment(as_arms(arms).tolist())
    found = concealment.arms_fingerprint(seed, number, assignment)
    if found != receipt["fingerprints"]["arms"]:
        raise Conflict(
            f"Nothing was stored. Under this design, cohort {number} would not get the arms that "
            "it had. Send the design that it was allocated under"
        )


def resume_enrollment(trial_request: TrialRequest, *, recovery: Recovery) -> None:
    with trial_request.write(Permission.MANAGE) as transaction:
        trial = transaction.trial
        if recovery.cohorts != trial.cohorts:
            advice = "Enter the lost ones again with their receipts"
            advice = advice if recovery.cohorts > trial.cohorts else "Check the number"
            raise Conflict(f"The database has {trial.cohorts} cohorts. {advice}")
        if not transaction.awaiting_recovery:
            return
        _settle_missing(transaction, recovery.unrecoverable_from)
        is_pending = trial.cohorts and not transaction.session.get(
            Allocation, (trial.id, trial.cohorts)
        )
        if is_pending and not recovery.unrecoverable_from:
            raise Conflict(f"Wait until cohort {trial.cohorts} is allocated")
        if (waiting := queries.count_waiting(transaction)) != (recovery.waiting or 0):
            raise Conflict(
                f"The waiting list holds {waiting}, as it stood at the backup. Have each site "
                "repeat its removals and corrections since then, take off anyone who was given an "
                "arm, and confirm how many are left (`rerand recover finish --waiting`)"
            )
        trial.lineage = lineage.current(transaction.session)
        transaction.record(Action.RECOVERED, recovery.model_dump(exclude_none=True))
        plan_cut(transaction)
    if is_pending:
        queue.retry_failed(trial_request)  # its allocation may have been held back


def _settle_missing(transaction: TrialTransaction, unrecoverable_from: int | None) -> None:
    """Nobody can say that no cohort was lost while a receipt says otherwise."""
    lost = missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN)
    if lost and (unrecoverable_from is None or unrecoverable_from > lost[0]):
        can_come_back = (
            transaction.trial.state == State.ENROLLING and lost[0] > transaction.trial.cohorts
        )
        advice = "It is too late to enter them again, so"
        if can_come_back:
            advice = f"Enter cohort {lost[0]} again from its file. If that can never be done,"
        raise Conflict(
            f"Signed receipts show that the database lacks "
            f"{restore_warnings.cohort_range(lost)} as first "
            f"allocated. {advice} record that the cohorts from {lost[0]} on, or from any earlier "
            "one that was lost, are unrecoverable (`rerand recover finish --unrecoverable-from`)"
        )
    if unrecoverable_from and not lost:
        raise Conflict("No receipt shows a lost cohort, so none can be recorded as unrecoverable")
    for row in missing_checkpoints.with_status(transaction, LossStatus.OPEN):
        is_lost = row.cohort and not missing_checkpoints.has_cohort(transaction, row.content)
        row.status = LossStatus.UNRECOVERABLE if is_lost else LossStatus.ACCOUNTED
        row.unrecoverable_from = unrecoverable_from if is_lost else None


def present_checkpoint(trial_request: TrialRequest, checkpoint: dict[str, Any]) -> None:
    """Pause the trial if its log lacks this.

    It has a transaction of its own, so the pause stays when the request that follows is refused.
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
