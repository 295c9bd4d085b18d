"""The waiting list, where subjects gather until they are cut into a cohort."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, TrialKey


class Place(StrEnum):
    WAITING = "waiting"
    REMOVED = "removed"
    ENROLLED = "enrolled"


class Registration(Base):
    """A subject's place on the waiting list. Earlier values are in the audit log."""

    __tablename__ = "registrations"
    __table_args__ = (Index(None, "trial_id", "state"),)

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    """It orders the list, across all sites."""
    label: Mapped[str]
    key: Mapped[str]
    """The label's `look_alikes.repeat_key`, which finds likely repeats."""
    site: Mapped[str | None]
    site_key: Mapped[str]
    """The site after `text.fold`. It is empty if the trial has no sites."""
    covariates: Mapped[dict[str, Any]]
    state: Mapped[str]
    """A `Place`."""
    cohort: Mapped[int | None]
    registered_by: Mapped[str]
    registered_at: Mapped[datetime]
