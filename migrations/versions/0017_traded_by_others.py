"""The quarters of an auction in which another's curve order traded in Windbid's place."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.add_column("curve_orders", sa.Column("others_quarters_s", sa.Text(), nullable=True))
