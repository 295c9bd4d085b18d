"""Entering the events that `urgent` had to defer, once their trial's log can be written."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from rerand import files
from rerand.core.access import WORKER_IDLE_SECONDS
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.db.tables.trials import Trial
from rerand.errors import SetupError
from rerand.features.subjects.urgent_events import UrgentEvent, enter

DeferredCopy = Path | UrgentEvent
"""A deferred event's file, or the event itself if it is only in memory."""

_MOST_IN_A_REQUEST = 3
"""A request enters no longer backlog than this. A longer one is left to the background."""


def enter_deferred(service: Service, trial: str | None = None) -> None:
    """Enter the events of one trial or of all, whichever process deferred them.

    A trial whose log still cannot be written is left for the next time.
    """
    names = set(service.deferred.trials) | set(count_deferred(service))
    if trial is not None:
        names &= {trial}
    for name in sorted(names):
        # One trial's lock may be held for minutes, and the others must not wait for it.
        with suppress(SQLAlchemyError, SetupError):
            _lock_and_enter(service, name, wait=service.database.embedded)


def enter_own_deferred(service: Service, trial: str) -> None:
    """Enter a short backlog before a request, so that it finds what this process has answered."""
    if is_short(service, trial):
        with suppress(SQLAlchemyError, SetupError):
            _lock_and_enter(service, trial, wait=False)


def is_short(service: Service, trial: str) -> bool:
    """Whether this process has deferred events of this trial that a request can enter at once."""
    deferred_here = service.deferred.trials[trial]
    return 0 < deferred_here <= _MOST_IN_A_REQUEST and not service.database.write_failed


def count_deferred(service: Service) -> dict[str, int]:
    """Count the deferred events by trial."""
    counts = Counter(event.trial for event in _in_memory(service))
    for key_prefix, paths in service.deferred.waiting().items():
        query = select(Trial.name).where(Trial.public_key.startswith(key_prefix))
        with service.database.read() as session:
            name = session.scalar(query)
        if name:  # The folder may also hold the events of other installations.
            counts[name] += len(paths)
    return dict(counts)


def enter_all(transaction: TrialTransaction) -> list[DeferredCopy]:
    """Enter a trial's deferred events, the oldest first. The caller holds the log's lock.

    Returns the copies to `discard` once the transaction has committed.
    """
    deferred = transaction.service.deferred
    pending: list[tuple[UrgentEvent, DeferredCopy]] = []
    for path in deferred.waiting_for(transaction.trial.public_key):
        with suppress(SetupError):
            event = UrgentEvent.unseal(transaction, deferred.read(path))
            if event:
                pending.append((event, path))
    for event in _in_memory(transaction.service):
        if event.trial == transaction.trial.name:
            pending.append((event, event))
    pending.sort(key=lambda event_and_copy: event_and_copy[0].time)

    entered = []
    for event, copy in pending:
        if enter(transaction, event):
            entered.append(copy)
    return entered


def discard(service: Service, copies: list[DeferredCopy]) -> None:
    """Remove the copies of entered events. One that stays is harmless: none is entered twice."""
    for copy in copies:
        with suppress(OSError, ValueError):
            if isinstance(copy, Path):
                files.remove(copy)
            else:
                service.deferred.unwritten.remove(copy)


def _lock_and_enter(service: Service, name: str, *, wait: bool) -> None:
    entered = []
    with service.database.write(wait=wait, idle_seconds=WORKER_IDLE_SECONDS) as session:
        session.get(Log, name, with_for_update=True)
        trial = session.scalar(select(Trial).filter_by(name=name))
        if trial:
            entered = enter_all(TrialTransaction(service, session, trial))
    discard(service, entered)
    service.deferred.trials.pop(name, None)


def _in_memory(service: Service) -> list[UrgentEvent]:
    """List the emergencies for which no file could be written."""
    snapshot = list(service.deferred.unwritten)  # Other threads change the list.
    return [event for event in snapshot if isinstance(event, UrgentEvent)]
