from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base

SERVICE_LOG = "(service)"
"""The log of what belongs to no trial. Each trial's log has the trial's name."""


class Log(Base):
    """The end of one chain. Writers queue on this row."""

    __tablename__ = "audit_logs"

    name: Mapped[str] = mapped_column(primary_key=True)
    length: Mapped[int]
    head: Mapped[str]


class Event(Base):
    __tablename__ = "audit_events"

    log: Mapped[str] = mapped_column(ForeignKey("audit_logs.name"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    action: Mapped[str]
    content: Mapped[dict[str, Any]]


class EnteredEvent(Base):
    """An event that may also have been deferred, so that it enters the log only once."""

    __tablename__ = "entered_events"

    id: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int]


class Payload(Base):
    __tablename__ = "audit_payloads"
    __table_args__ = (
        ForeignKeyConstraint(["log", "number"], ["audit_events.log", "audit_events.number"]),
    )

    log: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    salt: Mapped[str]
    body: Mapped[str]
