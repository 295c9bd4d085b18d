"""Telling a restored database from the one that was running.

A lineage is text that stays the same while a database only moves forward. Each trial keeps the
one that it last knew to be whole, so a restore pauses it without anyone having to remember to.
"""

import secrets
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.orm import Session

from rerand.database.connection import Database
from rerand.settings import write_private

# A dump gives the tables new oids, another cluster has another identifier, and recovery to a
# point in time or a failover starts a new timeline.
_POSTGRESQL = text("""
    SELECT concat_ws('/', system_identifier, 'trials'::regclass::oid,
                     left(pg_walfile_name(pg_current_wal_lsn()), 8))
    FROM pg_control_system()
""")
_PROGRESS = text("SELECT coalesce(sum(length), 0) FROM audit_logs")


def current(session: Session) -> str:
    url = session.connection().engine.url
    if url.get_backend_name() != "sqlite":
        return str(session.scalar(_POSTGRESQL))
    return _read(_witness(url.database))[0]


def witness(database: Database) -> None:
    """SQLite has nothing of the kind, so a file beside it notes how far it had got.

    A database that is found behind that file, or without it, begins a new lineage.
    """
    if not database.embedded:
        return
    path = _witness(database.engine.url.database)
    with database.write() as session:  # only for its lock
        (lineage, seen), progress = _read(path), session.scalar(_PROGRESS)
        if not lineage or progress != seen:
            lineage = lineage if lineage and progress > seen else secrets.token_hex(16)
            write_private(path, f"{lineage} {progress}\n")


def _witness(database: str | None) -> Path:
    return Path(f"{database}.witness")


def _read(path: Path) -> tuple[str, int]:
    try:
        lineage, seen = path.read_text().split()
        return lineage, int(seen)
    except (FileNotFoundError, ValueError):
        return "", 0
