"""What the operator does to the database as a whole: back it up, restore it, change its key."""

import secrets
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from sqlalchemy import select

from rerand import vault
from rerand.audit import chain
from rerand.database.connection import Database
from rerand.errors import Refusal, SetupError
from rerand.formats.events import OPERATOR_ACTOR
from rerand.service import Service, open_service
from rerand.settings import KEY_LENGTH, Settings, write_private
from rerand.trials.models import State, Trial

_UNKNOWN = "restored"
"""No database has this lineage."""


def back_up(database: Database, target: Path) -> None:
    """A copy of an SQLite database, which may be in use. It knows that it is a copy."""
    source = _file_of(database, "pg_dump")
    if target.exists():
        raise Refusal(f"{target} exists. Give each backup a name of its own")
    with database.write() as session:
        chain.note(session, OPERATOR_ACTOR, "database.backed-up")
    partial = target.with_name(f".{target.name}.part")
    partial.touch(mode=0o600)
    try:
        _copy(source, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def restore(settings: Settings, backup: Path) -> list[str]:
    """Put a backup in place of the SQLite database, which is kept beside it."""
    database = Database(settings)
    target = _file_of(database, "pg_restore")
    incoming = target.with_name(f"{target.name}.incoming")
    backup.open("rb").close()  # SQLite would make an empty database of a missing file
    incoming.touch(mode=0o600)
    try:
        _copy(backup, incoming)
        # Refuses a backup under another key or from a newer version, before anything is lost.
        open_service(replace(settings, database_url=f"sqlite:///{incoming}")).database.close()
        kept = f"{target}.replaced-{secrets.token_hex(4)}"
        for part in ("", "-wal", "-shm", "-journal"):
            with suppress(FileNotFoundError):
                Path(f"{target}{part}").replace(f"{kept}{part}")
        incoming.replace(target)
    finally:
        for leftover in ("", ".witness"):
            Path(f"{incoming}{leftover}").unlink(missing_ok=True)
    with closing(open_service(settings).database) as restored:
        return pause_all(restored)


def pause_all(database: Database) -> list[str]:
    """For a restore that the database cannot notice, such as of a whole disk or machine."""
    with database.write() as session:
        query = select(Trial).where(Trial.state != State.UNBLINDED).order_by(Trial.id)
        trials = session.scalars(query.with_for_update(key_share=True)).all()
        for trial in trials:
            trial.lineage = _UNKNOWN
        chain.note(session, OPERATOR_ACTOR, "database.restored")
    return [trial.name for trial in trials]


def rotate_key(service: Service, new_key: str | None) -> int:
    """Put every seed and signing key under a new secret key, all at once or not at all."""
    settings = service.settings
    if new_key is None and settings.secret_key:
        raise SetupError("Set RERAND_NEW_SECRET_KEY to the new key")
    new_key = new_key or secrets.token_urlsafe(32)
    if len(new_key) < KEY_LENGTH or new_key != new_key.strip():
        raise SetupError(f"The new key must have {KEY_LENGTH} or more characters, and no padding")
    following = settings.home / vault.NEXT_KEY_FILE
    with service.database.write() as session:
        count = vault.reseal(session, service.vault, vault.Vault(new_key))
        chain.note(session, OPERATOR_ACTOR, "key.rotated", secrets=count)
        if not settings.secret_key:
            write_private(following, new_key + "\n")  # before the commit, so that it is never lost
    if not settings.secret_key:
        following.replace(settings.home / vault.KEY_FILE)
    return count


def _file_of(database: Database, tool: str) -> Path:
    if not database.embedded:
        raise Refusal(f"This is for SQLite. For PostgreSQL, use {tool}")
    return Path(database.engine.url.database or "")


def _copy(source: Path, target: Path) -> None:
    try:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
            old.backup(new)
            if new.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError
            new.execute("UPDATE trials SET lineage = ?", [_UNKNOWN])
            new.commit()
    except sqlite3.DatabaseError:
        raise Refusal(f"{source} is not a whole rerand database") from None
