"""Work that is done outside a request. docs/jobs.md describes how it is shared out."""

from datetime import datetime
from enum import IntEnum, StrEnum

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, Key


class Kind(StrEnum):
    """What a job does. `runner.running.HANDLERS` has the function for each."""

    CUT = "cut"
    ALLOCATE = "allocate"
    REPLAY = "replay"
    SEAL = "seal"
    ANALYSE = "analyse"
    SIMULATE = "simulate"


QUEUES = {
    "allocation": [Kind.CUT, Kind.ALLOCATE],
    "analysis": [Kind.REPLAY, Kind.SEAL, Kind.ANALYSE, Kind.SIMULATE],
}
"""There are two, so that a long analysis never keeps a coordinator waiting."""


class Size(IntEnum):
    """How long a job may take. `core.job_sizes` estimates it."""

    SHORT = 0
    MEDIUM = 1
    LONG = 2


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (
        UniqueConstraint("trial_id", "kind", "number", "part"),
        Index(None, "owner", "kind", "size", "turn"),
    )

    id: Mapped[Key]
    trial_id: Mapped[int | None] = mapped_column(ForeignKey("trials.id"))
    """None for a simulation."""
    kind: Mapped[str]
    number: Mapped[int]
    """Which cut, cohort, analysis or simulation. For a replay, how many cohorts it covers."""
    part: Mapped[int] = mapped_column(default=0)
    """If several jobs share some work: the first run or part that this one does."""
    span: Mapped[int] = mapped_column(default=0)
    """If several jobs share some work: how many runs or parts this one does."""
    replayed: Mapped[int | None]
    """All replays of this many cohorts must be done first."""
    after_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    """The job that must be done first."""
    status: Mapped[str] = mapped_column(index=True)
    """One of pending, done and failed. A job that is running is still pending."""
    attempts: Mapped[int]
    owner: Mapped[str]
    """Whose share of the workers it uses: a trial's, or for a simulation a user's."""
    size: Mapped[int]
    turn: Mapped[int | None] = mapped_column(index=True)
    """A counter that rises whenever any job is claimed. It orders the claims without a clock."""
    held_by: Mapped[str | None]
    """The name of the worker that has its lease."""
    held_until: Mapped[datetime | None]
    """Set during a lease, and during the back-off after a failure. See `runner.leases`."""
    error: Mapped[str | None]
    created_at: Mapped[datetime]
