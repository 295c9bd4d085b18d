"""Making SQLAlchemy's engine, with the settings that PostgreSQL or SQLite needs to be safe."""

import sqlite3
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from rerand.db import encoding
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

_SQLITE_WAIT_MS = 60_000
_SQLITE_UNSPILLED_PAGES = 130_001
"""500 MiB. A writer shuts out readers from the moment its changes spill from memory to the file."""

_WAL_FIXED_IN = (3, 51, 3)
_WAL_FIX_BACKPORTS = {(3, 50): 7, (3, 44): 6}
"""For each older series of SQLite that got the fix, the first patch release that has it."""


def database_url(settings: Settings) -> URL:
    """The operator's URL once it is checked, or else that of an SQLite file in the home folder."""
    if settings.database_url is None:
        path = settings.private_file("rerand.db")
        return URL.create("sqlite", database=str(path))

    try:
        url = make_url(settings.database_url)
        # Looking up the host will encode it in the same way, which fails on an empty label.
        (url.host or "").encode("idna")
    except (ArgumentError, ValueError):
        raise SetupError("RERAND_DATABASE_URL is not a database URL") from None

    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite" or url.database in (None, "", ":memory:"):
        raise SetupError("RERAND_DATABASE_URL must name PostgreSQL or an SQLite file")
    return url


def postgresql_engine(url: URL, *, pool_size: int) -> Engine:
    engine = create_engine(
        url,
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=pool_size,
        max_overflow=20,
        connect_args={
            "connect_timeout": 5,
            # A server that stops answering is given up after 20 seconds, so that no request hangs.
            "tcp_user_timeout": 20_000,
            "keepalives_idle": 10,
            "client_encoding": encoding.client_encoding(url),
        },
    )
    event.listen(engine, "handle_error", encoding.refuse_unstorable_text)
    event.listen(engine, "connect", _configure_postgresql)
    return engine


def sqlite_engine(url: URL) -> Engine:
    """It reads two execution options: `writing`, and `wait_ms` for how long to wait for a lock."""
    engine = create_engine(url, hide_parameters=True, max_overflow=-1, connect_args={"timeout": 60})
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite_transaction)
    return engine


def _configure_postgresql(connection: Any, _pool_entry: Any) -> None:
    statements = [f"SET {name} = '{value}'" for name, value in _POSTGRESQL_SETTINGS.items()]
    connection.execute(";".join(statements))
    connection.commit()


def _configure_sqlite(connection: sqlite3.Connection, _pool_entry: Any) -> None:
    journal_mode = "WAL" if _wal_is_safe() else "DELETE"
    connection.isolation_level = None  # `_begin_sqlite_transaction` begins them, not the driver
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA recursive_triggers = ON")  # or REPLACE could bypass the triggers
    connection.execute(f"PRAGMA journal_mode = {journal_mode}")
    connection.execute("PRAGMA synchronous = EXTRA")
    connection.execute(f"PRAGMA cache_spill = {_SQLITE_UNSPILLED_PAGES}")
    # On macOS, a plain fsync leaves the data in the drive's cache. Elsewhere these do nothing.
    connection.execute("PRAGMA fullfsync = ON")
    connection.execute("PRAGMA checkpoint_fullfsync = ON")


def _begin_sqlite_transaction(connection: Connection) -> None:
    options = connection.get_execution_options()
    wait_ms = options.get("wait_ms", _SQLITE_WAIT_MS)
    if connection.info.get("wait_ms") != wait_ms:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {wait_ms}")
        connection.info["wait_ms"] = wait_ms

    if options.get("writing"):
        # SQLite ignores FOR UPDATE, so a writer locks the whole file from the start.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.exec_driver_sql("BEGIN")


def _wal_is_safe() -> bool:
    """Whether this SQLite has the fix for a race in WAL mode that can corrupt the file."""
    if sqlite3.sqlite_version_info >= _WAL_FIXED_IN:
        return True
    major, minor, patch = sqlite3.sqlite_version_info
    first_fixed_patch = _WAL_FIX_BACKPORTS.get((major, minor))
    return first_fixed_patch is not None and patch >= first_fixed_patch
