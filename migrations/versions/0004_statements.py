"""Each month's sums for the statement, filled from the ledger; and archived assets.

The arithmetic is written out here, since a migration must not change when the application does.
"""

from collections import defaultdict
from datetime import UTC, date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import orjson
import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

DENMARK = ZoneInfo("Europe/Copenhagen")
TIME = sa.DateTime(timezone=True)
COUNTS = (
    "periods",
    "unsold_periods",
    "unpriced_periods",
    "unconfirmed_periods",
    "day_ahead_periods",
    "corrections",
)
ENERGIES = ("sold_mwh", "production_mwh", "unconfirmed_mwh")
MONEY = ("sales_eur", "fees_eur", "revenue_eur", "gain_eur", "corrections_eur", "unconfirmed_revenue_eur")

SETTLED = sa.text(
    "SELECT delivery_start, paper_technology, coalesce(sold_mwh, offer_mwh) AS sold_mwh, production_mwh, "
    "intervals, traded_price, given_prices, fee_eur_per_mwh, revenue_eur, forecast_cost_eur, deviation_cost_eur, "
    "status, offer_mwh, confirmed, corrections, corrections_eur "
    "FROM periods WHERE asset = :asset AND settled_at IS NOT NULL"
).columns(delivery_start=TIME, confirmed=sa.Boolean)
CORRECTED = sa.text(
    "SELECT delivery_start, period FROM superseded WHERE asset = :asset AND cause = 'corrected' ORDER BY id"
).columns(delivery_start=TIME)
NOTE_CORRECTED = sa.text(
    "UPDATE periods SET corrections_eur = coalesce(revenue_eur, 0) - :first_eur "
    "WHERE asset = :asset AND delivery_start = :start"
).bindparams(sa.bindparam("start", type_=TIME))


def upgrade() -> None:
    op.add_column("assets", sa.Column("archived", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("periods", sa.Column("corrections_eur", sa.Double()))
    unsettled = sa.text("settled_at IS NULL")
    op.create_index(
        "periods_unsettled",
        "periods",
        ["asset", "delivery_start"],
        sqlite_where=unsettled,
        postgresql_where=unsettled,
    )
    accounts = op.create_table(
        "accounts",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("month", sa.Date(), nullable=False),
        sa.Column("paper", sa.Boolean(), nullable=False),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in COUNTS),
        *(sa.Column(name, sa.Double(), nullable=False) for name in (*ENERGIES, *MONEY)),
        sa.PrimaryKeyConstraint("asset", "month", "paper"),
    )
    connection = op.get_bind()
    for asset in connection.scalars(sa.text("SELECT id FROM assets")).all():
        _note_corrections(connection, asset)
        if rows := _accounts(connection, asset):
            connection.execute(accounts.insert(), rows)


def _note_corrections(connection: sa.Connection, asset: str) -> None:
    first_eur: dict[datetime, float] = {}
    for start, saved in connection.execute(
        CORRECTED, {"asset": asset}, execution_options={"yield_per": 1000}
    ):
        if (before := orjson.loads(saved))["settled_at"] is not None:
            first_eur.setdefault(start, before["revenue_eur"] or 0.0)
    if first_eur:
        rows = [{"asset": asset, "start": start, "first_eur": eur} for start, eur in first_eur.items()]
        connection.execute(NOTE_CORRECTED, rows)


def _accounts(connection: sa.Connection, asset: str) -> list[dict[str, Any]]:
    sums: dict[tuple[date, bool], dict[str, float]] = defaultdict(lambda: defaultdict(int))
    for period in connection.execute(SETTLED, {"asset": asset}, execution_options={"yield_per": 1000}):
        start = period.delivery_start.replace(tzinfo=period.delivery_start.tzinfo or UTC)
        account = sums[start.astimezone(DENMARK).date().replace(day=1), period.paper_technology is not None]
        for name, amount in _amounts(period).items():
            account[name] += amount
    return [
        {"asset": asset, "month": month, "paper": paper, **account}
        for (month, paper), account in sums.items()
    ]


def _amounts(period: sa.Row[Any]) -> dict[str, float]:
    is_unconfirmed, revenue_eur = period.confirmed is False, period.revenue_eur or 0.0
    sales_eur = fees_eur = 0.0
    if period.revenue_eur is not None:
        intervals = orjson.loads(period.intervals)
        share_mwh = period.sold_mwh / len(intervals)
        for produced_mwh, forward_price, *_ in intervals:
            sales_eur += share_mwh * (forward_price if period.traded_price is None else period.traded_price)
            fees_eur += period.fee_eur_per_mwh * abs(produced_mwh - share_mwh)
    return {
        "periods": 1,
        "unsold_periods": period.sold_mwh == 0 and (period.status != "offered" or period.offer_mwh != 0),
        "unpriced_periods": period.revenue_eur is None,
        "day_ahead_periods": period.given_prices is None and period.traded_price is None,
        "unconfirmed_periods": is_unconfirmed,
        "corrections": period.corrections,
        "sold_mwh": period.sold_mwh,
        "production_mwh": period.production_mwh,
        "unconfirmed_mwh": period.sold_mwh * is_unconfirmed,
        "sales_eur": sales_eur,
        "fees_eur": fees_eur,
        "revenue_eur": revenue_eur,
        "gain_eur": period.forecast_cost_eur - period.deviation_cost_eur,
        "corrections_eur": period.corrections_eur or 0.0,
        "unconfirmed_revenue_eur": revenue_eur * is_unconfirmed,
    }
