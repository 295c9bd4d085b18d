"""Answering an emergency or a look-up without waiting for any lock, and recording it all the same.

The event goes straight into the log if that can be written within a moment. Otherwise it is
deferred: it is put in a file before the answer is given, and `backlog` enters it once the log
allows.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy.exc import SQLAlchemyError

from rerand.core.access import WORKER_IDLE_SECONDS, TrialRequest
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.errors import Busy, Refusal, SetupError
from rerand.features.subjects import backlog
from rerand.features.subjects.urgent_events import UrgentEvent, enter
from rerand.record.events import Action

View = TypeVar("View")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class UrgentAnswer(Generic[View]):
    """What to tell the caller, and what to record about it."""

    result: View | Refusal
    """A refusal is raised only once it has been recorded."""
    event: UrgentEvent | None


def answer(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], UrgentAnswer[View]],
) -> View:
    """Check the permission, call `decide`, record its event and return its result.

    `decide` must only read, since it may be called twice.
    """
    service = trial_request.service.on_reserved_connections()
    urgent_request = TrialRequest(service, trial_request.actor, trial_request.trial)
    try:
        decided = _answer_and_enter(urgent_request, permission, decide)
    except SQLAlchemyError:
        decided = _answer_and_defer(urgent_request, permission, decide)
    if isinstance(decided.result, Refusal):
        raise decided.result
    return decided.result


def _answer_and_enter(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], UrgentAnswer[View]],
) -> UrgentAnswer[View]:
    service = trial_request.service
    with service.database.write(wait=False, idle_seconds=WORKER_IDLE_SECONDS) as session:
        # Every change to a trial holds its log's lock, so what is read from here on stays true.
        session.get(Log, trial_request.trial, with_for_update=True)
        transaction = trial_request.as_member(session)
        transaction.require(permission)
        entered_copies = []
        if backlog.is_short(service, trial_request.trial):
            entered_copies = backlog.enter_all(transaction)
        decided = decide(transaction)
        if decided.event:
            enter(transaction, decided.event)
    backlog.discard(service, entered_copies)
    return decided


def _answer_and_defer(
    trial_request: TrialRequest,
    permission: Permission,
    decide: Callable[[TrialTransaction], UrgentAnswer[View]],
) -> UrgentAnswer[View]:
    service = trial_request.service
    with service.database.read() as session:
        transaction = trial_request.as_member(session)
        transaction.require(permission)
        decided = decide(transaction)
        if decided.event is None:
            return decided
        public_key = transaction.trial.public_key
        sealed = None
        # Sealing fails if the secret key was changed, and this server was not restarted.
        with suppress(SetupError):
            sealed = decided.event.seal(transaction)
    _defer(service, decided.event, public_key, sealed)
    service.deferred.trials[trial_request.trial] += 1
    service.deferred.added.set()
    return decided


def _defer(service: Service, event: UrgentEvent, public_key: str, sealed: bytes | None) -> None:
    """Keep the event in a file.

    If no file can be written, an emergency is kept in memory, a look-up is refused, and a failed
    search goes unrecorded.
    """
    is_emergency = event.action == Action.SUBJECT_UNBLINDED
    fields = {"action": str(event.action), "user": event.actor}
    if sealed and service.deferred.keep(public_key, sealed, emergency=is_emergency):
        log.warning("Deferred an event, since its log cannot be written", extra={"fields": fields})
    elif is_emergency:
        # The subject's safety comes before the record.
        service.deferred.unwritten.append(event)
        log.critical("An emergency is recorded only in memory so far", extra={"fields": fields})
    elif event.action == Action.DISCLOSED:
        raise Busy(
            "The look-up cannot be recorded anywhere, so it shows no arm. Tell the server's "
            "operator that its disks are full. Until then, use the code-break list"
        )
