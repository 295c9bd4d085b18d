"""Answering an emergency or a look-up without waiting for any lock, and recording it all the same.

The event goes straight into the log if that can be written within a moment. Otherwise it is
deferred: put on disk elsewhere before the answer is given, and entered as soon as the log allows.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy.exc import SQLAlchemyError

from rerand.core.access import WORKER_IDLE_SECONDS, TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Log
from rerand.errors import Busy, Refusal, SetupError
from rerand.features.subjects.backlog import (
    discard,
    enter_pending,
    has_few_pending,
)
from rerand.features.subjects.entries import Entry, enter
from rerand.record.events import Action

View = TypeVar("View")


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
            enter_pending(transaction)
            if has_few_pending(trial_request.service, trial_request.trial)
            else []
        )
        decided = decide(transaction)
        if decided.entry:
            enter(transaction, decided.entry)
    discard(trial_request.service, earlier)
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
