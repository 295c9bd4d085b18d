"""Triggers that make a table append-only, whatever the application does."""

from collections.abc import Iterator
from contextlib import contextmanager

from alembic import op
from sqlalchemy import text


def append_only(*tables: str) -> None:
    if op.get_bind().dialect.name == "sqlite":
        for table in tables:
            for change in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
                )
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ "
        "BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', "
        "ERRCODE = 'integrity_constraint_violation'; END $$"
    )
    for table in tables:
        op.execute(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )


@contextmanager
def updatable(table: str) -> Iterator[None]:
    """For a migration that works out a derived column again, inside its own transaction."""
    connection = op.get_bind()
    if connection.dialect.name == "sqlite":
        name = f"{table}_no_update"
        query = text("SELECT sql FROM sqlite_master WHERE name = :name")
        creation = connection.execute(query, {"name": name}).scalar_one()
        op.execute(f"DROP TRIGGER {name}")
        yield
        op.execute(creation)
        return
    op.execute(f"ALTER TABLE {table} DISABLE TRIGGER {table}_append_only")
    yield
    op.execute(f"ALTER TABLE {table} ENABLE TRIGGER {table}_append_only")
