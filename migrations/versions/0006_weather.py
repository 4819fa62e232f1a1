"""Weather runs, the calls made for them, and each farm's forecast model and forecasts."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "weather_service",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        *(sa.Column(name, TIME) for name in ("calling_until", "blocked_until", "history_blocked_until")),
        *(sa.Column(name, sa.Text()) for name in ("error", "history_error", "calls")),
    )
    op.create_table(
        "weather_runs",
        sa.Column("place", sa.Text(), primary_key=True),
        sa.Column("start_s", sa.BigInteger(), primary_key=True),
        sa.Column("known_at_s", sa.BigInteger(), nullable=False),
        sa.Column("wind", sa.Text(), nullable=False),
    )
    op.create_index("weather_runs_by_start", "weather_runs", ["start_s", "place"])
    op.create_table(
        "forecast_models",
        sa.Column("asset", sa.Text(), primary_key=True),
        sa.Column("place", sa.Text(), nullable=False),
        sa.Column("capacity_mw", sa.Double(), nullable=False),
        sa.Column("tried_at", TIME, nullable=False),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("runs", "learned_hours")),
        sa.Column("lacks_runs", sa.Boolean(), nullable=False),
        *(sa.Column(name, sa.BigInteger()) for name in ("first_reading_s", "last_reading_s")),
        sa.Column("fitted_at", TIME),
        *(sa.Column(name, sa.Text()) for name in ("error", "model")),
    )
    op.create_table(
        "forecast_issues",
        sa.Column("asset", sa.Text(), primary_key=True),
        sa.Column("known_at_s", sa.BigInteger(), primary_key=True),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("run_s", "first_s")),
        sa.Column("place", sa.Text(), nullable=False),
        sa.Column("is_learned", sa.Boolean(), nullable=False),
        sa.Column("hours_pct", sa.Text(), nullable=False),
    )
