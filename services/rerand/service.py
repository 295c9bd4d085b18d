"""What an action needs from the installation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Thread

from rerand.database import lineage
from rerand.database.connection import Database
from rerand.database.schema import require_current
from rerand.settings import Settings
from rerand.vault import Vault, open_vault


@dataclass
class Service:
    settings: Settings
    database: Database
    vault: Vault
    ring: Callable[[], None] = lambda: None
    """Says that a job may be due. If nobody hears, the job is still found a moment later."""
    dispatchers: Sequence[Thread] = ()


def open_database(settings: Settings) -> Database:
    database = Database(settings)
    with _closed_on_failure(database):
        require_current(database)
        lineage.witness(database)
    return database


def open_service(settings: Settings) -> Service:
    database = open_database(settings)
    with _closed_on_failure(database):
        return Service(settings, database, open_vault(settings, database))


@contextmanager
def _closed_on_failure(database: Database) -> Iterator[None]:
    try:
        yield
    except BaseException:
        database.close()
        raise
