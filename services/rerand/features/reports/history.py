"""Finding events in a trial's log, with what is needed to describe them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ColumnElement, func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.base import json_member
from rerand.db.tables.audit import Event, Payload
from rerand.features.reports import sentences
from rerand.features.reports.outcome_changes import ChangedOutcome, read_changes
from rerand.record.events import Action
from rerand.text import Search

_DATE_LENGTH = len("2000-01-01")


class LogFilter(BaseModel):
    topic: Search = ""
    actor: Search = ""
    since: date | None = None
    until: date | None = None


@dataclass(frozen=True)
class DescribedEvent:
    """An event of the log, with all that its sentence needs."""

    event: dict[str, Any]
    payloads: dict[str, Any]
    """Only those that sentences use, none of which is hidden from a blinded reader."""
    outcome_changes: Sequence[ChangedOutcome] = ()

    @property
    def sentence(self) -> str:
        if self.outcome_changes:
            # All the changes of one event have the same reason.
            reason = self.outcome_changes[0].reason
            return sentences.describe_event(self.event, {"outcomes": {"reason": reason}})
        return sentences.describe_event(self.event, self.payloads)


def read_log(
    trial_request: TrialRequest, *, wanted: LogFilter, offset: int, limit: int
) -> tuple[int, list[DescribedEvent]]:
    """How many events match, and a page of them, newest first."""
    conditions = _conditions(trial_request.trial, wanted)
    count_query = select(func.count()).select_from(Event).where(*conditions)
    page_query = (
        select(Event.content)
        .where(*conditions)
        .order_by(Event.number.desc())
        .offset(offset)
        .limit(limit)
    )
    with trial_request.read(Permission.READ_LOG) as transaction:
        total = transaction.session.scalars(count_query).one()
        events = transaction.session.scalars(page_query).all()
        is_on_page = Event.number.in_([event["number"] for event in events])
        entries = _with_payloads(transaction, events, is_on_page)
        return total, _with_outcome_changes(transaction, entries)


def read_events(transaction: TrialTransaction, actions: Collection[str]) -> list[DescribedEvent]:
    """The events with these actions, oldest first. The caller decides which its reader may see."""
    has_action = Event.action.in_(actions)
    query = (
        select(Event.content)
        .where(Event.log == transaction.trial.name, has_action)
        .order_by(Event.number)
    )
    events = transaction.session.scalars(query).all()
    return _with_payloads(transaction, events, has_action)


def count_events(transaction: TrialTransaction, action: str) -> int:
    query = select(func.count()).where(Event.log == transaction.trial.name, Event.action == action)
    return transaction.session.scalars(query).one()


def _conditions(trial: str, wanted: LogFilter) -> list[ColumnElement[bool]]:
    """The filter as SQL."""
    actor = json_member(Event.content, "actor")
    time = json_member(Event.content, "time")
    day = func.substr(time, 1, _DATE_LENGTH)

    conditions = [Event.log == trial]
    if wanted.topic:
        conditions.append(Event.action.in_(sentences.TOPICS.get(wanted.topic, ())))
    if wanted.actor:
        conditions.append(func.lower(actor) == func.lower(wanted.actor))
    if wanted.since:
        conditions.append(day >= wanted.since.isoformat())
    if wanted.until:
        conditions.append(day <= wanted.until.isoformat())
    return conditions


def _with_payloads(
    transaction: TrialTransaction, events: Collection[Any], condition: ColumnElement[bool]
) -> list[DescribedEvent]:
    """`condition` must select these same events, so that one query reads all their payloads."""
    query = (
        select(Payload)
        .join(Event)
        .where(Event.log == transaction.trial.name, condition)
        .where(Payload.name.in_(sentences.PAYLOADS))
    )
    by_event: dict[int, dict[str, Any]] = defaultdict(dict)
    for payload in transaction.session.scalars(query):
        by_event[payload.number][payload.name] = transaction.codec.loads(payload.body)
    return [DescribedEvent(event, by_event[event["number"]]) for event in events]


def _with_outcome_changes(
    transaction: TrialTransaction, entries: list[DescribedEvent]
) -> list[DescribedEvent]:
    if not any(entry.event["action"] == Action.OUTCOMES_RECORDED for entry in entries):
        return entries
    by_event = defaultdict(list)
    for change in read_changes(transaction):
        by_event[change.event["number"]].append(change)
    return [replace(entry, outcome_changes=by_event[entry.event["number"]]) for entry in entries]
