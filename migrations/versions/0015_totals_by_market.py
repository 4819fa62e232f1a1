"""The totals gain each month's trades by market, and count the periods whose money rests on a stand-in price.

A released period has one trade, in its `offer_market`. No stored figure changes.
"""

from collections import Counter, defaultdict
from datetime import UTC, date
from typing import Any
from zoneinfo import ZoneInfo

import orjson
import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

DENMARK = ZoneInfo("Europe/Copenhagen")
KEY = ("asset", "grain", "day", "strategy", "paper")
SETTLED = sa.text(
    "SELECT delivery_start, paper_technology, offer_market, coalesce(sold_mwh, offer_mwh) AS sold_mwh, intervals, "
    "traded_price, given_prices, basis FROM periods WHERE asset = :asset AND intervals IS NOT NULL"
).columns(delivery_start=sa.DateTime(timezone=True))

Key = tuple[str, str, date, str, bool]


def upgrade() -> None:
    op.add_column("totals", sa.Column("stand_in_periods", sa.Integer(), nullable=False, server_default="0"))
    connection = op.get_bind()
    totals = sa.Table("totals", sa.MetaData(), autoload_with=connection)
    zero = {column.name: 0 for column in totals.c if column.name not in {*KEY, "weights"}}
    count = totals.update().where(*(totals.c[name] == sa.bindparam(f"its_{name}") for name in KEY))
    for asset in connection.scalars(sa.select(totals.c.asset).distinct()).all():
        stand_ins, sales = _sum_ledger(connection, asset)
        counts = [
            {f"its_{name}": part for name, part in zip(KEY, key, strict=True)} | {"stand_in_periods": periods}
            for key, periods in stand_ins.items()
        ]
        rows = [dict(zip(KEY, key, strict=True)) | zero | figures for key, figures in sales.items()]
        if counts:
            connection.execute(count, counts)
        if rows:
            connection.execute(totals.insert(), rows)
    is_idle = sa.text("(forecast_mwh IS NULL OR room_mwh IS NOT NULL)")
    op.create_index(
        "orders_idle", "orders", ["delivery_start"], sqlite_where=is_idle, postgresql_where=is_idle
    )


def _sum_ledger(connection: sa.Connection, asset: str) -> tuple[Counter[Key], dict[Key, dict[str, Any]]]:
    """Return the count of stand-in periods for each stored total, and the new totals by market."""
    stand_ins: Counter[Key] = Counter()
    sales: dict[Key, dict[str, Any]] = defaultdict(lambda: defaultdict(int))
    for period in connection.execute(SETTLED, {"asset": asset}, execution_options={"yield_per": 1000}):
        start, paper = period.delivery_start, period.paper_technology is not None
        day = start.replace(tzinfo=start.tzinfo or UTC).astimezone(DENMARK).date()
        has_own_price = period.given_prices is not None or period.traded_price is not None
        stands_in = period.offer_market != "day_ahead" and not has_own_price
        if stands_in:
            labels = ["traded", *(orjson.loads(period.basis)["candidates_mwh"] if period.basis else ())]
            spans = (("day", day), ("month", day.replace(day=1)))
            stand_ins.update((asset, *span, label, paper) for span in spans for label in labels)
        if period.sold_mwh:
            figures = sales[asset, "market_month", day.replace(day=1), period.offer_market, paper]
            figures["periods"] += 1
            figures["stand_in_periods"] += stands_in
            figures["offer_mwh"] += period.sold_mwh
            forward = [interval[1] for interval in orjson.loads(period.intervals)]
            if None not in forward:
                price = sum(forward) / len(forward) if period.traded_price is None else period.traded_price
                figures["sales_eur"] += period.sold_mwh * price
    return stand_ins, sales
