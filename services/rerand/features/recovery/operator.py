"""What the operator does to the database as a whole: back it up, restore it, change its key."""

import secrets
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import select

from rerand import files
from rerand.core import chain, vault
from rerand.core.service import Service, open_service
from rerand.db.connection import Database
from rerand.db.tables.trials import State, Trial
from rerand.errors import Refusal, SetupError
from rerand.record.events import OPERATOR_ACTOR
from rerand.settings import KEY_LENGTH, Settings

_RESTORED_LINEAGE = "restored"
"""No database has this lineage, so a trial that is marked with it counts as restored."""


def back_up(database: Database, target: Path) -> None:
    """Copy an SQLite database, which may be in use. The copy's trials are marked as restored."""
    source = _sqlite_file(database, postgresql_tool="pg_dump")
    if target.exists():
        raise Refusal(f"{target} exists. Give each backup a name of its own")
    with database.write() as session:
        chain.note(session, OPERATOR_ACTOR, "database.backed-up")
    with files.replacing(target, private=True) as partial:
        _copy(source, partial)


def restore(settings: Settings, backup: Path) -> list[str]:
    """Put a backup in place of the SQLite database, which is kept beside it.

    Returns the names of the trials that are paused as a result.
    """
    database = Database(settings)
    target = _sqlite_file(database, postgresql_tool="pg_restore")
    incoming = target.with_name(f"{target.name}.incoming")
    backup.open("rb").close()  # SQLite would make an empty database of a missing file.
    incoming.touch(mode=0o600)
    try:
        _copy(backup, incoming)
        _require_usable(settings, incoming)
        _swap(incoming, target)
    finally:
        files.remove(incoming)
        files.remove(Path(f"{incoming}.witness"))  # Opening it made this file: see `db.lineage`.
    with closing(open_service(settings).database) as restored:
        return pause_all(restored)


def pause_all(database: Database) -> list[str]:
    """Mark every trial that is not unblinded as restored, and return their names.

    This is for a restore that the database cannot notice, such as that of a disk or a machine.
    """
    with database.write() as session:
        query = select(Trial).where(Trial.state != State.UNBLINDED).order_by(Trial.id)
        trials = session.scalars(query.with_for_update(key_share=True)).all()
        for trial in trials:
            trial.lineage = _RESTORED_LINEAGE
        chain.note(session, OPERATOR_ACTOR, "database.restored")
    return [trial.name for trial in trials]


def rotate_key(service: Service, new_key: str | None) -> int:
    """Put every seed and signing key under a new secret key, all at once or not at all.

    Returns how many secrets there are.
    """
    settings = service.settings
    if new_key is None and settings.secret_key:
        raise SetupError("Set RERAND_NEW_SECRET_KEY to the new key")
    new_key = new_key or secrets.token_urlsafe(32)
    if len(new_key) < KEY_LENGTH or new_key != new_key.strip():
        raise SetupError(f"The new key must have {KEY_LENGTH} or more characters, and no padding")
    keeps_key_in_file = not settings.secret_key
    next_key_file = settings.home / vault.NEXT_KEY_FILE
    with service.database.write() as session:
        count = vault.reseal(session, service.vault, vault.Vault(new_key))
        chain.note(session, OPERATOR_ACTOR, "key.rotated", secrets=count)
        if keeps_key_in_file:
            # This comes before the commit, so that the new key is never lost.
            files.write_private(next_key_file, new_key + "\n")
    if keeps_key_in_file:
        files.replace(next_key_file, settings.home / vault.KEY_FILE)
    return count


def _require_usable(settings: Settings, backup: Path) -> None:
    """Open a backup, which refuses one under another key or from a newer version."""
    # A refused backup must leave no trace in the real checkpoint folder.
    with TemporaryDirectory() as scratch:
        scratch_settings = replace(
            settings, database_url=f"sqlite:///{backup}", checkpoint_dir=Path(scratch)
        )
        open_service(scratch_settings).database.close()


def _swap(incoming: Path, target: Path) -> None:
    """Move the database aside with its journals, and put another in its place, or move nothing."""
    kept = f"{target}.replaced-{secrets.token_hex(4)}"
    moved = []
    try:
        for suffix in ("", "-wal", "-shm", "-journal"):
            with suppress(FileNotFoundError):
                files.replace(Path(f"{target}{suffix}"), Path(f"{kept}{suffix}"))
                moved.append(suffix)
        files.replace(incoming, target)
    except PermissionError:  # Windows refuses to move a file that a running server has open.
        for suffix in moved:
            files.replace(Path(f"{kept}{suffix}"), Path(f"{target}{suffix}"))
        raise Refusal(
            f"{target} is in use, or may not be renamed. Stop `rerand serve`, and restore again"
        ) from None


def _sqlite_file(database: Database, *, postgresql_tool: str) -> Path:
    if not database.embedded:
        raise Refusal(f"This is for SQLite. For PostgreSQL, use {postgresql_tool}")
    return Path(database.engine.url.database or "")


def _copy(source: Path, target: Path) -> None:
    """Copy an SQLite database, check the copy, and mark its trials as restored."""
    try:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
            old.backup(new)
            if new.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError
            new.execute("UPDATE trials SET lineage = ?", [_RESTORED_LINEAGE])
            new.commit()
    except sqlite3.DatabaseError:
        raise Refusal(f"{source} is not a whole rerand database") from None
