"""Who is told of a trial's events by webhook or email, and the messages to them."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ForeignKeyConstraint, false
from sqlalchemy.orm import Mapped, mapped_column

from rerand import clock
from rerand.db.base import Base, Key, TrialKey


class Recipient(Base):
    __tablename__ = "recipients"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    channel: Mapped[str]
    """Either webhook or email."""
    address: Mapped[str]
    events: Mapped[list[str]]
    active: Mapped[bool]
    gone_at: Mapped[datetime | None]
    """When its webhook answered 410. It gets no call until an investigator asks for one."""
    resting_until: Mapped[datetime | None]
    """When the wait ends that its webhook asked for with Retry-After. Emergencies do not wait."""

    @property
    def secret_name(self) -> str:
        """The name of a webhook's signing key in the vault."""
        return f"webhook/{self.trial_id}/{self.number}"


class OutgoingNotice(Base):
    """One message to one recipient."""

    __tablename__ = "notices"
    __table_args__ = (
        ForeignKeyConstraint(
            ["trial_id", "recipient"], ["recipients.trial_id", "recipients.number"]
        ),
    )

    id: Mapped[Key]
    trial_id: Mapped[int]
    recipient: Mapped[int]
    message_id: Mapped[str]
    """The same in every attempt, so that a receiver can drop repeats."""
    content: Mapped[dict[str, Any]]
    status: Mapped[str] = mapped_column(index=True)
    """One of pending, sent, failed and cancelled."""
    attempts: Mapped[int]
    due_at: Mapped[datetime]
    planned_at: Mapped[datetime | None]
    """When `due_at` was set. If that is in the future, the clock has stepped back."""
    error: Mapped[str | None]
    emergency: Mapped[bool] = mapped_column(server_default=false())

    def plan(self, wait: timedelta = timedelta()) -> None:
        """Set when the next attempt is due."""
        self.planned_at = clock.now()
        self.due_at = self.planned_at + wait
