"""Why a database cannot be used, in words that are safe to show to anyone.

A driver's own message is never passed on. It names the host and the role, and if the URL was
mistyped, either may hold part of the password.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from rerand.errors import SetupError

_BY_CODE = {
    "25006": "The database is read-only. Connect to the primary server, not a standby",
    "3F000": "The role may use no schema. Make it the owner of the database",
    "42501": "The role lacks a privilege. Make it the owner of the database and its tables",
    "53100": "The database's disk is full",
    "SQLITE_CANTOPEN": "The SQLite file cannot be opened. Check its folder and permissions",
    "SQLITE_CORRUPT": "The SQLite file is damaged. Restore a backup",
    "SQLITE_FULL": "The database's disk is full",
    "SQLITE_NOTADB": "The file is not an SQLite database",
    "SQLITE_READONLY": "The SQLite file is read-only. Check its permissions",
}
_UNWRITABLE_CODES = ("25006", "53100", "SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_READONLY")

# A failed connection has no error code, so its message is searched. The first match counts,
# because libpq reports each address that it tried, both with TLS and without.
_BY_MESSAGE = {
    r"authentication failed": "PostgreSQL refused the role's name or password",
    r"no password supplied": "PostgreSQL needs a password. Set PGPASSWORD",
    r"database .* does not exist": "PostgreSQL has no database of that name",
    r"role .* does not exist": "PostgreSQL has no role of that name",
    r"not permitted to log in|permission denied for database": (
        "The role may not connect to that database"
    ),
    r"too many (clients|connections)|connection slots": "PostgreSQL has no connection to spare",
    r"database system is": "PostgreSQL is starting, stopping or recovering",
    r"pg_hba\.conf": "PostgreSQL's pg_hba.conf does not admit this host and role, or requires TLS",
    r"invalid .*(option|value)": "An option in RERAND_DATABASE_URL is not valid",
    r"does not support SSL": "TLS is required, but PostgreSQL does not offer it",
    r"certificate": "A TLS certificate is missing or not trusted. Check sslrootcert and the host",
    r"SSL": "The TLS connection to PostgreSQL failed",
    r"resolve host|translate host name": (
        "The database's host name is not known. In a URL, write a password's @ as %40"
    ),
    r"[Cc]onnection refused|No such file": "Nothing is listening at the database's host and port",
    r"timeout expired|timed out|unreachable|No route": "The database's host does not answer",
    r"[Cc]onversion between": "PostgreSQL cannot convert the database's encoding to UTF8",
}
_UNKNOWN = "The connection to PostgreSQL failed. Its own log, or `psql` with the same URL, says why"


def cause(error: BaseException | None) -> str | None:
    """A sentence for the operator, or None if the error is not about the database's set-up."""
    if not isinstance(error, DBAPIError):
        return None
    driver_error = error.orig
    code = _code(driver_error)
    if code:
        return _BY_CODE.get(code)
    had_connected = error.statement is not None or error.connection_invalidated
    if had_connected:
        return None
    for pattern, sentence in _BY_MESSAGE.items():
        if re.search(pattern, str(driver_error)):
            return sentence
    return _UNKNOWN


def is_unwritable(error: BaseException | None) -> bool:
    """Whether the database answers but takes no write, as when its disk is full."""
    driver_error = error.orig if isinstance(error, DBAPIError) else error
    return _code(driver_error) in _UNWRITABLE_CODES


def try_connecting(engine: Engine) -> str | None:
    """Connect once, and return the cause if that fails."""
    try:
        engine.connect().close()
    except SQLAlchemyError as error:
        return cause(error)
    return None


@contextmanager
def explained() -> Iterator[None]:
    """Wrap a command's first use of the database, so that a failure stops it with the cause."""
    try:
        yield
    except DBAPIError as error:
        sentence = cause(error)
        if sentence is None:
            raise
        raise SetupError(f"The database cannot be used. {sentence}") from None


def _code(error: BaseException | None) -> str | None:
    """The code of a driver's error: PostgreSQL's SQLSTATE, or SQLite's name for it."""
    return getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", None)
