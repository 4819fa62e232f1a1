"""The service's tables. A change here needs a new migration; the row classes say what the columns mean."""

from typing import get_type_hints

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    Index,
    Integer,
    PrimaryKeyConstraint,
    Table,
    Text,
    false,
    text,
)

from app.ledger.money import Sums
from windbid.history.tables import Json, Serial, UtcTime, optional, required
from windbid.history.tables import metadata as metadata  # noqa: PLC0414 - from here, it holds every table


def _index_where(name: str, condition: str, *columns: str) -> Index:
    return Index(name, *columns, sqlite_where=text(condition), postgresql_where=text(condition))


farm_values = Table(
    "farm_values",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "asset", "quantity"),
    *required(BigInteger, "start_s"),
    *required(Double, "energy_mwh"),
    *required(BigInteger, "received_at_s"),
    *optional(BigInteger, "upload"),
    Index("farm_values_by_start", "asset", "start_s"),
)

uploads = Table(
    "uploads",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    *required(Text, "asset"),
    *required(BigInteger, "first_s", "last_s", "staged_values", "active_at_s"),
    *required(Boolean, "dropped"),
    *optional(BigInteger, "received_at_s"),
)

settlement_steps = Table(
    "settlement_steps",
    metadata,
    Column("asset", Text, primary_key=True),
    Column("first_s", BigInteger, primary_key=True, autoincrement=False),
    *required(BigInteger, "queued_at_s"),
    *required(Json, "entries"),
    *optional(Json, "actor"),
)

meters = Table(
    "meters",
    metadata,
    Column("asset", Text, primary_key=True),
    *required(Json, "points"),
    *required(Double, "capacity_mw"),
    *required(Date, "next_day", "history_from", "kept_until"),
    *optional(Date, "first_day", "reread_on"),
    *optional(UtcTime, "asked_at", "history_failed_at", "failing_since"),
    *optional(Text, "fault", "left_out"),
)

meter_service = Table(
    "meter_service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *required(Json, "calls_s", "token_calls_s"),
    *required(Text, "role"),
    *optional(UtcTime, "paused_at", "token_expires_at", "failing_since"),
    *optional(Text, "token_fault", "error"),
)

assets = Table(
    "assets",
    metadata,
    Column("id", Text, primary_key=True),
    *required(Text, "config", "model"),
    *required(Integer, "revision", "model_version", "cycle_number"),
    *required(Boolean, "paused", "scheduled", "has_uploads"),
    *optional(Json, "cold", "loss_stops", "last_prices"),
    *optional(UtcTime, "booked_from", "booked_until", "last_priced", "cycled_at", "failed_at"),
    *optional(BigInteger, "market_seen_id"),
    *optional(Text, "declared", "cycle_error"),
    *optional(UtcTime, "closed_from", "closed_until", "behind_from"),
    Column("advised", Boolean, nullable=False, server_default=false()),
    Column("archived", Boolean, nullable=False, server_default=false()),
)

revisions = Table(
    "revisions",
    metadata,
    *required(Text, "asset"),
    *required(Integer, "number", "model_version"),
    *required(UtcTime, "at"),
    *required(Text, "kind", "config", "model"),
    *optional(UtcTime, "restored_to"),
    *optional(Json, "warmed"),
    PrimaryKeyConstraint("asset", "number"),
)

periods = Table(
    "periods",
    metadata,
    *required(Text, "asset"),
    *required(UtcTime, "delivery_start", "offered_at"),
    *required(Integer, "minutes", "offer_number", "revision", "model_version", "corrections"),
    *required(Text, "status", "origin", "rule"),
    *required(Double, "capacity_mwh", "fee_eur_per_mwh", "offer_mwh"),
    *required(Boolean, "curtailed", "in_outage", "awaits_market"),
    *optional(Boolean, "confirmed"),
    *optional(Text, "market_area", "paper_technology", "message_id"),
    *optional(Double, "forecast_mwh", "production_mwh"),
    *optional(Double, "deviation_cost_eur", "forecast_cost_eur", "revenue_eur"),
    *optional(UtcTime, "production_at", "prices_at", "settled_at"),
    *optional(Integer, "settled_version", "learned_revision"),
    *required(Json, "warnings"),
    *optional(Json, "request", "given_prices", "lesson", "intervals", "basis"),
    *optional(Double, "sold_mwh", "given_sold_mwh", "traded_price", "corrections_eur"),
    *optional(Double, "limit_price", "auction_price"),
    Column("stopped", Boolean, nullable=False, server_default=false()),
    *optional(Json, "offered_terms", "markets", "reported_trades", "assumed_trades", "market_prices"),
    Column("offer_market", Text, nullable=False, server_default="continuous"),
    PrimaryKeyConstraint("asset", "delivery_start"),
    _index_where("periods_awaiting_market", "awaits_market", "asset", "delivery_start"),
    _index_where("periods_with_given_prices", "given_prices IS NOT NULL", "asset", "delivery_start"),
    _index_where("periods_unsettled", "settled_at IS NULL", "asset", "delivery_start"),
    _index_where("periods_missed", "status IN ('missed', 'no_data')", "delivery_start"),
)

_CURVE_KEY = ("gate_closes", "market", "portfolio", "area", "environment")

orders = Table(
    "orders",
    metadata,
    *required(Text, "asset", "market", "origin", "area"),
    *required(UtcTime, "delivery_start", "made_at"),
    *required(Integer, "order_number", "revision"),
    *required(Boolean, "paper"),
    *required(Double, "position_mwh", "target_mwh", "volume_mwh", "volume_below_limit_mwh"),
    *required(Json, "rests_on", "warnings"),
    *optional(Double, "limit_price", "max_buy_price", "min_sell_price", "forecast_mwh", "day_ahead_price"),
    *optional(UtcTime, "gate_closes"),
    *optional(Integer, "offer_number"),
    *optional(Text, "forecast_source", "message_id"),
    *optional(Json, "room_mwh", "request"),
    *optional(Text, "portfolio", "environment"),
    PrimaryKeyConstraint("asset", "delivery_start", "market", "order_number"),
    _index_where("orders_idle", "(forecast_mwh IS NULL OR room_mwh IS NOT NULL)", "delivery_start"),
    _index_where("orders_for_the_exchange", "portfolio IS NOT NULL", *_CURVE_KEY),
)

curve_orders = Table(
    "curve_orders",
    metadata,
    *required(Text, "environment", "area", "portfolio", "market"),
    *required(UtcTime, "gate_closes"),
    *required(Boolean, "withdrawn"),
    *optional(
        Text, "auction_id", "order_id", "checked_for", "lease", "fault", "caution", "result", "difference"
    ),
    *optional(Json, "standing", "unconfirmed", "others_quarters_s"),
    *optional(Double, "sold_mwh", "bought_mwh"),
    *optional(UtcTime, "written_at", "checked_at", "leased_until", "retry_at", "closed_at"),
    PrimaryKeyConstraint(*_CURVE_KEY),
)

exchange_requests = Table(
    "exchange_requests",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "environment", "area", "portfolio", "market", "mark", "method", "path", "body"),
    *required(UtcTime, "gate_closes", "sent_at"),
    *required(Json, "shares"),
    *optional(Integer, "status"),
    *optional(Text, "answer"),
    Index("exchange_requests_by_mark", "mark"),
)

exchange_service = Table(
    "exchange_service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *required(Text, "environment"),
    *required(Boolean, "has_login"),
    *optional(UtcTime, "paused_until", "reconciled_at", "reconcile_tried_at"),
    *optional(Text, "reconcile_fault"),
)

trades = Table(
    "trades",
    metadata,
    *required(Text, "asset", "id", "market", "actor"),
    *required(UtcTime, "delivery_start", "delivery_end", "recorded_at"),
    *required(Double, "volume_mwh"),
    *optional(Double, "price"),
    *required(Boolean, "paper", "cancelled"),
    PrimaryKeyConstraint("asset", "id", "cancelled"),
    Index("trades_by_delivery", "asset", "delivery_start"),
)

superseded = Table(
    "superseded",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "asset", "cause"),
    *required(UtcTime, "delivery_start", "at"),
    *required(Json, "period"),
    Index("superseded_by_period", "asset", "delivery_start"),
)

totals = Table(
    "totals",
    metadata,
    *required(Text, "asset", "grain", "strategy"),
    *required(Date, "day"),
    *required(Boolean, "paper"),
    *(
        Column(name, Integer if kind is int else Double, nullable=False)
        for name, kind in get_type_hints(Sums).items()
        if name != "stand_in_periods"
    ),
    Column("stand_in_periods", Integer, nullable=False, server_default="0"),
    *optional(Json, "weights"),
    PrimaryKeyConstraint("asset", "grain", "day", "strategy", "paper"),
)

advice = Table(
    "advice",
    metadata,
    *required(Text, "asset", "action", "reason"),
    *required(BigInteger, "start_s"),
    *required(UtcTime, "given_at"),
    *required(Integer, "advice_number"),
    *optional(Double, "price"),
    *optional(Text, "warning", "sent_action", "message_id"),
    PrimaryKeyConstraint("asset", "start_s"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Text, primary_key=True),
    *required(Text, "kind", "state", "body"),
    *required(UtcTime, "created_at", "deadline", "next_attempt_at"),
    *required(Integer, "attempts"),
    *optional(UtcTime, "delivered_at"),
    *optional(Text, "asset", "error"),
    *optional(BigInteger, "start_s"),
    *optional(UtcTime, "attempted_at"),
    Column("unanswered", Boolean, nullable=False, server_default=false()),
    Index("outbox_by_state", "state", "deadline"),
    Index("outbox_by_period", "asset", "start_s"),
    _index_where("outbox_advice", "kind = 'advice'", "asset", "deadline"),
)

actions = Table(
    "actions",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(UtcTime, "at"),
    *required(Text, "actor", "kind"),
    *optional(Text, "asset", "reason"),
    *required(Json, "details"),
    Index("actions_by_asset", "asset", "id"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "kind", "subject", "message"),
    *required(UtcTime, "started_at"),
    *optional(UtcTime, "cleared_at"),
    *optional(Text, "asset"),
    _index_where("alerts_active", "cleared_at IS NULL", "kind", "subject"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    *required(Text, "digest"),
    *required(Boolean, "can_write"),
    *optional(Json, "assets"),
    *required(UtcTime, "created_at"),
    *optional(UtcTime, "revoked_at"),
)


forecast_models = Table(
    "forecast_models",
    metadata,
    Column("asset", Text, primary_key=True),
    *required(Text, "place"),
    *required(Double, "capacity_mw"),
    *required(UtcTime, "tried_at"),
    *required(Integer, "runs", "learned_hours"),
    *required(Boolean, "lacks_runs"),
    *optional(BigInteger, "first_reading_s", "last_reading_s"),
    *optional(UtcTime, "fitted_at"),
    *optional(Text, "error", "model"),
)

forecast_issues = Table(
    "forecast_issues",
    metadata,
    *required(Text, "asset"),
    *required(BigInteger, "known_at_s", "run_s", "first_s"),
    *required(Text, "place"),
    *required(Boolean, "is_learned"),
    *required(Json, "hours_pct"),
    *optional(Text, "lacks"),
    PrimaryKeyConstraint("asset", "known_at_s"),
)
