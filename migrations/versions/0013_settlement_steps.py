"""The settling that a stored upload has yet to do."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_table(
        "settlement_steps",
        sa.Column("asset", sa.Text(), primary_key=True),
        sa.Column("first_s", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("queued_at_s", sa.BigInteger(), nullable=False),
        sa.Column("entries", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text()),
    )
