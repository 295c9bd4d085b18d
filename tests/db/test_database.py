from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import DBAPIError

from rerand.core.service import open_service
from rerand.db.base import Base
from rerand.db.tables import TABLES
from rerand.errors import SetupError
from rerand.settings import Settings

FROZEN = ["assignments", "draws", "audit_events", "audit_payloads", "subjects", "cohorts"]
FROZEN += ["allocations", "designs", "reference_sets", "reference_blocks", "analysis_results"]


def test_the_migrations_build_what_the_models_describe(idle_site):
    with idle_site.service.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_every_table_is_listed():
    assert sorted(table.__tablename__ for table in TABLES) == sorted(Base.metadata.tables)


def test_triggers_refuse_to_change_the_record(site, trial):
    trial.run()
    for table in FROZEN:
        column = Base.metadata.tables[table].columns.keys()[-1]
        statements = [f"UPDATE {table} SET {column} = {column}", f"DELETE FROM {table}"]
        if site.service.database.embedded:
            statements.append(f"REPLACE INTO {table} SELECT * FROM {table}")
        else:
            statements.append(f"TRUNCATE {table} CASCADE")
        for statement in statements:
            with pytest.raises(DBAPIError, match="append-only"):
                site.sql(statement)


def test_a_wrong_or_missing_key_stops_the_start(idle_site):
    for key in ("another key, also 32 characters long", None):
        with pytest.raises(SetupError, match="RERAND_SECRET_KEY"):
            open_service(replace(idle_site.settings, secret_key=key))
    with pytest.raises(SetupError, match="32 or more"):
        replace(idle_site.settings, secret_key="short")


def test_the_embedded_files_are_private(tmp_path):
    open_service(Settings(tmp_path / "home")).database.engine.dispose()
    modes = {path.name: path.stat().st_mode & 0o777 for path in (tmp_path / "home").iterdir()}
    assert modes == {"rerand.db": 0o600, "rerand.db.witness": 0o600, "secret.key": 0o600}


def test_sqlite_asks_macos_to_flush_the_drives_cache(plain_site):
    assert plain_site.sql("PRAGMA fullfsync") == [(1,)]
    assert plain_site.sql("PRAGMA checkpoint_fullfsync") == [(1,)]


def test_a_newer_database_is_left_alone(idle_site):
    idle_site.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SetupError, match="newer"):
        open_service(idle_site.settings)
