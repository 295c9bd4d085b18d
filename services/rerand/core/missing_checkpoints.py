"""The one rule for noticing lost history: a signed checkpoint that the log lacks pauses the trial.

The rule applies whether the checkpoint comes from the checkpoint folder or from a member, and
however late it comes. A receipt is the checkpoint of a cohort's allocation.
"""

import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Literal

from sqlalchemy import select

from rerand import files
from rerand.core.checkpoint_folder import CheckpointFile
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event
from rerand.db.tables.cohorts import Allocation, Cohort
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.record.events import Action, timestamp

SignedCheckpoint = Mapping[str, Any]
Source = Literal["folder", "member"]

_EVENTS_PER_QUERY = 1_000

log = logging.getLogger(__name__)


def is_unexplained(transaction: TrialTransaction, checkpoint: SignedCheckpoint) -> bool:
    """Whether the log neither holds this checkpoint nor already records its loss."""
    if _event_hash(transaction, checkpoint["length"]) == checkpoint["head"]:
        return False
    key = (transaction.trial.id, checkpoint["head"])
    if transaction.session.get(MissingCheckpoint, key) is not None:
        return False
    return not _was_recovered(transaction, checkpoint)


def record_missing(
    transaction: TrialTransaction, checkpoint: SignedCheckpoint, source: Source
) -> None:
    """Record a checkpoint that is signed and unexplained. The caller holds the trial's lock."""
    missing = MissingCheckpoint(
        trial_id=transaction.trial.id,
        head=checkpoint["head"],
        cohort=checkpoint.get("cohort"),
        content=dict(checkpoint),
        status=LossStatus.OPEN,
    )
    transaction.session.add(missing)
    data = {"checkpoint": dict(checkpoint), "source": source}
    transaction.record(Action.CHECKPOINT_MISSING, data)
    log.error("A trial's log lacks a signed checkpoint", extra={"fields": {"source": source}})


def check_folder(transaction: TrialTransaction) -> list[SignedCheckpoint]:
    """Return the folder's unexplained checkpoints, and remove those that it no longer needs."""
    checkpoint_files = transaction.folder.checkpoint_files()
    hashes = _event_hashes(transaction, [file.length for file in checkpoint_files])
    in_log = []
    unexplained: list[SignedCheckpoint] = []
    for file in checkpoint_files:
        if hashes.get(file.length, "").startswith(file.head_start):
            in_log.append(file)
            continue
        checkpoint = transaction.folder.read(file.path)
        if checkpoint and is_unexplained(transaction, checkpoint):
            unexplained.append(checkpoint)

    # The newest one that the log holds covers all before it.
    for outdated in in_log[:-1]:
        with suppress(OSError):
            files.remove(outdated.path)
    return unexplained


def log_holds(transaction: TrialTransaction, file: CheckpointFile) -> bool:
    """Whether the log has the event that this file is named after."""
    event_hash = _event_hash(transaction, file.length)
    return event_hash is not None and event_hash.startswith(file.head_start)


def record_from_folder(transaction: TrialTransaction) -> bool:
    """Record what the folder has and the log lacks, and return whether there was any.

    The caller holds the trial's lock.
    """
    unexplained = check_folder(transaction)
    if not unexplained:
        return False

    # The receipts say which cohorts must be brought back.
    candidates = [*_receipts_not_in_log(transaction), *unexplained]
    candidates.sort(key=lambda checkpoint: checkpoint["length"])
    for checkpoint in candidates:
        # A checkpoint can be a receipt too. Asking again keeps it from being recorded twice.
        if is_unexplained(transaction, checkpoint):
            record_missing(transaction, checkpoint, "folder")
    return True


def with_status(transaction: TrialTransaction, *statuses: LossStatus) -> list[MissingCheckpoint]:
    """The trial's missing checkpoints that have any of these statuses."""
    query = (
        select(MissingCheckpoint)
        .filter_by(trial_id=transaction.trial.id)
        .where(MissingCheckpoint.status.in_(statuses))
    )
    return list(transaction.session.scalars(query))


def lost_cohorts(transaction: TrialTransaction, *statuses: LossStatus) -> list[int]:
    """The numbers of the cohorts that the missing receipts with these statuses show to be lost."""
    lost: set[int] = set()
    for missing in with_status(transaction, *statuses):
        if not missing.cohort or has_cohort(transaction, missing.content):
            continue
        # A client presents only its latest receipt, which also stands for the cohorts before it.
        next_cohort = transaction.trial.cohorts + 1
        first = missing.unrecoverable_from or min(missing.cohort, next_cohort)
        lost.update(range(first, missing.cohort + 1))
    return sorted(lost)


def may_repeat_a_lost_cohort(transaction: TrialTransaction, cohort: Cohort) -> bool:
    """Whether it was enrolled after a restore that nobody had noticed, and which lost a cohort."""
    if cohort.expected_arms:
        return False  # it was entered again with its receipt
    submitted_at = timestamp(cohort.submitted_at)
    for missing in with_status(transaction, LossStatus.OPEN):
        if not missing.cohort:
            continue
        receipt = missing.content
        if receipt["time"] < submitted_at and not has_cohort(transaction, receipt):
            return True
    return False


def has_cohort(transaction: TrialTransaction, receipt: SignedCheckpoint) -> bool:
    """Whether the trial has this receipt's subjects, with its arms if they are allocated yet."""
    key = (transaction.trial.id, receipt["cohort"])
    allocation = transaction.session.get(Allocation, key)
    if allocation is not None:
        return bool(allocation.receipt["fingerprints"] == receipt["fingerprints"])
    cohort = transaction.session.get(Cohort, key)
    return cohort is not None and cohort.fingerprint == receipt["fingerprints"]["subjects"]


def _receipts_not_in_log(transaction: TrialTransaction) -> list[SignedCheckpoint]:
    receipts = list(transaction.folder.receipts())
    hashes = _event_hashes(transaction, [receipt["length"] for receipt in receipts])
    return [receipt for receipt in receipts if hashes.get(receipt["length"]) != receipt["head"]]


def _was_recovered(transaction: TrialTransaction, checkpoint: SignedCheckpoint) -> bool:
    """Whether it is the original receipt of a cohort that a finished recovery brought back."""
    if "cohort" not in checkpoint:
        return False
    allocation = transaction.session.get(Allocation, (transaction.trial.id, checkpoint["cohort"]))
    if allocation is None or not has_cohort(transaction, checkpoint):
        return False
    later_recovery = (
        select(Event.number)
        .filter_by(log=transaction.trial.name, action=Action.RECOVERED)
        .where(Event.number > allocation.receipt["length"])
        .limit(1)
    )
    return transaction.session.scalar(later_recovery) is not None


def _event_hash(transaction: TrialTransaction, number: int) -> str | None:
    return _event_hashes(transaction, [number]).get(number)


def _event_hashes(transaction: TrialTransaction, numbers: Collection[int]) -> dict[int, str]:
    """The hashes of these events, by number. One that the log lacks is left out."""
    wanted = sorted(numbers)
    hashes = {}
    for start in range(0, len(wanted), _EVENTS_PER_QUERY):
        batch = wanted[start : start + _EVENTS_PER_QUERY]
        query = (
            select(Event.content)
            .filter_by(log=transaction.trial.name)
            .where(Event.number.in_(batch))
        )
        for event in transaction.session.scalars(query):
            hashes[event["number"]] = event["hash"]
    return hashes
