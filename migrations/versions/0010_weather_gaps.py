"""Weather runs with gaps are asked for again, and a forecast records what its run lacked."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

NEEDED_HOURS, BRIDGED_HOURS = 54, 2


def upgrade() -> None:
    op.add_column("weather_runs", sa.Column("retry_at_s", sa.BigInteger()))
    op.add_column("weather_runs", sa.Column("tries", sa.Integer(), nullable=False, server_default="1"))
    op.create_index("weather_runs_by_retry", "weather_runs", ["retry_at_s"])
    op.add_column("forecast_issues", sa.Column("lacks", sa.Text()))
    _mark_stored_gaps()


def _mark_stored_gaps() -> None:
    """Make the runs that were stored as nulls or zeros due at once."""
    runs = sa.table("weather_runs", *map(sa.column, ("place", "start_s", "wind", "retry_at_s")))
    is_suspect = runs.c.wind.contains("null") | runs.c.wind.contains("0.0,0.0,0.0")
    connection = op.get_bind()
    for place in connection.scalars(sa.select(runs.c.place).distinct()).all():
        suspects = sa.select(runs.c.start_s, runs.c.wind).where(runs.c.place == place, is_suspect)
        starts_s = [
            start_s
            for start_s, wind in connection.execute(suspects).all()
            if sum(not speed for speed in json.loads(wind)[1][:NEEDED_HOURS]) > BRIDGED_HOURS
        ]
        if starts_s:
            is_gap = (runs.c.place == place) & runs.c.start_s.in_(starts_s)
            connection.execute(runs.update().where(is_gap).values(retry_at_s=0))
