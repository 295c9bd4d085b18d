"""Noticing that the database was restored from a backup.

A lineage is text that stays the same while a database only moves forward, and changes when it is
restored. Each trial stores the lineage under which it was last known to lack nothing. A trial with
any other lineage than the database's is paused, so nobody has to remember to pause it.

PostgreSQL's lineage is made of its own identifiers. SQLite has none, so a marker file beside the
database holds a random lineage and the number of events that the database had reached.
"""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import URL, Connection, text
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
_COUNT_EVENTS = text("SELECT coalesce(sum(length), 0) FROM audit_logs")


class _Marker(NamedTuple):
    """What the file beside an SQLite database holds."""

    lineage: str
    events: int


def current(session: Session) -> str:
    """The database's lineage at this moment."""
    connection = session.connection()
    url = connection.engine.url
    if url.get_backend_name() == "sqlite":
        return _read_marker(_marker_path(url)).lineage
    return "/".join(_postgresql_parts(connection))


def warning(connection: Connection) -> str | None:
    """A warning for the operator, if PostgreSQL withholds a part of the lineage."""
    if all(_postgresql_parts(connection)):
        return None
    return (
        "PostgreSQL does not tell rerand its system identifier or its timeline, so a restore "
        "may go unnoticed. Run `rerand after-restore` after every restore or failover"
    )


def record_progress(database: Database) -> None:
    """Write to SQLite's marker file how many events the database has.

    A database that has fewer events than its marker, or has no marker, begins a new lineage.
    """
    if not database.embedded:
        return
    path = _marker_path(database.engine.url)
    with database.write() as session:  # only for its lock
        marker = _read_marker(path)
        events = session.scalar(_COUNT_EVENTS)
        if not marker.lineage or events < marker.events:
            new_lineage = secrets.token_hex(16)
            _write_marker(path, _Marker(new_lineage, events))
        elif events > marker.events:
            # On a full disk the server must still start, and a committed step must not fail.
            with suppress(OSError):
                _write_marker(path, _Marker(marker.lineage, events))


def _postgresql_parts(connection: Connection) -> tuple[str, ...]:
    """The cluster, a table's oid and the timeline. A part that the server refuses is empty."""
    connection.execute(_READ_CLUSTER)
    return tuple(connection.execute(_PARTS).one())


def _marker_path(url: URL) -> Path:
    return Path(f"{url.database}.witness")


def _read_marker(path: Path) -> _Marker:
    """A file that is missing or damaged gives an empty lineage."""
    try:
        lineage, events = files.read_text(path).split()
        return _Marker(lineage, int(events))
    except (FileNotFoundError, ValueError):
        return _Marker(lineage="", events=0)


def _write_marker(path: Path, marker: _Marker) -> None:
    files.write_private(path, f"{marker.lineage} {marker.events}\n")
