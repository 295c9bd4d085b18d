"""Cohorts, their subjects and their allocations.

Apart from `RunningState`, rows here are only ever inserted. Triggers refuse any other change.
"""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Index, UniqueConstraint, case
from sqlalchemy.orm import Mapped, column_property, mapped_column

from rerand.db.base import Base, Key, TrialKey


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
    """The label's `look_alikes.repeat_key`, which finds likely repeats."""
    code: Mapped[str | None]
    """In a blinded trial, the allocation code that is shown in place of the arm."""
    site: Mapped[str | None]
    covariates: Mapped[dict[str, Any]]
    """These and the site stay as they were at randomization. `Standing` has any corrections."""


class Allocation(Base):
    """The result of allocating one cohort. Each subject's arm is an `Assignment`."""

    __tablename__ = "allocations"
    __table_args__ = (_of_cohort(),)

    trial_id: Mapped[int] = mapped_column(primary_key=True)
    cohort: Mapped[int] = mapped_column(primary_key=True)
    balance: Mapped[dict[str, Any]]
    receipt: Mapped[dict[str, Any]]
    allocated_at: Mapped[datetime]
    first_block: Mapped[int]
    """The number of its first `DrawBlock`. Any earlier ones are from an interrupted attempt."""


class Assignment(Base):
    __tablename__ = "assignments"

    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), primary_key=True)
    written_arm: Mapped[int] = mapped_column("arm")
    """As `bit_planes.written_number` gives it. Read `arm` instead."""
    grouping: Mapped[int]
    """Shared by the subjects of a cohort among whom the counts hold: a pair, or a stratum."""
    arm_count: Mapped[int] = mapped_column(server_default="2")
    """The trial's, on which the meaning of `written_arm` depends."""
    arm: Mapped[int] = column_property(case((arm_count == 2, 1 - written_arm), else_=written_arm))
    """The arm's index in the design."""


class DrawBlock(Base):
    """Consecutive draws of one cohort, in the form that a bundle holds them."""

    __tablename__ = "draws"
    __table_args__ = (_of_cohort(),)

    trial_id: Mapped[int] = mapped_column(primary_key=True)
    cohort: Mapped[int] = mapped_column(primary_key=True)
    block: Mapped[int] = mapped_column(primary_key=True)
    records: Mapped[bytes]


class RunningState(Base):
    """A cache of the real run's state, so that the next cohort need read no earlier subject."""

    __tablename__ = "running_states"

    trial_id: Mapped[TrialKey]
    cohort: Mapped[int]
    state: Mapped[bytes]
