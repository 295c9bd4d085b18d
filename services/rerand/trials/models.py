from datetime import datetime
from enum import StrEnum
from functools import lru_cache

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.database.base import Base, Key, TrialKey
from rerand.formats import canonical
from rerand.stats.design import Design


class State(StrEnum):
    ENROLLING = "enrolling"
    CLOSED = "closed"
    LOCKED = "locked"
    UNBLINDED = "unblinded"


class Trial(Base):
    __tablename__ = "trials"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    state: Mapped[str]
    algorithm: Mapped[int]
    seed_commitment: Mapped[str]
    design_version: Mapped[int]
    cohorts: Mapped[int]
    enrolled: Mapped[int]
    created_at: Mapped[datetime]

    @property
    def seed_name(self) -> str:
        """Of the seed in the vault."""
        return f"seed/{self.name}"


class DesignVersion(Base):
    __tablename__ = "designs"

    trial_id: Mapped[TrialKey]
    version: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[str]

    @property
    def design(self) -> Design:
        return _parse(self.content)


class Member(Base):
    __tablename__ = "members"

    trial_id: Mapped[TrialKey]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), primary_key=True, index=True)
    roles: Mapped[list[str]]


class RequestKey(Base):
    """An Idempotency-Key, with the request that first used it and what that request made."""

    __tablename__ = "request_keys"

    trial_id: Mapped[TrialKey]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), primary_key=True)
    kind: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str]
    result: Mapped[int]


@lru_cache(maxsize=256)
def _parse(content: str) -> Design:
    return Design.model_validate(canonical.loads(content))
