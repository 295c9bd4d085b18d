"""Alembic migrations. `rerand migrate` runs them."""
