"""Bringing a database up to date, and checking that it is."""

from functools import cache

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import func, select

from rerand.db import encoding, failures, lineage
from rerand.db.connection import Database
from rerand.errors import SetupError

_MIGRATION_LOCK = 0x726572616E64


def migrate(database: Database, revision: str = "head") -> None:
    config = _config()
    with failures.explained(), database.writer.begin() as connection:
        if not database.embedded:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        _refuse_newer(MigrationContext.configure(connection).get_current_revision())
        config.attributes["connection"] = connection
        command.upgrade(config, revision)


def is_current(database: Database) -> bool:
    with database.engine.connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    _refuse_newer(revision)
    return revision == _revisions()[0]


def require_current(database: Database) -> None:
    """SQLite is migrated on the spot. A shared database waits for its operator."""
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


def _refuse_newer(revision: str | None) -> None:
    if revision is not None and revision not in _revisions():
        raise SetupError("The database was written by a newer rerand. Install that version")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "rerand.migrations:")
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]
