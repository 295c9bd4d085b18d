"""Trials, with their designs, members, pauses and approvals."""

from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import COLUMN_CODEC, Base, Key, TrialKey
from rerand.errors import SetupError
from rerand.stats.design import Design
from rerand.stats.design.editions import EDITIONS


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
    """Whether the design is blinded. It stays true after unblinding, unlike `blind`."""
    lineage: Mapped[str]
    """The database's lineage when the trial was last known to lack nothing. See `db.lineage`."""
    design_version: Mapped[int]
    cohorts: Mapped[int]
    """How many cohorts were submitted, whether or not they are allocated yet."""
    enrolled: Mapped[int]
    """How many subjects those cohorts have."""
    created_at: Mapped[datetime]
    cut_due: Mapped[datetime | None]
    """When the waiting list next needs a worker, unless a job is already queued for it."""

    @property
    def seed_name(self) -> str:
        """The name of the trial's seed in the vault."""
        return f"seed/{self.name}"

    @property
    def key_name(self) -> str:
        """The name of the key that signs checkpoints. It is not the seed, which gets revealed."""
        return f"signing/{self.name}"

    @property
    def blind(self) -> bool:
        """Whether arms are hidden from the blinded roles at this moment."""
        return self.blinded and self.state != State.UNBLINDED


class DesignVersion(Base):
    """The design as it was created, or as an amendment left it.

    It lacks any concealed keys. Read it through `core.designs`.
    """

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
    """None means every site."""
    was_unblinded: Mapped[bool] = mapped_column(default=False)
    awaiting_reapproval: Mapped[bool] = mapped_column("doubted", default=False)
    """Their credentials were reset, and nobody has vouched for them since."""


class Pause(Base):
    """A pause of enrollment that is in force. Those that have ended are in the audit log."""

    __tablename__ = "pauses"

    trial_id: Mapped[TrialKey]
    site_key: Mapped[str] = mapped_column(primary_key=True)
    """The site after `text.fold`. It is empty if the whole trial is paused."""
    site: Mapped[str | None]
    reason: Mapped[str]
    paused_by: Mapped[str]
    paused_at: Mapped[datetime]


class Step(StrEnum):
    ROLES = "roles"
    """Giving a member roles or sites that show them more arms."""
    RETURN = "return"
    """Trusting a member again after their account was reset."""
    UNBLIND = "unblind"
    """Unblinding the whole trial."""


class Approval(Base):
    """A step that one person has asked for, and that a second must agree to."""

    __tablename__ = "approvals"

    trial_id: Mapped[TrialKey]
    number: Mapped[int] = mapped_column(primary_key=True)
    step: Mapped[str]
    details: Mapped[dict[str, Any]]
    status: Mapped[str]
    """One of pending, approved and declined."""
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
    """The hash of the request, to refuse the same key on another."""
    result: Mapped[int]
    """The number of what the request made, such as a cohort."""


@lru_cache(maxsize=256)
def _parse(content: str) -> Design:
    stored = COLUMN_CODEC.loads(content)
    edition = stored.get("edition", 1)
    if edition not in EDITIONS:
        raise SetupError(
            f"The trial's design is of edition {edition}, so it was written by a newer rerand. "
            "Install that version"
        )
    return Design.model_validate(stored)
