"""Simulations of a design, which belong to a user and to no trial."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, Key


class Simulation(Base):
    """A deleted simulation keeps its emptied row, so that its number is never given to another."""

    __tablename__ = "simulations"

    id: Mapped[Key]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    design: Mapped[dict[str, Any]]
    scenario: Mapped[dict[str, Any]]
    pilot: Mapped[bytes | None] = mapped_column(deferred=True)
    """The pilot data, coded and with no ids. They are erased once there is a result."""
    result: Mapped[dict[str, Any] | None]
    deleted: Mapped[bool]
    requested_at: Mapped[datetime]


class SimulationPart(Base):
    """The result of one part. Each is stored when it is done, so that a crash loses little."""

    __tablename__ = "simulation_parts"

    simulation_id: Mapped[int] = mapped_column(ForeignKey("simulations.id"), primary_key=True)
    part: Mapped[int] = mapped_column(primary_key=True)
    tally: Mapped[dict[str, Any]]
