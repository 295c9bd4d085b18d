"""Runs inside the transaction that `rerand.db.schema.migrate` has opened."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
