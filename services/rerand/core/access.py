"""The one way into a trial: a transaction in which the caller's rights have been checked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.core import chain, missing_checkpoints
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db import lineage
from rerand.db.tables.trials import Member, Trial
from rerand.errors import NotFound
from rerand.record.events import Action

WORKER_IDLE_SECONDS = 30
"""Seconds. A worker that hangs while it has a trial's lock would hold up its every write."""


class NoMember(NotFound):
    """The service's log records it, so that no outsider can lengthen a trial's."""


@dataclass(frozen=True)
class TrialRequest:
    """Someone asking for something of a trial, which may not exist."""

    service: Service
    actor: Actor
    trial: str

    def read(self, permission: Permission) -> AbstractContextManager[TrialTransaction]:
        return self._enter(permission, lock=False)

    def write(self, permission: Permission) -> AbstractContextManager[TrialTransaction]:
        """Writers of one trial take turns, which is what numbers its cohorts and events."""
        return self._enter(permission, lock=True)

    def require(self, permission: Permission) -> None:
        with self.read(permission):
            pass

    def as_member(self, session: Session, *, lock: bool = False) -> TrialTransaction:
        """In a transaction of the caller's own. A refusal is not recorded."""
        query = select(Trial).where(Trial.name == self.trial)
        trial = session.scalar(query.with_for_update(key_share=True) if lock else query)
        member = trial and session.get(Member, (trial.id, self.actor.id))
        if not trial or not member or not member.roles or self.actor.admin:
            raise NoMember(f"You are not a member of any trial named {self.trial}")
        return TrialTransaction(self.service, session, trial, self.actor.name, member)

    @contextmanager
    def _enter(self, permission: Permission, *, lock: bool) -> Iterator[TrialTransaction]:
        database = self.service.database
        self.service.enter_deferred(self.trial)
        try:
            with self._writing() if lock else self._reading() as transaction:
                transaction.require(permission)
                yield transaction
        except Denied as denial:
            self._record(Action.REFUSED, {"permission": denial.permission.name, **denial.details})
            raise
        except NoMember:
            with database.write() as session:
                data = {"trial": self.trial, "permission": permission.name}
                chain.note(session, self.actor.name, Action.REFUSED, **data)
            raise
        if lock:
            lineage.record_progress(database)
        for disclosure in transaction.disclosures:
            self._record(Action.DISCLOSED, disclosure)
        if transaction.has_queued_job:
            self.service.wake_dispatcher()

    @contextmanager
    def _reading(self) -> Iterator[TrialTransaction]:
        with self.service.database.read() as session:
            yield self.as_member(session)

    @contextmanager
    def _writing(self) -> Iterator[TrialTransaction]:
        lock = partial(self.as_member, lock=True)
        with (
            self.service.writer_queue.turn(self.trial),
            _checked_write(self.service, lock) as transaction,
        ):
            yield transaction

    def _record(self, action: Action, data: Mapping[str, Any]) -> None:
        with self.service.writer_queue.turn(self.trial), self.service.database.write() as session:
            trial = session.scalars(select(Trial).filter_by(name=self.trial)).one()
            TrialTransaction(self.service, session, trial, self.actor.name).record(action, data)


@contextmanager
def service_transaction(
    service: Service, trial_id: int | None, *, write: bool = False
) -> Iterator[TrialTransaction]:
    def lock(session: Session) -> TrialTransaction:
        trial = session.get_one(Trial, trial_id, with_for_update={"key_share": True})
        return TrialTransaction(service, session, trial)

    if write:
        with _checked_write(service, lock, idle_seconds=WORKER_IDLE_SECONDS) as transaction:
            yield transaction
    else:
        with service.database.read() as session:
            yield TrialTransaction(service, session, session.get_one(Trial, trial_id))


@contextmanager
def _checked_write(
    service: Service,
    lock: Callable[[Session], TrialTransaction],
    *,
    idle_seconds: float | None = None,
) -> Iterator[TrialTransaction]:
    """A transaction under a trial's lock, once its log has been held against the folder."""
    with service.database.write(idle_seconds=idle_seconds) as session:
        transaction = lock(session)
        if not missing_checkpoints.record_from_folder(
            TrialTransaction(service, session, transaction.trial)
        ):
            yield transaction
            return
    # The pause is now committed, so it stays when the step that follows is refused.
    with service.database.write(idle_seconds=idle_seconds) as session:
        yield lock(session)
