from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, Key, TrialKey
from rerand.record import canonical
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
    public_key: Mapped[str]
    blinded: Mapped[bool]
    lineage: Mapped[str]
    """The database's, when the trial was last known to be whole. See `database.lineage`."""
    design_version: Mapped[int]
    cohorts: Mapped[int]
    enrolled: Mapped[int]
    created_at: Mapped[datetime]
    cut_due: Mapped[datetime | None]
    """When the waiting list next needs a worker, unless a job is already queued for it."""

    @property
    def seed_name(self) -> str:
        """Of the seed in the vault."""
        return f"seed/{self.name}"

    @property
    def key_name(self) -> str:
        """Of the key that signs checkpoints. Apart from the seed, since that is revealed."""
        return f"signing/{self.name}"

    @property
    def blind(self) -> bool:
        return self.blinded and self.state != State.UNBLINDED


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
    sites: Mapped[list[str] | None]
    """None for all of them."""
    was_unblinded: Mapped[bool] = mapped_column(default=False)
    awaiting_reapproval: Mapped[bool] = mapped_column("doubted", default=False)
    """Their credentials were reset, and nobody has vouched for them since."""


class Pause(Base):
    """One that is in force. Those that have ended are in the audit log."""

    __tablename__ = "pauses"

    trial_id: Mapped[TrialKey]
    site_key: Mapped[str] = mapped_column(primary_key=True)
    """The site, folded. Empty for the whole trial."""
    site: Mapped[str | None]
    reason: Mapped[str]
    paused_by: Mapped[str]
    paused_at: Mapped[datetime]


class Step(StrEnum):
    ROLES = "roles"
    RETURN = "return"
    UNBLIND = "unblind"


class Approval(Base):
    """A step that one person has asked for, and that a second must agree to."""

    __tablename__ = "approvals"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    step: Mapped[str]
    details: Mapped[dict[str, Any]]
    status: Mapped[str]
    requested_by: Mapped[str]
    requested_at: Mapped[datetime]
    decided_by: Mapped[str | None]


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
