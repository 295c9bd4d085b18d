"""Appending to a log, and reading it back."""

import secrets
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.db.connection import Database
from rerand.db.tables.audit import SERVICE_LOG, Event, Log, Payload
from rerand.record import canonical, events

_PAGE = 50

Payloads = dict[str, tuple[str, str]]
"""The salt and the canonical body of each."""


def start(session: Session, name: str) -> None:
    session.add(Log(name=name, length=0, head=events.GENESIS))
    session.flush()


def append(
    session: Session,
    name: str,
    *,
    actor: str,
    action: str,
    data: Mapping[str, Any],
    payloads: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Add an event, in the transaction of the change that it records.

    Every reader of the log sees `data`. Whatever some may not see belongs in a payload.
    """
    log = session.get_one(Log, name, with_for_update=True)
    salted = {k: (secrets.token_hex(32), canonical.dumps(v)) for k, v in (payloads or {}).items()}
    content = {
        "log": name,
        "number": log.length + 1,
        "time": events.timestamp(clock.now()),
        "actor": actor,
        "action": str(action),
        "data": dict(data),
        "commitments": {key: events.commitment(*pair) for key, pair in salted.items()},
        "previous": log.head,
    }
    log.length += 1
    content["hash"] = log.head = events.event_hash(content)
    session.add(Event(log=name, number=log.length, action=action, content=content))
    session.flush()
    session.add_all(
        Payload(log=name, number=log.length, name=key, salt=salt, body=body)
        for key, (salt, body) in salted.items()
    )
    return content


def note(session: Session, actor: str, action: str, /, **data: Any) -> None:
    """Add an event to the service's own log. Take every trial's lock before this one."""
    append(session, SERVICE_LOG, actor=actor, action=action, data=data)


def lock_service_log(session: Session) -> None:
    """Changes to accounts take turns."""
    session.get_one(Log, SERVICE_LOG, with_for_update=True)


def read(
    database: Database, name: str, length: int, withheld: Collection[str] = ()
) -> Iterator[tuple[dict[str, Any], Payloads]]:
    """The first `length` events. They never change, so no transaction is held between pages."""
    for first in range(1, length + 1, _PAGE):
        last = min(length, first + _PAGE - 1)
        with database.read() as session:
            numbers = Event.number.between(first, last)
            query = select(Event.content).where(Event.log == name, numbers).order_by(Event.number)
            page: dict[int, tuple[dict[str, Any], Payloads]] = {
                content["number"]: (content, {}) for content in session.scalars(query)
            }
            found = select(Payload).where(Payload.log == name, Payload.number.between(first, last))
            for payload in session.scalars(found.where(Payload.name.not_in(withheld))):
                page[payload.number][1][payload.name] = (payload.salt, payload.body)
        yield from page.values()
