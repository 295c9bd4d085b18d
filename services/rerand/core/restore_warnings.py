"""Warnings about what a restore lost, for a trial's members and for the operator."""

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
    has_other_lineage = Trial.lineage != lineage.current(session)
    was_restored = or_(has_other_lineage, Trial.id.in_(open_losses))
    query = select(func.count()).where(Trial.state != State.UNBLINDED, was_restored)
    return session.scalars(query).one()


def lost_trials(database: Database, session: Session) -> list[str]:
    """The names of trials that gave out arms, but were created after the backup that is in use."""
    # The folder is read first. Whatever it holds by then was committed before.
    in_folder = checkpoint_folder.trials_with_receipts(database, session)
    trials = session.scalars(select(Trial))
    in_database = {checkpoint_folder.folder_name(trial) for trial in trials}
    lost = [name for folder_name, name in in_folder.items() if folder_name not in in_database]
    return sorted(lost)


def trial_warnings(transaction: TrialTransaction) -> list[str]:
    """For the trial's overview, if it has lost cohorts for good."""
    if transaction.trial.state == State.UNBLINDED:
        # An unblinded trial is never paused and nobody accounts for its losses, so all count.
        statuses = list(LossStatus)
    else:
        statuses = [LossStatus.UNRECOVERABLE]
    lost = missing_checkpoints.lost_cohorts(transaction, *statuses)
    if not lost:
        return []
    return [
        f"A restore lost {cohort_range(lost)}, which could not be brought back. Those "
        "subjects may have been dosed, so do not randomize them again. Their codes may have "
        "gone to others since."
    ]


def arm_warnings(transaction: TrialTransaction, cohort: int) -> list[str]:
    """For whoever is shown the arm of a subject who may have had another before a restore."""
    lost = missing_checkpoints.lost_cohorts(transaction, LossStatus.OPEN, LossStatus.UNRECOVERABLE)
    if not lost:
        return []
    # If enrollment went on, only an investigator can say at which cohort the loss begins.
    if cohort < lost[0] and not _enrolled_after_unnoticed_restore(transaction):
        return []
    return [
        f"A restore lost {cohort_range(lost)} as first allocated, so this subject or this code may "
        "have had another arm before. Check the pharmacy's records of what was dispensed."
    ]


def operator_warnings(database: Database, session: Session) -> list[str]:
    warnings = []
    if _checkpoints_are_in_database_folder(database):
        warnings.append(
            "The checkpoint folder is inside the database's, so an older copy of both would "
            "not be noticed. Set RERAND_CHECKPOINT_DIR to a folder elsewhere"
        )
    lost = lost_trials(database, session)
    if lost:
        warnings.append(
            f"The database lacks trials that gave out arms here: {', '.join(lost)}. It is older "
            "than they are. Restore a later backup, or tell their investigators"
        )
    if count_paused(session):
        warnings.append(f"Trials are paused after a restore. {CHECK_ACCOUNTS}")
    return warnings


def cohort_range(numbers: list[int]) -> str:
    """Words such as "cohorts 3 to 5", for numbers that are in order."""
    if len(numbers) == 1:
        return f"cohort {numbers[0]}"
    return f"cohorts {numbers[0]} to {numbers[-1]}"


def _enrolled_after_unnoticed_restore(transaction: TrialTransaction) -> bool:
    trial = transaction.trial
    latest = transaction.session.get(Cohort, (trial.id, trial.cohorts))
    if latest is None:
        return False
    return missing_checkpoints.may_repeat_a_lost_cohort(transaction, latest)


def _checkpoints_are_in_database_folder(database: Database) -> bool:
    if not database.embedded:
        return False
    database_file = Path(database.engine.url.database or "").resolve()
    return database.checkpoint_dir.resolve().is_relative_to(database_file.parent)
