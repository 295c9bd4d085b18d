"""The one way into a trial: a transaction in which the caller's rights have been checked.

An action opens one with `TrialRequest.read` or `TrialRequest.write`. A job acts for no member, and
uses `service_transaction`.
"""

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
"""A worker that hangs with a trial's lock loses it after this long, so that others can write."""


class NoMember(NotFound):
    """The caller is not a member of the trial, or there is no such trial.

    It is recorded in the service's log, so that no outsider can lengthen a trial's.
    """


@dataclass(frozen=True)
class TrialRequest:
    """A signed-in user's request about a trial, which may not exist."""

    service: Service
    actor: Actor
    trial: str
    """The trial's name."""

    def read(self, permission: Permission) -> AbstractContextManager[TrialTransaction]:
        """Open a transaction for reading, if the caller has this permission."""
        return self._open(permission, write=False)

    def write(self, permission: Permission) -> AbstractContextManager[TrialTransaction]:
        """Open a transaction that holds the trial's lock, if the caller has this permission.

        The lock makes a trial's writers take turns, which keeps its cohorts and events in order.
        """
        return self._open(permission, write=True)

    def require(self, permission: Permission) -> None:
        """Check a permission before slow work that needs no transaction."""
        with self.read(permission):
            pass

    def as_member(self, session: Session, *, lock: bool = False) -> TrialTransaction:
        """Find the trial and check membership, in a session that the caller has opened.

        Unlike `read` and `write`, it checks no permission and records no refusal.
        """
        query = select(Trial).where(Trial.name == self.trial)
        if lock:
            query = query.with_for_update(key_share=True)
        trial = session.scalar(query)
        if trial is not None:
            member = session.get(Member, (trial.id, self.actor.id))
            # A removed member keeps a row with no roles. An administrator is never let in.
            if member is not None and member.roles and not self.actor.admin:
                return TrialTransaction(self.service, session, trial, self.actor.name, member)
        raise NoMember(f"You are not a member of any trial named {self.trial}")

    @contextmanager
    def _open(self, permission: Permission, *, write: bool) -> Iterator[TrialTransaction]:
        self.service.enter_deferred(self.trial)
        begin = self._writing if write else self._reading
        try:
            with begin() as transaction:
                transaction.require(permission)
                yield transaction
        except Denied as denial:
            refusal = {"permission": denial.permission.name, **denial.details}
            self._record_separately(Action.REFUSED, refusal)
            raise
        except NoMember:
            self._record_outsider(permission)
            raise

        # The transaction has ended well, and the caller has not been answered yet.
        if write:
            lineage.record_progress(self.service.database)
        for disclosure in transaction.disclosures:
            self._record_separately(Action.DISCLOSED, disclosure)
        if transaction.has_queued_job:
            self.service.wake_dispatcher()

    @contextmanager
    def _reading(self) -> Iterator[TrialTransaction]:
        with self.service.database.read() as session:
            yield self.as_member(session)

    @contextmanager
    def _writing(self) -> Iterator[TrialTransaction]:
        lock_trial = partial(self.as_member, lock=True)
        with (
            self.service.writer_queue.turn(self.trial),
            _write_after_restore_check(self.service, lock_trial) as transaction,
        ):
            yield transaction

    def _record_separately(self, action: Action, data: Mapping[str, Any]) -> None:
        """Add an event in a new transaction, since the request's was undone or could only read."""
        with self.service.writer_queue.turn(self.trial), self.service.database.write() as session:
            trial = session.scalars(select(Trial).filter_by(name=self.trial)).one()
            transaction = TrialTransaction(self.service, session, trial, self.actor.name)
            transaction.record(action, data)

    def _record_outsider(self, permission: Permission) -> None:
        refusal = {"trial": self.trial, "permission": permission.name}
        with self.service.database.write() as session:
            chain.note(session, self.actor.name, Action.REFUSED, **refusal)


@contextmanager
def service_transaction(
    service: Service, trial_id: int | None, *, write: bool = False
) -> Iterator[TrialTransaction]:
    """Open a transaction in which the service itself acts, so no permission is checked."""

    def lock_trial(session: Session) -> TrialTransaction:
        trial = session.get_one(Trial, trial_id, with_for_update={"key_share": True})
        return TrialTransaction(service, session, trial)

    if write:
        with _write_after_restore_check(
            service, lock_trial, idle_seconds=WORKER_IDLE_SECONDS
        ) as transaction:
            yield transaction
    else:
        with service.database.read() as session:
            trial = session.get_one(Trial, trial_id)
            yield TrialTransaction(service, session, trial)


@contextmanager
def _write_after_restore_check(
    service: Service,
    lock_trial: Callable[[Session], TrialTransaction],
    *,
    idle_seconds: float | None = None,
) -> Iterator[TrialTransaction]:
    """Lock a trial, and compare its log with the checkpoint folder before anything is written."""
    with service.database.write(idle_seconds=idle_seconds) as session:
        transaction = lock_trial(session)
        as_service = TrialTransaction(service, session, transaction.trial)
        found_loss = missing_checkpoints.record_from_folder(as_service)
        if not found_loss:
            yield transaction
            return

    # The loss is committed, so the trial stays paused even if the caller's step is refused.
    with service.database.write(idle_seconds=idle_seconds) as session:
        yield lock_trial(session)
