"""The one rule for noticing lost history: a signed checkpoint that the log lacks pauses the trial.

It holds whether the checkpoint comes from the checkpoint folder or from a member, and however late.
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

_AT_ONCE = 1_000

log = logging.getLogger(__name__)


def is_unexplained(transaction: TrialTransaction, checkpoint: SignedCheckpoint) -> bool:
    """Whether the log neither holds this checkpoint nor already tells of its loss."""
    length = checkpoint["length"]
    if _hashes(transaction, [length]).get(length) == checkpoint["head"]:
        return False
    if transaction.session.get(MissingCheckpoint, (transaction.trial.id, checkpoint["head"])):
        return False
    return not _was_recovered(transaction, checkpoint)


def record_missing(
    transaction: TrialTransaction, checkpoint: SignedCheckpoint, source: Source
) -> None:
    """Under the trial's lock, for a checkpoint that is signed and unexplained."""
    transaction.session.add(
        MissingCheckpoint(
            trial_id=transaction.trial.id,
            head=checkpoint["head"],
            cohort=checkpoint.get("cohort"),
            content=dict(checkpoint),
            status=LossStatus.OPEN,
        )
    )
    transaction.record(
        Action.CHECKPOINT_MISSING, {"checkpoint": dict(checkpoint), "source": source}
    )
    log.error("A trial's log lacks a signed checkpoint", extra={"fields": {"source": source}})


def check_folder(transaction: TrialTransaction) -> list[SignedCheckpoint]:
    """The newest checkpoints in the folder that are unexplained. Outdated ones are removed."""
    kept = transaction.folder.checkpoint_files()
    hashes = _hashes(transaction, [file.length for file in kept])
    held = []
    unexplained: list[SignedCheckpoint] = []
    for file in kept:
        if hashes.get(file.length, "").startswith(file.head_start):
            held.append(file)
        elif (checkpoint := transaction.folder.read(file.path)) and is_unexplained(
            transaction, checkpoint
        ):
            unexplained.append(checkpoint)
    for outdated in held[:-1]:
        with suppress(OSError):
            files.remove(outdated.path)
    return unexplained


def log_holds(transaction: TrialTransaction, file: CheckpointFile) -> bool:
    return _hashes(transaction, [file.length]).get(file.length, "").startswith(file.head_start)


def record_from_folder(transaction: TrialTransaction) -> bool:
    """Under the trial's lock. Returns whether the folder had anything new to record."""
    newest = check_folder(transaction)
    if not newest:
        return False
    # The receipts say which cohorts must be brought back.
    receipts = list(transaction.folder.receipts())
    hashes = _hashes(transaction, [receipt["length"] for receipt in receipts])
    lacking = [receipt for receipt in receipts if hashes.get(receipt["length"]) != receipt["head"]]
    for checkpoint in sorted([*lacking, *newest], key=lambda signed: signed["length"]):
        if is_unexplained(transaction, checkpoint):
            record_missing(transaction, checkpoint, "folder")
    return True


def with_status(transaction: TrialTransaction, *statuses: LossStatus) -> list[MissingCheckpoint]:
    query = select(MissingCheckpoint).filter_by(trial_id=transaction.trial.id)
    return list(transaction.session.scalars(query.where(MissingCheckpoint.status.in_(statuses))))


def lost_cohorts(transaction: TrialTransaction, *statuses: LossStatus) -> list[int]:
    """By missing receipts. A client presents only its latest, which stands for those before it."""
    lost: set[int] = set()
    for row in with_status(transaction, *statuses):
        if row.cohort and not has_cohort(transaction, row.content):
            first = row.unrecoverable_from or min(row.cohort, transaction.trial.cohorts + 1)
            lost.update(range(first, row.cohort + 1))
    return sorted(lost)


def may_repeat_a_lost_cohort(transaction: TrialTransaction, cohort: Cohort) -> bool:
    """Whether it was enrolled after a restore that nobody had noticed, and which lost a cohort."""
    if cohort.expected_arms:
        return False  # it was entered again with its receipt
    submitted_at = timestamp(cohort.submitted_at)
    return any(
        row.cohort
        and row.content["time"] < submitted_at
        and not has_cohort(transaction, row.content)
        for row in with_status(transaction, LossStatus.OPEN)
    )


def has_cohort(transaction: TrialTransaction, receipt: SignedCheckpoint) -> bool:
    """Whether the trial has this receipt's subjects, with its arms if they are allocated yet."""
    place = (transaction.trial.id, receipt["cohort"])
    if allocation := transaction.session.get(Allocation, place):
        return bool(allocation.receipt["fingerprints"] == receipt["fingerprints"])
    cohort = transaction.session.get(Cohort, place)
    return cohort is not None and cohort.fingerprint == receipt["fingerprints"]["subjects"]


def _was_recovered(transaction: TrialTransaction, checkpoint: SignedCheckpoint) -> bool:
    """Whether it is the first receipt of a cohort that came back alike in a finished recovery."""
    if "cohort" not in checkpoint:
        return False
    allocation = transaction.session.get(Allocation, (transaction.trial.id, checkpoint["cohort"]))
    if allocation is None or not has_cohort(transaction, checkpoint):
        return False
    recoveries = select(Event.number).filter_by(log=transaction.trial.name, action=Action.RECOVERED)
    later = recoveries.where(Event.number > allocation.receipt["length"])
    return transaction.session.scalar(later.limit(1)) is not None


def _hashes(transaction: TrialTransaction, numbers: Collection[int]) -> dict[int, str]:
    """Of those of these events that the log has."""
    wanted = sorted(numbers)
    hashes = {}
    for first in range(0, len(wanted), _AT_ONCE):
        query = select(Event.content).filter_by(log=transaction.trial.name)
        query = query.where(Event.number.in_(wanted[first : first + _AT_ONCE]))
        for event in transaction.session.scalars(query):
            hashes[event["number"]] = event["hash"]
    return hashes
