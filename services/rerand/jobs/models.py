from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.database.base import Base, Key, TrialId


class Kind(StrEnum):
    ALLOCATE = "allocate"
    SEAL = "seal"
    ANALYSE = "analyse"


QUEUES = {"allocation": [Kind.ALLOCATE], "analysis": [Kind.SEAL, Kind.ANALYSE]}
"""Apart, so that a long analysis never keeps a coordinator waiting."""


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (UniqueConstraint("trial_id", "kind", "number"),)

    id: Mapped[Key]
    trial_id: Mapped[TrialId]
    kind: Mapped[str]
    number: Mapped[int]
    """Of the cohort or the analysis."""
    after_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    """The job that must be done first."""
    status: Mapped[str] = mapped_column(index=True)
    attempts: Mapped[int]
    held_until: Mapped[datetime | None]
    """A worker has it, or it rests after a failure."""
    rung_at: Mapped[datetime | None]
    error: Mapped[str | None]
    created_at: Mapped[datetime]
