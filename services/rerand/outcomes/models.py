from sqlalchemy import Double, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.database.base import Base


class OutcomeValue(Base):
    """The current value. Earlier ones are in the audit log."""

    __tablename__ = "outcomes"

    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[float | None] = mapped_column(Double)
