"""The curve orders at Nord Pool, the requests that changed them, and which of the assets' orders go there."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

TIME = sa.DateTime(timezone=True)
CURVE_KEY = ("environment", "area", "portfolio", "market", "gate_closes")


def _columns(kind: sa.types.TypeEngine[Any], *names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _key() -> list[sa.Column[Any]]:
    return _columns(sa.Text(), *CURVE_KEY[:-1], nullable=False) + _columns(
        TIME, CURVE_KEY[-1], nullable=False
    )


def upgrade() -> None:
    for column in _columns(sa.Text(), "portfolio", "environment"):
        op.add_column("orders", column)
    is_placed = sa.text("portfolio IS NOT NULL")
    op.create_index(
        "orders_for_the_exchange",
        "orders",
        list(CURVE_KEY[::-1]),
        sqlite_where=is_placed,
        postgresql_where=is_placed,
    )
    op.create_table(
        "curve_orders",
        *_key(),
        *_columns(sa.Boolean(), "withdrawn", nullable=False),
        *_columns(sa.Text(), "auction_id", "order_id", "standing", "unconfirmed", "checked_for", "lease"),
        *_columns(sa.Text(), "fault", "caution", "result", "difference"),
        *_columns(sa.Double(), "sold_mwh", "bought_mwh"),
        *_columns(TIME, "written_at", "checked_at", "leased_until", "retry_at", "closed_at"),
        sa.PrimaryKeyConstraint(*CURVE_KEY[::-1]),
    )
    op.create_table(
        "exchange_requests",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        *_key(),
        *_columns(sa.Text(), "mark", "method", "path", "body", "shares", nullable=False),
        *_columns(TIME, "sent_at", nullable=False),
        *_columns(sa.Integer(), "status"),
        *_columns(sa.Text(), "answer"),
    )
    op.create_index("exchange_requests_by_mark", "exchange_requests", ["mark"])
    op.create_table(
        "exchange_service",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        *_columns(sa.Text(), "environment", nullable=False),
        *_columns(sa.Boolean(), "has_login", nullable=False),
        *_columns(TIME, "paused_until", "reconciled_at", "reconcile_tried_at"),
        *_columns(sa.Text(), "reconcile_fault"),
    )
