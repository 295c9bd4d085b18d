"""What an action needs from the installation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from threading import Thread

from rerand.core import revocations
from rerand.core.deferred_events import DeferredFiles
from rerand.core.vault import Vault, open_vault
from rerand.core.writer_queue import WriterQueue
from rerand.db import lineage
from rerand.db.connection import Database
from rerand.db.schema import require_current
from rerand.settings import Settings


@dataclass
class Service:
    """One process's handle on the installation. `open_service` makes it."""

    settings: Settings
    database: Database
    vault: Vault
    deferred: DeferredFiles
    wake_dispatcher: Callable[[], None] = lambda: None
    """Call it when a job may be due. Without a call, the job is still found a moment later."""
    dispatchers: Sequence[Thread] = ()
    """The dispatcher's threads, so that a readiness check can see that they are alive."""
    writer_queue: WriterQueue = field(default_factory=WriterQueue)
    enter_deferred: Callable[[str], None] = lambda trial: None
    """Puts into a trial's log, if it can at once, the events that this process had to defer."""

    def on_reserved_connections(self) -> "Service":
        """The same service, but on the connections that are kept for emergencies."""
        return replace(self, database=self.database.reserved, enter_deferred=lambda trial: None)


def open_database(settings: Settings) -> Database:
    """Connect, check the schema, and deal with any restore since the last start."""
    database = Database(settings)
    with _closed_on_failure(database):
        require_current(database)
        lineage.record_progress(database)
        revocations.revoke_again(database)
        revocations.note_earlier_revocations(database)
    return database


def open_service(settings: Settings) -> Service:
    database = open_database(settings)
    with _closed_on_failure(database):
        vault = open_vault(settings, database)
    return Service(settings, database, vault, DeferredFiles(settings.checkpoint_dir))


@contextmanager
def _closed_on_failure(database: Database) -> Iterator[None]:
    try:
        yield
    except BaseException:
        database.close()
        raise
