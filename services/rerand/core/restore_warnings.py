"""What restores have cost, for those who must be told."""

from pathlib import Path

from sqlalchemy import func, or_, select
from sqlalchemy.orm import Session

from rerand.core import checkpoint_folder, missing_checkpoints
from rerand.core.transactions import TrialTransaction
from rerand.db import lineage
from rerand.db.connection import Database
from rerand.db.tables.cohorts import Cohort
from rerand.db.tables.recovery import LossStatus, MissingCheckpoint
from rerand.db.tables.trials import State, Trial

CHECK_ACCOUNTS = (
    "Disabled accounts, revoked tokens and replaced passwords stay so, as far as the checkpoint "
    "folder knows of them. If that folder was lost or put back too, disable and reset those "
    "accounts again"
)


def count_paused(session: Session) -> int:
    """How many trials wait for an investigator to account for a restore."""
    open_losses = select(MissingCheckpoint.trial_id).filter_by(status=LossStatus.OPEN)
    restored = or_(Trial.lineage != lineage.current(session), Trial.id.in_(open_losses))
    query = select(func.count()).where(Trial.state != State.UNBLINDED, restored)
    return session.scalars(query).one()


def lost_trials(database: Database, session: Session) -> list[str]:
    """The names of those that gave out arms, but were created after the backup now in use."""
    # The folder is read first. Whatever it holds by then was committed before.
    known = checkpoint_folder.trials_with_receipts(database, session)
    present = {checkpoint_folder.folder_name(trial) for trial in session.scalars(select(Trial))}
    return sorted(name for folder_name, name in known.items() if folder_name not in present)


def trial_warnings(transaction: TrialTransaction) -> list[str]:
    warnings = []
    # Once it is unblinded, a trial is no longer paused, and nobody accounts for anything.
    statuses = (
        list(LossStatus)
        if transaction.trial.state == State.UNBLINDED
        else [LossStatus.UNRECOVERABLE]
    )
    if lost := missing_checkpoints.lost_cohorts(transaction, *statuses):
        warnings.append(
            f"A restore lost {cohort_range(lost)}, which could not be brought back. Those "
            "subjects may have been dosed, so do not randomize them again. Their codes may have "
            "gone to others since."
        )
    return warnings


def arm_warnings(transaction: TrialTransaction, cohort: int) -> list[str]:
    """For whoever is shown the arm of a subject who may have had another before a restore."""
    lost = missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN, LossStatus.UNRECOVERABLE)
    # Until an investigator has said where the loss begins, any cohort may lie after that.
    if not lost or (cohort < lost[0] and not _was_continued(transaction)):
        return []
    return [
        f"A restore lost {cohort_range(lost)} as first allocated, so this subject or this code may "
        "have had another arm before. Check the pharmacy's records of what was dispensed."
    ]


def _was_continued(transaction: TrialTransaction) -> bool:
    """Whether cohorts were enrolled after a restore that nobody has accounted for."""
    latest = transaction.session.get(Cohort, (transaction.trial.id, transaction.trial.cohorts))
    return latest is not None and missing_checkpoints.may_repeat_a_lost_cohort(transaction, latest)


def cohort_range(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"cohort {numbers[0]}"
    return f"cohorts {numbers[0]} to {numbers[-1]}"


def operator_warnings(database: Database, session: Session) -> list[str]:
    warnings = []
    if database.embedded:
        database_folder = Path(database.engine.url.database or "").resolve().parent
        if database.checkpoint_dir.resolve().is_relative_to(database_folder):
            warnings.append(
                "The checkpoint folder is inside the database's, so an older copy of both would "
                "not be noticed. Set RERAND_CHECKPOINT_DIR to a folder elsewhere"
            )
    if lost := lost_trials(database, session):
        warnings.append(
            f"The database lacks trials that gave out arms here: {', '.join(lost)}. It is older "
            "than they are. Restore a later backup, or tell their investigators"
        )
    if count_paused(session):
        warnings.append(f"Trials are paused after a restore. {CHECK_ACCOUNTS}")
    return warnings
