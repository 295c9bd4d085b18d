"""Bringing a database up to date, and checking that it is."""

from functools import cache

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from rerand.db import encoding, failures, lineage
from rerand.db.connection import Database
from rerand.errors import SetupError

_MIGRATION_LOCK = 0x726572616E64
"""The key of an advisory lock in PostgreSQL. It spells "rerand" in ASCII."""


def migrate(database: Database, revision: str = "head") -> None:
    """Upgrade in one transaction. Processes that try at the same moment take turns."""
    config = _config()
    with failures.explained(), database.writer.begin() as connection:
        if not database.embedded:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        _refuse_newer(_stored_revision(connection))
        config.attributes["connection"] = connection
        command.upgrade(config, revision)


def is_current(database: Database) -> bool:
    with database.engine.connect() as connection:
        revision = _stored_revision(connection)
    _refuse_newer(revision)
    newest = _revisions()[0]
    return revision == newest


def require_current(database: Database) -> None:
    """Migrate SQLite if it is behind. Refuse PostgreSQL if it is, since its operator decides."""
    with failures.explained():
        if is_current(database):
            return
    if not database.embedded:
        raise SetupError("The database is not up to date. Run `rerand migrate` first")
    migrate(database)


def warnings(database: Database) -> list[str]:
    """What the operator should know about a database that works, but not in every respect."""
    if database.embedded:
        return []
    with database.engine.connect() as connection:
        found = [encoding.warning(connection), lineage.warning(connection)]
    return [warning for warning in found if warning]


def _stored_revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def _refuse_newer(revision: str | None) -> None:
    if revision is not None and revision not in _revisions():
        raise SetupError("The database was written by a newer rerand. Install that version")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "rerand.migrations:")
    return config


@cache
def _revisions() -> list[str]:
    """The migrations that this version of rerand has, the newest first."""
    scripts = ScriptDirectory.from_config(_config())
    return [script.revision for script in scripts.walk_revisions()]
