from datetime import datetime
from enum import IntEnum, StrEnum

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, Key


class Kind(StrEnum):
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
"""Apart, so that a long analysis never keeps a coordinator waiting."""


class Size(IntEnum):
    """How long a job may take. `jobs/sizes.py` estimates it."""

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
    """Of the cut, cohort, analysis or the simulation. Of a replay, how many cohorts it covers."""
    part: Mapped[int] = mapped_column(default=0)
    span: Mapped[int] = mapped_column(default=0)
    """Of work that is shared out: this job's first run, and how many it has."""
    replayed: Mapped[int | None]
    """All replays of this many cohorts must be done first."""
    after_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    """The job that must be done first."""
    status: Mapped[str] = mapped_column(index=True)
    attempts: Mapped[int]
    owner: Mapped[str]
    """Whose share of the workers it uses: a trial's, or for a simulation a user's."""
    size: Mapped[int]
    turn: Mapped[int | None] = mapped_column(index=True)
    """Orders the times at which jobs were last taken, without a clock."""
    held_by: Mapped[str | None]
    """The worker that took it."""
    held_until: Mapped[datetime | None]
    """Set while a worker has it, or it rests after a failure. See `jobs/holds.py`."""
    error: Mapped[str | None]
    created_at: Mapped[datetime]
