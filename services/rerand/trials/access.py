"""The one way into a trial: a transaction in which the caller's rights have been checked."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.accounts.actions import Actor
from rerand.audit import chain
from rerand.errors import Conflict, Forbidden, NotFound
from rerand.formats.events import SERVICE_ACTOR, Action
from rerand.service import Service
from rerand.stats.design import Design
from rerand.trials.models import DesignVersion, Member, State, Trial
from rerand.trials.permissions import Permission, allows

_NEXT_STEP = {
    State.ENROLLING: "It is still enrolling. Close enrollment, load the outcomes, lock, unblind",
    State.CLOSED: "It is closed to enrollment. Next: load the outcomes, lock them, then unblind",
    State.LOCKED: "Its outcomes are locked. Next: unblind it, then analyse",
    State.UNBLINDED: "It is unblinded and can no longer change. Next: analyse or export it",
}


@dataclass
class Work:
    """A transaction on one trial. Without a member, it is the service's own."""

    service: Service
    session: Session
    trial: Trial
    actor: str = SERVICE_ACTOR
    member: Member | None = None
    queued: bool = False

    @cached_property
    def design(self) -> Design:
        key = (self.trial.id, self.trial.design_version)
        return self.session.get_one(DesignVersion, key).design

    def seed(self) -> bytes:
        return self.service.vault.get(self.session, self.trial.seed_name)

    def may(self, permission: Permission) -> bool:
        return self.member is not None and allows(self.member.roles, permission)

    def require_state(self, doing: str, *states: State) -> None:
        if self.trial.state not in states:
            raise Conflict(f"You cannot {doing} now. {_NEXT_STEP[State(self.trial.state)]}")

    def record(self, action: Action, data: Mapping[str, Any], **payloads: Any) -> dict[str, Any]:
        name, actor = self.trial.name, self.actor
        return chain.append(
            self.session, name, actor=actor, action=action, data=data, payloads=payloads
        )


@dataclass(frozen=True)
class Call:
    """Someone asking for something of a trial, which may not exist."""

    service: Service
    actor: Actor
    trial: str

    @contextmanager
    def read(self, permission: Permission) -> Iterator[Work]:
        with self.service.database.read() as session:
            yield self._enter(session, permission, lock=False)

    @contextmanager
    def write(self, permission: Permission) -> Iterator[Work]:
        """Writers of one trial take turns, which is what numbers its cohorts and events."""
        with self.service.database.write() as session:
            work = self._enter(session, permission, lock=True)
            yield work
        if work.queued:
            self.service.ring()

    def _enter(self, session: Session, permission: Permission, *, lock: bool) -> Work:
        query = select(Trial).where(Trial.name == self.trial)
        trial = session.scalar(query.with_for_update(key_share=True) if lock else query)
        member = trial and session.get(Member, (trial.id, self.actor.id))
        if not trial or not member or not member.roles:
            raise NotFound(f"You are not a member of any trial named {self.trial}")
        work = Work(self.service, session, trial, self.actor.name, member)
        if not work.may(permission):
            raise Forbidden(f"Your role may not {permission.value}")
        return work


@contextmanager
def service_work(service: Service, trial_id: int, *, write: bool = False) -> Iterator[Work]:
    database = service.database
    with database.write() if write else database.read() as session:
        lock = {"key_share": True} if write else None
        yield Work(service, session, session.get_one(Trial, trial_id, with_for_update=lock))
