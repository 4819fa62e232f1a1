"""Orders and trades in several markets. An earlier period has one market: the one that its gate stood for."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

TIME = sa.DateTime(timezone=True)


def _columns(kind: sa.types.TypeEngine[Any], *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def upgrade() -> None:
    op.add_column(
        "periods", sa.Column("offer_market", sa.Text(), nullable=False, server_default="continuous")
    )
    for name in ("markets", "reported_trades", "assumed_trades", "market_prices"):
        op.add_column("periods", sa.Column(name, sa.Text()))
    op.execute(
        sa.text(
            "UPDATE periods SET offer_market = 'day_ahead' WHERE EXISTS (SELECT 1 FROM revisions r "
            "WHERE r.asset = periods.asset AND r.number = periods.revision AND r.config LIKE :gate)"
        ).bindparams(gate='%"gate":"day_ahead"%')
    )
    op.create_table(
        "orders",
        *_columns(sa.Text(), "asset", "market", "origin", "area", "rests_on", "warnings"),
        *_columns(TIME, "delivery_start", "made_at"),
        *_columns(sa.Integer(), "order_number", "revision"),
        *_columns(sa.Boolean(), "paper"),
        *_columns(sa.Double(), "position_mwh", "target_mwh", "volume_mwh", "volume_below_limit_mwh"),
        *_columns(sa.Double(), "limit_price", "max_buy_price", "min_sell_price", nullable=True),
        *_columns(sa.Double(), "forecast_mwh", "day_ahead_price", nullable=True),
        *_columns(TIME, "gate_closes", nullable=True),
        *_columns(sa.Integer(), "offer_number", nullable=True),
        *_columns(sa.Text(), "forecast_source", "message_id", "room_mwh", "request", nullable=True),
        sa.PrimaryKeyConstraint("asset", "delivery_start", "market", "order_number"),
    )
    op.create_table(
        "trades",
        *_columns(sa.Text(), "asset", "id", "market", "actor"),
        *_columns(TIME, "delivery_start", "delivery_end", "recorded_at"),
        *_columns(sa.Double(), "volume_mwh"),
        *_columns(sa.Double(), "price", nullable=True),
        *_columns(sa.Boolean(), "paper", "cancelled"),
        sa.PrimaryKeyConstraint("asset", "id", "cancelled"),
    )
    op.create_index("trades_by_delivery", "trades", ["asset", "delivery_start"])
