"""How far each asset's meter has been read, and how the calls to Eloverblik have gone."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "meters",
        sa.Column("asset", sa.Text(), primary_key=True),
        sa.Column("points", sa.Text(), nullable=False),
        sa.Column("capacity_mw", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Date(), nullable=False) for name in ("next_day", "history_from", "kept_until")),
        *(sa.Column(name, sa.Date()) for name in ("first_day", "reread_on")),
        *(sa.Column(name, TIME) for name in ("asked_at", "history_failed_at", "failing_since")),
        *(sa.Column(name, sa.Text()) for name in ("fault", "left_out")),
    )
    op.create_table(
        "meter_service",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("calls_s", "token_calls_s", "role")),
        *(sa.Column(name, TIME) for name in ("paused_at", "token_expires_at", "failing_since")),
        *(sa.Column(name, sa.Text()) for name in ("token_fault", "error")),
    )
