from enum import StrEnum
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, TrialKey


class LossStatus(StrEnum):
    OPEN = "open"
    """It pauses the trial."""
    ACCOUNTED = "accounted"
    UNRECOVERABLE = "unrecoverable"
    """It is a receipt, and an investigator has recorded that its cohort cannot be brought back."""


class MissingCheckpoint(Base):
    """One that the trial signed, and that its log lacks."""

    __tablename__ = "missing_checkpoints"

    trial_id: Mapped[TrialKey]
    head: Mapped[str] = mapped_column(primary_key=True)
    cohort: Mapped[int | None]
    """If it is a receipt."""
    content: Mapped[dict[str, Any]]
    status: Mapped[str]
    unrecoverable_from: Mapped[int | None]
    """The first cohort that was given up with it. Earlier ones may have had no receipt to show."""
