"""Large uploads, whose values are stored in steps and count only once all are there."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("farm_values", sa.Column("upload", sa.BigInteger()))
    op.create_table(
        "uploads",
        sa.Column("id", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("staged_values", sa.BigInteger(), nullable=False),
        sa.Column("active_at_s", sa.BigInteger(), nullable=False),
        sa.Column("dropped", sa.Boolean(), nullable=False),
        sa.Column("received_at_s", sa.BigInteger()),
    )
