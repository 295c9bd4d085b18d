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
    """The encoding to connect with: UTF8, unless the operator chose another.

    That choice is kept because an SQL_ASCII database may already hold text in it.
    """
    chosen = url.query.get("client_encoding") or os.environ.get("PGCLIENTENCODING")
    # With SQL_ASCII, which `auto` may also come to, psycopg returns bytes in place of text.
    if not chosen or str(chosen).upper() in ("SQL_ASCII", "AUTO"):
        return "UTF8"
    return str(chosen)


def warning(connection: Connection) -> str | None:
    """A warning for the operator, if there are characters that the database cannot store."""
    name = connection.scalar(select(func.current_setting("server_encoding")))
    if name in _HOLD_ANY_TEXT:
        return None
    return (
        f"The database's encoding is {name}, so text with other characters will be refused. "
        "Back it up, and restore it into a database with the encoding UTF8"
    )


def storable(session: Session, text: str) -> str:
    """A form of the text that the database will take, for text that must never be refused.

    If the database's encoding lacks one of its characters, all beyond ASCII become escapes.
    """
    if text.isascii() or session.get_bind().dialect.name == "sqlite":
        return text
    try:
        # Send it once as a test, in a savepoint so that a refusal leaves the transaction usable.
        with session.begin_nested():
            session.execute(select(literal(text)))
    except InputError:
        return text.encode("ascii", "backslashreplace").decode()
    return text


def refuse_unstorable_text(context: ExceptionContext) -> None:
    """Replace the driver's error about a character, which would quote that character."""
    error = context.original_exception
    refused_by_server = isinstance(error, UntranslatableCharacter)
    refused_by_driver = isinstance(error, UnicodeEncodeError) and error.encoding != "utf-8"
    if refused_by_server or refused_by_driver:
        raise InputError(
            "The text has a character that the database's encoding lacks, so nothing was stored. "
            "Use plain letters, and ask the operator to change the encoding to UTF8"
        )
