"""One record of what was read from Energinet: each feed's coverage and backfill become rows of `fetched_spans`."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

TIME = sa.DateTime(timezone=True)
NO_END_S = 2**37
MOVED = ("covered_from", "owed_from", "owed_until", "owed_since")


def _epoch_s(moment: datetime) -> int:
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())  # SQLite drops the zone


def upgrade() -> None:
    op.add_column("fetched_spans", sa.Column("state", sa.Text(), nullable=False, server_default="final"))
    op.add_column("fetched_spans", sa.Column("asked_at", TIME))
    feeds = sa.table("feeds", sa.column("dataset"), *(sa.column(name, TIME) for name in MOVED))
    names = ("dataset", "state", "first_s", "end_s")
    spans = sa.table("fetched_spans", *map(sa.column, names), sa.column("asked_at", TIME))
    stored = op.get_bind().execute(sa.select(feeds).order_by(feeds.c.dataset)).all()
    for dataset, covered_from, first, end, asked_at in stored:
        if covered_from:
            op.execute(spans.insert().values((dataset, "followed", _epoch_s(covered_from), NO_END_S, None)))
        if first and end:
            op.execute(spans.insert().values((dataset, "due", _epoch_s(first), _epoch_s(end), asked_at)))
    for name in MOVED:
        op.drop_column("feeds", name)
