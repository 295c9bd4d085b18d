"""The outcomes that were recorded for subjects."""

from sqlalchemy import Double, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base


class OutcomeValue(Base):
    """The current value. Earlier ones are in the audit log."""

    __tablename__ = "outcomes"

    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), primary_key=True)
    patient: Mapped[str] = mapped_column(primary_key=True)
    """Empty, unless the subject is a cluster."""
    name: Mapped[str] = mapped_column(primary_key=True)
    """The name of the outcome's column."""
    value: Mapped[float | None] = mapped_column(Double)
