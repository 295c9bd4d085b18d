"""A trial's state, rebuilt from its log as `rerand verify` rebuilds it."""

from rerand.core import chain
from rerand.db.connection import Database
from rerand.record import events
from rerand.record.formats import Codec
from rerand.record.ledger import Ledger

_RESULT_PAYLOADS = ("result", events.INTERIM_PAYLOAD)
"""A ledger has no use for these, and they may be large."""


def read_ledger(database: Database, name: str, length: int) -> Ledger:
    """The trial as it stood after its first `length` events, with every arm and concealed key."""
    with database.read() as session:
        codec = chain.codec_of(session, name)

    stored_events = chain.read(database, name, length, withheld=_RESULT_PAYLOADS)
    parsed_events = (_parsed(codec, stored) for stored in stored_events)
    ledger = Ledger(next(parsed_events))
    for event in parsed_events:
        ledger.apply(event)
    return ledger


def _parsed(codec: Codec, stored: chain.StoredEvent) -> events.Event:
    event, payloads = stored
    parsed = {key: {"body": codec.loads(body)} for key, (_, body) in payloads.items()}
    return event | {"payloads": parsed}
