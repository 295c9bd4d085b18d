"""Finding events in a trial's log, and telling them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Text, func, select, type_coerce

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.audit import Event, Payload
from rerand.features.reports import sentences
from rerand.features.reports.outcome_changes import OutcomeChange, read_changes
from rerand.record import canonical
from rerand.record.events import Action
from rerand.text import Search


class LogFilter(BaseModel):
    topic: Search = ""
    actor: Search = ""
    since: date | None = None
    until: date | None = None


@dataclass(frozen=True)
class Entry:
    event: dict[str, Any]
    bodies: dict[str, Any]
    """Only the payloads that sentences use, none of which is hidden from a blinded reader."""
    outcome_changes: Sequence[OutcomeChange] = ()

    @property
    def sentence(self) -> str:
        if self.outcome_changes:
            reason = self.outcome_changes[0].reason
            return sentences.tell(self.event, {"outcomes": {"reason": reason}})
        return sentences.tell(self.event, self.bodies)


def read_log(
    trial_request: TrialRequest, *, wanted: LogFilter, offset: int, limit: int
) -> tuple[int, list[Entry]]:
    """How many events match, and a page of them, newest first."""
    # An event is canonical JSON, so it starts with its action and actor, and ends with its time.
    text = type_coerce(Event.content, Text)
    day = func.substr(text, func.length(text) - 28, 10)
    conditions: list[ColumnElement[bool]] = [Event.log == trial_request.trial]
    if wanted.topic:
        conditions.append(Event.action.in_(sentences.TOPICS.get(wanted.topic, ())))
    if wanted.actor:
        start = func.substr(text, func.length(Event.action) + 14)
        conditions.append(start.istartswith(f'"actor":"{wanted.actor}"', autoescape=True))
    if wanted.since:
        conditions.append(day >= wanted.since.isoformat())
    if wanted.until:
        conditions.append(day <= wanted.until.isoformat())
    with trial_request.read(Permission.READ_LOG) as transaction:
        total = transaction.session.scalars(
            select(func.count()).select_from(Event).where(*conditions)
        )
        query = select(Event.content).where(*conditions).order_by(Event.number.desc())
        page = transaction.session.scalars(query.offset(offset).limit(limit)).all()
        shown = Event.number.in_([event["number"] for event in page])
        return total.one(), _with_outcome_changes(transaction, _entries(transaction, page, shown))


def _with_outcome_changes(transaction: TrialTransaction, entries: list[Entry]) -> list[Entry]:
    if not any(entry.event["action"] == Action.OUTCOMES_RECORDED for entry in entries):
        return entries
    by_event = defaultdict(list)
    for change in read_changes(transaction):
        by_event[change.event["number"]].append(change)
    return [Entry(entry.event, entry.bodies, by_event[entry.event["number"]]) for entry in entries]


def entries_of(transaction: TrialTransaction, actions: Collection[str]) -> list[Entry]:
    """Oldest first. The caller decides what of them its reader may see."""
    kind = Event.action.in_(actions)
    query = (
        select(Event.content)
        .where(Event.log == transaction.trial.name, kind)
        .order_by(Event.number)
    )
    return _entries(transaction, transaction.session.scalars(query).all(), kind)


def count_of(transaction: TrialTransaction, action: str) -> int:
    query = select(func.count()).where(Event.log == transaction.trial.name, Event.action == action)
    return transaction.session.scalars(query).one()


def _entries(
    transaction: TrialTransaction, events: Collection[Any], which: ColumnElement[bool]
) -> list[Entry]:
    bodies: dict[int, dict[str, Any]] = defaultdict(dict)
    query = select(Payload).join(Event).where(Event.log == transaction.trial.name, which)
    for payload in transaction.session.scalars(query.where(Payload.name.in_(sentences.PAYLOADS))):
        bodies[payload.number][payload.name] = canonical.loads(payload.body)
    return [Entry(event, bodies[event["number"]]) for event in events]
