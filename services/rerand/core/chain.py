"""Appending to a hash-chained log, and reading it back.

Each trial has a log, and the service has one for whatever belongs to no trial.
"""

import secrets
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.db.connection import Database
from rerand.db.tables.audit import SERVICE_LOG, Event, Log, Payload
from rerand.errors import SetupError
from rerand.record import events, formats
from rerand.record.events import Payloads
from rerand.record.formats import Codec

SERVICE_LOG_CODEC = formats.FORMAT_1
"""The service's log names no format, and one chain cannot change its format midway."""

_EVENTS_PER_PAGE = 50
_SALT_BYTES = 32

StoredEvent = tuple[dict[str, Any], Payloads]
"""An event and its payloads, whose bodies are not yet parsed."""


def start(session: Session, name: str) -> None:
    """Create an empty log. A trial's first event must then name its format."""
    session.add(Log(name=name, length=0, head=events.GENESIS))
    session.flush()


def codec_of(session: Session, name: str) -> Codec:
    """The codec of a log that has begun. A format that is too new is refused."""
    if name == SERVICE_LOG:
        return SERVICE_LOG_CODEC
    first_event = session.get_one(Event, (name, 1)).content
    try:
        return formats.codec_of(first_event)
    except formats.UnknownFormat as unknown:
        raise SetupError(str(unknown)) from None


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
    if action == events.Action.CREATED and log.length == 0:
        codec = formats.codec_of({"data": data})
    else:
        codec = codec_of(session, name)

    salted = _salted(codec, payloads or {})
    commitments = {key: codec.commitment(salt, body) for key, (salt, body) in salted.items()}
    content: dict[str, Any] = {
        "log": name,
        "number": log.length + 1,
        "time": events.timestamp(clock.now()),
        "actor": actor,
        "action": str(action),
        "data": dict(data),
        "commitments": commitments,
        "previous": log.head,
    }
    content["hash"] = codec.event_hash(content)

    log.length = content["number"]
    log.head = content["hash"]
    session.add(Event(log=name, number=log.length, action=action, content=content))
    session.flush()
    for key, (salt, body) in salted.items():
        session.add(Payload(log=name, number=log.length, name=key, salt=salt, body=body))
    return content


def _salted(codec: Codec, bodies: Mapping[str, Any]) -> Payloads:
    """The salt keeps a reader from guessing a body and testing it against its commitment."""
    return {
        name: (secrets.token_hex(_SALT_BYTES), codec.dumps(body)) for name, body in bodies.items()
    }


def note(session: Session, actor: str, action: str, /, **data: Any) -> None:
    """Add an event to the service's own log. Take every trial's lock before this one."""
    append(session, SERVICE_LOG, actor=actor, action=action, data=data)


def lock_service_log(session: Session) -> None:
    """Hold the service's log until the transaction ends, so that changes to accounts take turns."""
    session.get_one(Log, SERVICE_LOG, with_for_update=True)


def read(
    database: Database, name: str, length: int, withheld: Collection[str] = ()
) -> Iterator[StoredEvent]:
    """The first `length` events, without the payloads that `withheld` names.

    Events never change, so no transaction is held between pages.
    """
    for first in range(1, length + 1, _EVENTS_PER_PAGE):
        last = min(length, first + _EVENTS_PER_PAGE - 1)
        with database.read() as session:
            page = _read_page(session, name, first, last, withheld)
        yield from page


def _read_page(
    session: Session, name: str, first: int, last: int, withheld: Collection[str]
) -> list[StoredEvent]:
    event_query = (
        select(Event.content)
        .where(Event.log == name, Event.number.between(first, last))
        .order_by(Event.number)
    )
    contents = session.scalars(event_query).all()

    payload_query = select(Payload).where(
        Payload.log == name, Payload.number.between(first, last), Payload.name.not_in(withheld)
    )
    payloads: dict[int, Payloads] = {content["number"]: {} for content in contents}
    for payload in session.scalars(payload_query):
        payloads[payload.number][payload.name] = (payload.salt, payload.body)

    return [(content, payloads[content["number"]]) for content in contents]
