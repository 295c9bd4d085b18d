"""PostgreSQL databases whose encoding is not UTF8."""

import os

from psycopg.errors import UntranslatableCharacter
from sqlalchemy import URL, Connection, func, literal, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session

from rerand.faults import InputError

# SQL_ASCII converts nothing, so it gives back the UTF-8 that it was given.
_HOLD_ANY_TEXT = ("UTF8", "SQL_ASCII")


def client_encoding(url: URL) -> str:
    """UTF8, unless the operator chose another, in which SQL_ASCII may already hold text."""
    chosen = url.query.get("client_encoding") or os.environ.get("PGCLIENTENCODING")
    # With SQL_ASCII, which `auto` may also come to, psycopg returns bytes in place of text.
    if not chosen or str(chosen).upper() in ("SQL_ASCII", "AUTO"):
        return "UTF8"
    return str(chosen)


def warning(connection: Connection) -> str | None:
    """For the operator, if there are characters that the database cannot store."""
    name = connection.scalar(select(func.current_setting("server_encoding")))
    if name in _HOLD_ANY_TEXT:
        return None
    return (
        f"The database's encoding is {name}, so text with other characters will be refused. "
        "Back it up, and restore it into a database with the encoding UTF8"
    )


def storable(session: Session, text: str) -> str:
    """For text that must not be refused. If the database lacks a character, it gets escapes."""
    if text.isascii() or session.get_bind().dialect.name == "sqlite":
        return text
    try:
        with session.begin_nested():
            session.execute(select(literal(text)))
    except InputError:
        return text.encode("ascii", "backslashreplace").decode()
    return text


def refuse_unstorable_text(context: ExceptionContext) -> None:
    """Handles an engine's errors. The driver's own would quote the character."""
    error = context.original_exception
    refused_by_server = isinstance(error, UntranslatableCharacter)
    refused_by_driver = isinstance(error, UnicodeEncodeError) and error.encoding != "utf-8"
    if refused_by_server or refused_by_driver:
        raise InputError(
            "The text has a character that the database's encoding lacks, so nothing was stored. "
            "Use plain letters, and ask the operator to change the encoding to UTF8"
        )
