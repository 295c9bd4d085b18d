"""The audit logs: one hash chain of events for each trial, and one for the service."""

from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base

SERVICE_LOG = "(service)"
"""The name of the log for what belongs to no trial. Each trial's log has the trial's name."""


class Log(Base):
    """Where one log ends. Whoever appends to the log locks this row first."""

    __tablename__ = "audit_logs"

    name: Mapped[str] = mapped_column(primary_key=True)
    length: Mapped[int]
    head: Mapped[str]
    """The hash of the last event."""


class Event(Base):
    __tablename__ = "audit_events"

    log: Mapped[str] = mapped_column(ForeignKey("audit_logs.name"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    action: Mapped[str]
    content: Mapped[dict[str, Any]]


class EnteredEvent(Base):
    """Marks that a deferred event is in the log, so that it cannot be entered twice."""

    __tablename__ = "entered_events"

    id: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int]


class Payload(Base):
    """A part of an event that some readers may not see. The event holds only its salted hash."""

    __tablename__ = "audit_payloads"
    __table_args__ = (
        ForeignKeyConstraint(["log", "number"], ["audit_events.log", "audit_events.number"]),
    )

    log: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    salt: Mapped[str]
    body: Mapped[str]
