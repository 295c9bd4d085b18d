"""Entering deferred events in their trials' logs."""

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
from rerand.features.subjects.entries import Entry, enter

_FEW = 3


def enter_own_deferred(service: Service, trial: str) -> None:
    """Before any other request, so that it finds what this process has already answered."""
    if has_few_pending(service, trial):
        with suppress(SQLAlchemyError, SetupError):
            _enter_for(service, trial, wait=False)


def has_few_pending(service: Service, trial: str) -> bool:
    """A request enters only what it can enter at once. The rest is left to the background."""
    return 0 < service.deferred.trials[trial] <= _FEW and not service.database.write_failed


def enter_deferred(service: Service, trial: str | None = None) -> None:
    """Of one trial or of all, whichever process deferred them, as far as the logs allow."""
    names = set(service.deferred.trials) | set(count_deferred(service))
    for name in sorted(names if trial is None else names & {trial}):
        # One trial's lock may be held for minutes, and the others must not wait for it.
        with suppress(SQLAlchemyError, SetupError):
            _enter_for(service, name, wait=service.database.embedded)


def count_deferred(service: Service) -> dict[str, int]:
    """By trial, how many events wait. The folder may also hold those of other installations."""
    counts: dict[str, int] = {}
    for entry in _unwritten(service):
        counts[entry.trial] = counts.get(entry.trial, 0) + 1
    for key_start, paths in service.deferred.waiting().items():
        with service.database.read() as session:
            name = session.scalar(select(Trial.name).where(Trial.public_key.startswith(key_start)))
        if name:
            counts[name] = counts.get(name, 0) + len(paths)
    return counts


def _enter_for(service: Service, name: str, *, wait: bool) -> None:
    with service.database.write(wait=wait, idle_seconds=WORKER_IDLE_SECONDS) as session:
        session.get(Log, name, with_for_update=True)
        trial = session.scalar(select(Trial).filter_by(name=name))
        entered = enter_pending(TrialTransaction(service, session, trial)) if trial else []
    discard(service, entered)
    service.deferred.trials.pop(name, None)


def enter_pending(transaction: TrialTransaction) -> list[Path | Entry]:
    """Returns where those were kept that the log has once this transaction commits."""
    deferred = transaction.service.deferred
    waiting: list[tuple[Entry, Path | Entry]] = []
    for path in deferred.waiting_for(transaction.trial.public_key):
        with suppress(SetupError):
            if entry := Entry.unseal(transaction, deferred.read(path)):
                waiting.append((entry, path))
    waiting += [
        (e, e) for e in _unwritten(transaction.service) if e.trial == transaction.trial.name
    ]
    waiting.sort(key=lambda pair: pair[0].time)
    return [place for entry, place in waiting if enter(transaction, entry)]


def _unwritten(service: Service) -> list[Entry]:
    return [entry for entry in list(service.deferred.unwritten) if isinstance(entry, Entry)]


def discard(service: Service, places: list[Path | Entry]) -> None:
    """If this fails, the event is only found to be in the log already."""
    for place in places:
        with suppress(OSError, ValueError):
            if isinstance(place, Path):
                files.remove(place)
            else:
                service.deferred.unwritten.remove(place)
