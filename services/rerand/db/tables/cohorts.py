"""Apart from `RunningState`, rows here are only ever inserted. Triggers see to that."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import ArmIndex, Base, Key, TrialKey


def _of_cohort() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["trial_id", "cohort"], ["cohorts.trial_id", "cohorts.number"])


class Cohort(Base):
    __tablename__ = "cohorts"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    size: Mapped[int]
    design_version: Mapped[int]
    submitted_by: Mapped[str]
    submitted_at: Mapped[datetime]
    fingerprint: Mapped[str]
    expected_arms: Mapped[str | None]
    """If it was entered again after a restore: the fingerprint of the arms, from its receipt."""


class Subject(Base):
    __tablename__ = "subjects"
    __table_args__ = (
        _of_cohort(),
        UniqueConstraint("trial_id", "label"),
        UniqueConstraint("trial_id", "code"),
        Index(None, "trial_id", "key"),
        Index(None, "trial_id", "site"),
        UniqueConstraint("trial_id", "cohort", "position"),
    )

    id: Mapped[Key]
    trial_id: Mapped[int]
    cohort: Mapped[int]
    position: Mapped[int]
    label: Mapped[str]
    """The id that the trial gave the subject."""
    key: Mapped[str]
    """`look_alikes.repeat_key` of it, to find likely repeats."""
    code: Mapped[str | None]
    """In a blinded trial, what stands in for the arm."""
    site: Mapped[str | None]
    covariates: Mapped[dict[str, Any]]
    """Like the site, as randomized. Corrections are in `subjects.Standing`."""


class Allocation(Base):
    __tablename__ = "allocations"
    __table_args__ = (_of_cohort(),)

    trial_id: Mapped[int] = mapped_column(primary_key=True)
    cohort: Mapped[int] = mapped_column(primary_key=True)
    balance: Mapped[dict[str, Any]]
    receipt: Mapped[dict[str, Any]]
    allocated_at: Mapped[datetime]
    first_block: Mapped[int]
    """Of its draws. See `cohorts/draws.py`."""


class Assignment(Base):
    __tablename__ = "assignments"

    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), primary_key=True)
    arm: Mapped[int] = mapped_column(ArmIndex)
    grouping: Mapped[int]
    """Shared by the subjects of a cohort among whom the counts hold: a pair, or a stratum."""


class DrawBlock(Base):
    """Consecutive draws of one cohort, in the form that a bundle holds them."""

    __tablename__ = "draws"
    __table_args__ = (_of_cohort(),)

    trial_id: Mapped[int] = mapped_column(primary_key=True)
    cohort: Mapped[int] = mapped_column(primary_key=True)
    block: Mapped[int] = mapped_column(primary_key=True)
    records: Mapped[bytes]


class RunningState(Base):
    """The real run's sums after the latest cohort, so that the next reads no earlier subject."""

    __tablename__ = "running_states"

    trial_id: Mapped[TrialKey]
    cohort: Mapped[int]
    state: Mapped[bytes]
