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
    """A subject's turn on the waiting list. Earlier values are in the audit log."""

    __tablename__ = "registrations"
    __table_args__ = (Index(None, "trial_id", "state"),)

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    """Orders the list, across all sites."""
    label: Mapped[str]
    key: Mapped[str]
    """`look_alikes.repeat_key` of the label."""
    site: Mapped[str | None]
    site_key: Mapped[str]
    """Folded, or empty if the trial has no sites."""
    covariates: Mapped[dict[str, Any]]
    state: Mapped[str]
    cohort: Mapped[int | None]
    registered_by: Mapped[str]
    registered_at: Mapped[datetime]
