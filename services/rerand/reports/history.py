"""Finding events in a trial's log, and telling them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Text, func, select, type_coerce

from rerand.audit.models import Event, Payload
from rerand.formats import canonical
from rerand.formats.events import Action
from rerand.reports import sentences
from rerand.reports.outcome_changes import OutcomeChange, read_changes
from rerand.text import Search
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission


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


def read_log(call: Call, *, wanted: LogFilter, offset: int, limit: int) -> tuple[int, list[Entry]]:
    """How many events match, and a page of them, newest first."""
    # An event is canonical JSON, so it starts with its action and actor, and ends with its time.
    text = type_coerce(Event.content, Text)
    day = func.substr(text, func.length(text) - 28, 10)
    conditions: list[ColumnElement[bool]] = [Event.log == call.trial]
    if wanted.topic:
        conditions.append(Event.action.in_(sentences.TOPICS.get(wanted.topic, ())))
    if wanted.actor:
        start = func.substr(text, func.length(Event.action) + 14)
        conditions.append(start.istartswith(f'"actor":"{wanted.actor}"', autoescape=True))
    if wanted.since:
        conditions.append(day >= wanted.since.isoformat())
    if wanted.until:
        conditions.append(day <= wanted.until.isoformat())
    with call.read(Permission.READ_LOG) as work:
        total = work.session.scalars(select(func.count()).select_from(Event).where(*conditions))
        query = select(Event.content).where(*conditions).order_by(Event.number.desc())
        page = work.session.scalars(query.offset(offset).limit(limit)).all()
        shown = Event.number.in_([event["number"] for event in page])
        return total.one(), _with_outcome_changes(work, _entries(work, page, shown))


def _with_outcome_changes(work: Work, entries: list[Entry]) -> list[Entry]:
    if not any(entry.event["action"] == Action.OUTCOMES_RECORDED for entry in entries):
        return entries
    by_event = defaultdict(list)
    for change in read_changes(work):
        by_event[change.event["number"]].append(change)
    return [Entry(entry.event, entry.bodies, by_event[entry.event["number"]]) for entry in entries]


def entries_of(work: Work, actions: Collection[str]) -> list[Entry]:
    """Oldest first. The caller decides what of them its reader may see."""
    kind = Event.action.in_(actions)
    query = select(Event.content).where(Event.log == work.trial.name, kind).order_by(Event.number)
    return _entries(work, work.session.scalars(query).all(), kind)


def count_of(work: Work, action: str) -> int:
    query = select(func.count()).where(Event.log == work.trial.name, Event.action == action)
    return work.session.scalars(query).one()


def _entries(work: Work, events: Collection[Any], which: ColumnElement[bool]) -> list[Entry]:
    bodies: dict[int, dict[str, Any]] = defaultdict(dict)
    query = select(Payload).join(Event).where(Event.log == work.trial.name, which)
    for payload in work.session.scalars(query.where(Payload.name.in_(sentences.PAYLOADS))):
        bodies[payload.number][payload.name] = canonical.loads(payload.body)
    return [Entry(event, bodies[event["number"]]) for event in events]
