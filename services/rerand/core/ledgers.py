"""A trial's state, rebuilt from its log as `rerand verify` rebuilds it."""

from rerand.core import chain
from rerand.db.connection import Database
from rerand.record import canonical, events
from rerand.record.ledger import Ledger


def read_ledger(database: Database, name: str, length: int) -> Ledger:
    """The trial as it stood at this event, arms and all."""
    entries = chain.read(database, name, length, ("result", events.INTERIM_PAYLOAD))
    ledger = Ledger(next(entries)[0])
    for event, payloads in entries:
        bodies = {key: {"body": canonical.loads(body)} for key, (_, body) in payloads.items()}
        ledger.apply(event | {"payloads": bodies})
    return ledger
