"""What happens to subjects after they are randomized."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, TrialKey


class Standing(Base):
    """A subject's current site, corrections and status. Earlier values are in the audit log."""

    __tablename__ = "standings"

    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), primary_key=True)
    site: Mapped[str | None]
    site_key: Mapped[str | None]
    """The site after `text.fold`, to compare with a member's sites."""
    corrections: Mapped[dict[str, Any]] = mapped_column(default={})
    withdrawn: Mapped[bool] = mapped_column(default=False)
    randomized_in_error: Mapped[bool] = mapped_column(default=False)


class Emergency(Base):
    """An emergency unblinding, in which one member saw one subject's arm."""

    __tablename__ = "emergencies"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    """The number of its event in the log."""
    subject_id: Mapped[int] = mapped_column(ForeignKey("subjects.id"), index=True)
    gives_away: Mapped[list[str]]
    requested_by: Mapped[str]
    requested_at: Mapped[datetime]
