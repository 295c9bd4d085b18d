"""Transactions that behave alike on PostgreSQL and SQLite."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError
from sqlalchemy.orm import Session

from rerand.db import encoding, failures
from rerand.errors import SetupError
from rerand.settings import Settings

_POSTGRESQL_SETTINGS = {
    "lock_timeout": "60s",
    "synchronous_commit": "on",  # an acknowledged cohort is on disk
    # A process that hangs, or whose machine has died, must not keep a trial's lock for hours.
    "idle_in_transaction_session_timeout": "120s",
    "tcp_keepalives_idle": "10s",
    "tcp_keepalives_interval": "5s",
    "tcp_keepalives_count": "3",
}


MOMENT_MS = 20
"""How long a transaction that must not wait does wait for a lock."""
RESERVED_CONNECTIONS = 2
_SQLITE_WAIT_MS = 60_000
_SQLITE_UNSPILLED_PAGES = 130_001
"""500 MiB. A writer shuts out readers from the moment its changes spill from memory to the file."""
_UNWRITABLE_SECONDS = 10


class Database:
    def __init__(self, settings: Settings, *, reserved: bool = False) -> None:
        url = _url(settings)
        self.embedded = url.get_backend_name() == "sqlite"
        self.engine = _sqlite(url) if self.embedded else _postgresql(url, reserved=reserved)
        self.writer = self.engine.execution_options(writing=True)
        self._impatient_writer = self.writer.execution_options(wait_ms=MOMENT_MS)
        self.checkpoint_dir = settings.checkpoint_dir
        self.first_event_hash: str | None = None
        """Of the service's log, once `recovery.folder` has read it."""
        self._unwritable_until = 0.0
        self.reserved: Database = self if reserved else Database(settings, reserved=True)
        """The same database, on the connections that are kept for emergencies."""
        event.listen(self.engine, "handle_error", self._note_unwritable)

    def close(self) -> None:
        self.engine.dispose()
        if self.reserved is not self:
            self.reserved.close()

    @property
    def write_failed(self) -> bool:
        """Whether a write has failed in the last few seconds, as on a full disk."""
        return time.monotonic() < max(self._unwritable_until, self.reserved._unwritable_until)

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            yield session

    @contextmanager
    def write(self, *, idle_seconds: float | None = None, wait: bool = True) -> Iterator[Session]:
        """Commits on leaving the block, or stores nothing.

        After `idle_seconds` without a statement, PostgreSQL gives it up and frees its locks.
        Without `wait`, a lock that is held for more than a moment is an error.
        """
        limits = {}
        if idle_seconds:
            limits["idle_in_transaction_session_timeout"] = f"{idle_seconds * 1000:.0f}"
        if not wait:
            limits["lock_timeout"] = str(MOMENT_MS)
        writer = self.writer if wait else self._impatient_writer
        with Session(writer, expire_on_commit=False) as session, session.begin():
            if limits and not self.embedded:
                session.execute(select(*(func.set_config(*pair, True) for pair in limits.items())))
            yield session
        for step in session.info.get("after_commit", {}).values():
            step()

    def _note_unwritable(self, context: ExceptionContext) -> None:
        if failures.is_unwritable(context.original_exception):
            self._unwritable_until = time.monotonic() + _UNWRITABLE_SECONDS


def after_commit(session: Session, name: str, step: Callable[[], object]) -> None:
    """Take this step once `Database.write` has committed. It replaces any of the same name."""
    session.info.setdefault("after_commit", {})[name] = step


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.private_file("rerand.db")))
    try:
        url = make_url(settings.database_url)
        (url.host or "").encode("idna")  # as looking it up will, which fails on an empty label
    except (ArgumentError, ValueError):
        raise SetupError("RERAND_DATABASE_URL is not a database URL") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise SetupError("RERAND_DATABASE_URL must name PostgreSQL or an SQLite file")
    return url


def _postgresql(url: URL, *, reserved: bool = False) -> Engine:
    # A server that has gone silent is given up after 20 seconds, so that no request hangs on it.
    patience = {"connect_timeout": 5, "tcp_user_timeout": 20_000, "keepalives_idle": 10}
    engine = create_engine(
        url,
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=RESERVED_CONNECTIONS if reserved else 10,
        max_overflow=20,
        connect_args={**patience, "client_encoding": encoding.client_encoding(url)},
    )
    event.listen(engine, "handle_error", encoding.refuse_unstorable_text)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute(";".join(f"SET {k} = '{v}'" for k, v in _POSTGRESQL_SETTINGS.items()))
        connection.commit()

    return engine


def _sqlite(url: URL) -> Engine:
    engine = create_engine(url, hide_parameters=True, max_overflow=-1, connect_args={"timeout": 60})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # transactions are begun below
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA recursive_triggers = ON")  # or REPLACE could pass the triggers
        connection.execute(f"PRAGMA journal_mode = {'WAL' if _wal_is_safe() else 'DELETE'}")
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute(f"PRAGMA cache_spill = {_SQLITE_UNSPILLED_PAGES}")
        # On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere these do nothing.
        connection.execute("PRAGMA fullfsync = ON")
        connection.execute("PRAGMA checkpoint_fullfsync = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        wait_ms = options.get("wait_ms", _SQLITE_WAIT_MS)
        if connection.info.get("wait_ms") != wait_ms:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {wait_ms}")
            connection.info["wait_ms"] = wait_ms
        # SQLite ignores FOR UPDATE, so a writer takes the whole file from the start.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")

    return engine


def _wal_is_safe() -> bool:
    """Other versions have a race in WAL mode that can corrupt the file."""
    version = sqlite3.sqlite_version_info
    return version >= (3, 51, 3) or version[2] >= {(3, 50): 7, (3, 44): 6}.get(version[:2], 999)
