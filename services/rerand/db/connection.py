"""Transactions that behave alike on PostgreSQL and SQLite."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlalchemy import event, func, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session

from rerand.db import engines, failures
from rerand.settings import Settings

RESERVED_CONNECTIONS = 2
"""The size of the pool that is kept for emergencies."""
_ORDINARY_CONNECTIONS = 10

_BRIEF_WAIT_MS = 20
"""How long a transaction with `wait=False` waits for a lock."""
_WRITE_FAILED_SECONDS = 10
"""How long `write_failed` stays true after a failure."""


class Database:
    """The installation's database. Use `read` or `write` to get a transaction."""

    def __init__(self, settings: Settings, *, reserved: bool = False) -> None:
        url = engines.database_url(settings)
        self.embedded = url.get_backend_name() == "sqlite"
        """True for SQLite, and false for PostgreSQL."""
        if self.embedded:
            self.engine = engines.sqlite_engine(url)
        else:
            pool_size = RESERVED_CONNECTIONS if reserved else _ORDINARY_CONNECTIONS
            self.engine = engines.postgresql_engine(url, pool_size=pool_size)
        self.writer = self.engine.execution_options(writing=True)
        self._writer_without_wait = self.writer.execution_options(wait_ms=_BRIEF_WAIT_MS)

        self.checkpoint_dir = settings.checkpoint_dir
        self.first_event_hash: str | None = None
        """The hash of the service log's first event, which `core.checkpoint_folder` caches here."""
        self._write_failed_until = 0.0
        self.reserved: Database = self if reserved else Database(settings, reserved=True)
        """The same database, on the connections that are kept for emergencies."""
        event.listen(self.engine, "handle_error", self._note_failed_write)

    def close(self) -> None:
        self.engine.dispose()
        if self.reserved is not self:
            self.reserved.close()

    @property
    def write_failed(self) -> bool:
        """Whether a write has failed in the last few seconds, as on a full disk."""
        until = max(self._write_failed_until, self.reserved._write_failed_until)
        return time.monotonic() < until

    @contextmanager
    def read(self) -> Iterator[Session]:
        """A transaction that is never committed."""
        with Session(self.engine) as session:
            yield session

    @contextmanager
    def write(self, *, idle_seconds: float | None = None, wait: bool = True) -> Iterator[Session]:
        """A transaction that commits at the end of the block, or stores nothing if that raises.

        After `idle_seconds` without a statement, PostgreSQL ends it and frees its locks.
        With `wait=False`, a lock that another holds for more than a moment is an error.
        """
        writer = self.writer if wait else self._writer_without_wait
        with Session(writer, expire_on_commit=False) as session, session.begin():
            if not self.embedded:
                _set_postgresql_timeouts(session, idle_seconds=idle_seconds, wait=wait)
            yield session

        steps_after_commit = session.info.get("after_commit", {})
        for step in steps_after_commit.values():
            step()

    def _note_failed_write(self, context: ExceptionContext) -> None:
        if failures.is_unwritable(context.original_exception):
            self._write_failed_until = time.monotonic() + _WRITE_FAILED_SECONDS


def after_commit(session: Session, name: str, step: Callable[[], object]) -> None:
    """Run a step once `Database.write` has committed. It replaces any step of the same name."""
    steps = session.info.setdefault("after_commit", {})
    steps[name] = step


def _set_postgresql_timeouts(session: Session, *, idle_seconds: float | None, wait: bool) -> None:
    timeouts_ms = {}
    if idle_seconds:
        timeouts_ms["idle_in_transaction_session_timeout"] = f"{idle_seconds * 1000:.0f}"
    if not wait:
        timeouts_ms["lock_timeout"] = str(_BRIEF_WAIT_MS)
    if timeouts_ms:
        # The last argument limits each setting to this transaction.
        calls = [func.set_config(name, value, True) for name, value in timeouts_ms.items()]
        session.execute(select(*calls))
