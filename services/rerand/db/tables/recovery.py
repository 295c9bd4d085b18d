"""The evidence that a restore lost part of a trial's log."""

from enum import StrEnum
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, TrialKey


class LossStatus(StrEnum):
    OPEN = "open"
    """Nobody has accounted for the loss yet, so the trial is paused."""
    ACCOUNTED = "accounted"
    """An investigator has finished the recovery, and no cohort is lost with it."""
    UNRECOVERABLE = "unrecoverable"
    """It is a receipt, and an investigator has recorded that its cohort cannot be brought back."""


class MissingCheckpoint(Base):
    """A checkpoint that the trial signed, and that its log lacks."""

    __tablename__ = "missing_checkpoints"

    trial_id: Mapped[TrialKey]
    head: Mapped[str] = mapped_column(primary_key=True)
    cohort: Mapped[int | None]
    """The cohort's number, if the checkpoint is a receipt."""
    content: Mapped[dict[str, Any]]
    status: Mapped[str]
    """A `LossStatus`."""
    unrecoverable_from: Mapped[int | None]
    """The first cohort that was given up with it. Earlier ones may have had no receipt to show."""
