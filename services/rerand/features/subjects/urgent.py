"""Answering an emergency or a look-up without waiting for any lock, and recording it all the same.

The event goes straight into the log if that can be written within a moment. Otherwise it is
deferred: put on disk elsewhere before the answer is given, and entered as soon as the log allows.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from rerand import files
from rerand.core.access import WORKER_IDLE_SECONDS, TrialRequest
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.db.tables.trials import Trial
from rerand.errors import Busy, Refusal, SetupError
from rerand.features.subjects.entries import Entry, enter
from rerand.record.events import Action

View = TypeVar("View")

_FEW = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Answer(Generic[View]):
    result: View | Refusal
    """A refusal is raised only once it has been recorded."""
    entry: Entry | None


def answer(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], Answer[View]],
) -> View:
    """`decide` only reads, and may be called twice."""
    urgent_call = TrialRequest(
        trial_request.service.on_reserved_connections(), trial_request.actor, trial_request.trial
    )
    try:
        decided = _answer_and_enter(urgent_call, permission, decide)
    except SQLAlchemyError:
        decided = _answer_and_defer(urgent_call, permission, decide)
    if isinstance(decided.result, Refusal):
        raise decided.result
    return decided.result


def _answer_and_enter(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], Answer[View]],
) -> Answer[View]:
    with trial_request.service.database.write(
        wait=False, idle_seconds=WORKER_IDLE_SECONDS
    ) as session:
        # Every change to a trial holds its log's lock, so what is read from here on stays true.
        session.get(Log, trial_request.trial, with_for_update=True)
        transaction = trial_request.as_member(session)
        transaction.require(permission)
        earlier = (
            _enter_waiting(transaction)
            if _has_few_waiting(trial_request.service, trial_request.trial)
            else []
        )
        decided = decide(transaction)
        if decided.entry:
            enter(transaction, decided.entry)
    _forget(trial_request.service, earlier)
    return decided


def _answer_and_defer(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], Answer[View]],
) -> Answer[View]:
    deferred = trial_request.service.deferred
    with trial_request.service.database.read() as session:
        transaction = trial_request.as_member(session)
        transaction.require(permission)
        decided = decide(transaction)
        entry = decided.entry
        if entry is None:
            return decided
        public_key = transaction.trial.public_key
        sealed = None
        with suppress(SetupError):  # the key was changed, and this server was not restarted
            sealed = entry.seal(transaction)
    is_emergency = entry.action == Action.SUBJECT_UNBLINDED
    fields = {"action": str(entry.action), "user": entry.actor}
    if sealed and deferred.keep(public_key, sealed, emergency=is_emergency):
        log.warning("Deferred an event, since its log cannot be written", extra={"fields": fields})
    elif is_emergency:
        # The subject's safety comes before the record.
        deferred.unwritten.append(entry)
        log.critical("An emergency is recorded only in memory so far", extra={"fields": fields})
    elif entry.action == Action.DISCLOSED:
        raise Busy(
            "The look-up cannot be recorded anywhere, so it shows no arm. Tell the server's "
            "operator that its disks are full. Until then, use the code-break list"
        )
    deferred.trials[trial_request.trial] += 1
    deferred.added.set()
    return decided


def enter_own_deferred(service: Service, trial: str) -> None:
    """Before any other request, so that it finds what this process has already answered."""
    if _has_few_waiting(service, trial):
        with suppress(SQLAlchemyError, SetupError):
            _enter_for(service, trial, wait=False)


def _has_few_waiting(service: Service, trial: str) -> bool:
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
        entered = _enter_waiting(TrialTransaction(service, session, trial)) if trial else []
    _forget(service, entered)
    service.deferred.trials.pop(name, None)


def _enter_waiting(transaction: TrialTransaction) -> list[Path | Entry]:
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


def _forget(service: Service, places: list[Path | Entry]) -> None:
    """If this fails, the event is only found to be in the log already."""
    for place in places:
        with suppress(OSError, ValueError):
            if isinstance(place, Path):
                files.remove(place)
            else:
                service.deferred.unwritten.remove(place)
