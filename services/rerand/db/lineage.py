"""Telling a restored database from the one that was running.

A lineage is text that stays the same while a database only moves forward. Each trial keeps the
one that it last knew to be whole, so a restore pauses it without anyone having to remember to.
"""

import secrets
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection, text
from sqlalchemy.orm import Session

from rerand import files
from rerand.db.connection import Database

# A dump gives the tables new oids, another cluster has another identifier, and recovery to a
# point in time or a failover starts a new timeline.
#
# A hosted database may refuse any of these functions. The server catches each refusal itself, so
# the caller's transaction goes on. Other errors are raised, or they would pass for a restore.
_REFUSED = """
    insufficient_privilege OR undefined_function OR feature_not_supported
    OR object_not_in_prerequisite_state
"""
_READ_CLUSTER = text(f"""
    DO $$
    DECLARE
        cluster text := '';
        timeline text := '';
    BEGIN
        BEGIN
            cluster := (pg_control_system()).system_identifier;
        EXCEPTION WHEN {_REFUSED} THEN NULL;
        END;
        BEGIN
            timeline := left(pg_walfile_name(pg_current_wal_lsn()), 8);
        EXCEPTION WHEN {_REFUSED} THEN
            BEGIN
                -- The same digits, but they change only at the first checkpoint of a new timeline.
                timeline := lpad(upper(to_hex((pg_control_checkpoint()).timeline_id)), 8, '0');
            EXCEPTION WHEN {_REFUSED} THEN NULL;
            END;
        END;
        PERFORM set_config('rerand.cluster', cluster, true);
        PERFORM set_config('rerand.timeline', timeline, true);
    END $$
""")
_PARTS = text("""
    SELECT current_setting('rerand.cluster'),
           'trials'::regclass::oid::text,
           current_setting('rerand.timeline')
""")
_PROGRESS = text("SELECT coalesce(sum(length), 0) FROM audit_logs")


def current(session: Session) -> str:
    url = session.connection().engine.url
    if url.get_backend_name() != "sqlite":
        return "/".join(_postgresql_parts(session.connection()))
    return _read(_witness(url.database))[0]


def warning(connection: Connection) -> str | None:
    """For the operator, if PostgreSQL keeps back a part of the lineage."""
    if all(_postgresql_parts(connection)):
        return None
    return (
        "PostgreSQL does not tell rerand its system identifier or its timeline, so a restore "
        "may go unnoticed. Run `rerand after-restore` after every restore or failover"
    )


def record_progress(database: Database) -> None:
    """SQLite has nothing of the kind, so a file beside it notes how far it had got.

    A database that is found behind that file, or without it, begins a new lineage.
    """
    if not database.embedded:
        return
    path = _witness(database.engine.url.database)
    with database.write() as session:  # only for its lock
        (lineage, seen), progress = _read(path), session.scalar(_PROGRESS)
        if not lineage or progress < seen:
            files.write_private(path, f"{secrets.token_hex(16)} {progress}\n")
        elif progress > seen:
            # On a full disk the server must still start, and a committed step must not fail.
            with suppress(OSError):
                files.write_private(path, f"{lineage} {progress}\n")


def _postgresql_parts(connection: Connection) -> tuple[str, ...]:
    """A part that the server refuses is empty."""
    connection.execute(_READ_CLUSTER)
    return tuple(connection.execute(_PARTS).one())


def _witness(database: str | None) -> Path:
    return Path(f"{database}.witness")


def _read(path: Path) -> tuple[str, int]:
    try:
        lineage, seen = files.read_text(path).split()
        return lineage, int(seen)
    except (FileNotFoundError, ValueError):
        return "", 0
