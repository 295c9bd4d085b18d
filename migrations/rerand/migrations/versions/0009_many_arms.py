"""An assignment says how many arms its trial has. Every earlier trial has two."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    arm_count = sa.Column("arm_count", sa.Integer(), nullable=False, server_default="2")
    op.add_column("assignments", arm_count)
