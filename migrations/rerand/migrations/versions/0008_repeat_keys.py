"""The keys that find likely repeats pass over look-alike characters. No id changes."""

import sqlalchemy as sa
from alembic import op

from rerand.look_alikes import repeat_key
from rerand.migrations.triggers import updatable

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    _rewrite("registrations", _outdated("registrations"))
    if outdated := _outdated("subjects"):
        with updatable("subjects"):
            _rewrite("subjects", outdated)


def _outdated(table: str) -> list[dict[str, object]]:
    rows = op.get_bind().execute(sa.text(f"SELECT trial_id, label, key FROM {table}"))
    return [
        {"trial": trial, "label": label, "old": old, "new": repeat_key(label)}
        for trial, label, old in rows
        if repeat_key(label) != old
    ]


def _rewrite(table: str, outdated: list[dict[str, object]]) -> None:
    if outdated:
        where = "trial_id = :trial AND key = :old AND label = :label"
        op.get_bind().execute(sa.text(f"UPDATE {table} SET key = :new WHERE {where}"), outdated)
