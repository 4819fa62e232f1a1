"""The schema. A change here needs a new migration; the row classes say what the columns mean."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    Index,
    Integer,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    false,
    text,
)

from windbid.history.columns import Json, Serial, UtcTime

metadata = MetaData()


def _required(kind: Any, *names: str) -> list[Column[Any]]:  # noqa: ANN401 - any column type
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:  # noqa: ANN401 - any column type
    return [Column(name, kind) for name in names]


def _index_where(name: str, condition: str, *columns: str) -> Index:
    return Index(name, *columns, sqlite_where=text(condition), postgresql_where=text(condition))


service = Table(
    "service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *_required(Boolean, "paused", "has_webhook"),
    *_required(Integer, "cycle_number"),
    *_optional(UtcTime, "cycle_started_at", "cycle_finished_at", "pulling_until"),
    *_required(Text, "market_epoch"),
    *_optional(UtcTime, "jumped_from", "jumped_to", "set_back_from", "set_back_to"),
)

feeds = Table(
    "feeds",
    metadata,
    Column("dataset", Text, primary_key=True),
    *_optional(UtcTime, "covered_from", "attempted_at", "succeeded_at", "blocked_until", "newest_start"),
    *_optional(Text, "error"),
    *_optional(UtcTime, "owed_from", "owed_until", "owed_since"),
)

market_values = Table(
    "market_values",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(Text, "quantity", "area"),
    *_required(BigInteger, "start_s"),
    *_required(Integer, "minutes"),
    *_required(Double, "value"),
    *_required(BigInteger, "known_at_s"),
    Index("market_values_by_start", "quantity", "area", "start_s"),
)

fetched_spans = Table(
    "fetched_spans",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(Text, "dataset"),
    *_required(BigInteger, "first_s", "end_s"),
)

farm_values = Table(
    "farm_values",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(Text, "asset", "quantity"),
    *_required(BigInteger, "start_s"),
    *_required(Double, "energy_mwh"),
    *_required(BigInteger, "received_at_s"),
    *_optional(BigInteger, "upload"),
    Index("farm_values_by_start", "asset", "start_s"),
)

uploads = Table(
    "uploads",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    *_required(Text, "asset"),
    *_required(BigInteger, "first_s", "last_s", "staged_values", "active_at_s"),
    *_required(Boolean, "dropped"),
    *_optional(BigInteger, "received_at_s"),
)

meters = Table(
    "meters",
    metadata,
    Column("asset", Text, primary_key=True),
    *_required(Json, "points"),
    *_required(Double, "capacity_mw"),
    *_required(Date, "next_day", "history_from", "kept_until"),
    *_optional(Date, "first_day", "reread_on"),
    *_optional(UtcTime, "asked_at", "history_failed_at", "failing_since"),
    *_optional(Text, "fault", "left_out"),
)

meter_service = Table(
    "meter_service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *_required(Json, "calls_s", "token_calls_s"),
    *_required(Text, "role"),
    *_optional(UtcTime, "paused_at", "token_expires_at", "failing_since"),
    *_optional(Text, "token_fault", "error"),
)

assets = Table(
    "assets",
    metadata,
    Column("id", Text, primary_key=True),
    *_required(Text, "config", "model"),
    *_required(Integer, "revision", "model_version", "cycle_number"),
    *_required(Boolean, "paused", "scheduled", "has_uploads"),
    *_optional(Json, "cold", "loss_stops", "last_prices"),
    *_optional(UtcTime, "booked_from", "booked_until", "last_priced", "cycled_at", "failed_at"),
    *_optional(BigInteger, "market_seen_id"),
    *_optional(Text, "declared", "cycle_error"),
    *_optional(UtcTime, "closed_from", "closed_until", "behind_from"),
    Column("advised", Boolean, nullable=False, server_default=false()),
    Column("archived", Boolean, nullable=False, server_default=false()),
)

revisions = Table(
    "revisions",
    metadata,
    *_required(Text, "asset"),
    *_required(Integer, "number", "model_version"),
    *_required(UtcTime, "at"),
    *_required(Text, "kind", "config", "model"),
    *_optional(UtcTime, "restored_to"),
    *_optional(Json, "warmed"),
    PrimaryKeyConstraint("asset", "number"),
)

periods = Table(
    "periods",
    metadata,
    *_required(Text, "asset"),
    *_required(UtcTime, "delivery_start", "offered_at"),
    *_required(Integer, "minutes", "offer_number", "revision", "model_version", "corrections"),
    *_required(Text, "status", "origin", "rule"),
    *_required(Double, "capacity_mwh", "fee_eur_per_mwh", "offer_mwh"),
    *_required(Boolean, "curtailed", "in_outage", "awaits_market"),
    *_optional(Boolean, "confirmed"),
    *_optional(Text, "market_area", "paper_technology", "message_id"),
    *_optional(Double, "forecast_mwh", "production_mwh"),
    *_optional(Double, "deviation_cost_eur", "forecast_cost_eur", "revenue_eur"),
    *_optional(UtcTime, "production_at", "prices_at", "settled_at"),
    *_optional(Integer, "settled_version", "learned_revision"),
    *_required(Json, "warnings"),
    *_optional(Json, "request", "given_prices", "lesson", "intervals", "basis"),
    *_optional(Double, "sold_mwh", "given_sold_mwh", "traded_price", "corrections_eur"),
    *_optional(Double, "limit_price", "auction_price"),
    Column("stopped", Boolean, nullable=False, server_default=false()),
    *_optional(Json, "offered_terms"),
    PrimaryKeyConstraint("asset", "delivery_start"),
    _index_where("periods_awaiting_market", "awaits_market", "asset", "delivery_start"),
    _index_where("periods_with_given_prices", "given_prices IS NOT NULL", "asset", "delivery_start"),
    _index_where("periods_unsettled", "settled_at IS NULL", "asset", "delivery_start"),
    _index_where("periods_missed", "status IN ('missed', 'no_data')", "delivery_start"),
)

superseded = Table(
    "superseded",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(Text, "asset", "cause"),
    *_required(UtcTime, "delivery_start", "at"),
    *_required(Json, "period"),
    Index("superseded_by_period", "asset", "delivery_start"),
)

totals = Table(
    "totals",
    metadata,
    *_required(Text, "asset", "grain", "strategy"),
    *_required(Date, "day"),
    *_required(Integer, "periods", "unsold_periods", "unconfirmed_periods", "unpriced_periods"),
    *_required(Double, "production_mwh", "offer_mwh", "forecast_mwh", "imbalance_mwh", "revenue_eur"),
    *_required(Double, "deviation_cost_eur", "forecast_cost_eur"),
    *_required(Double, "penalty_cost_eur", "forecast_penalty_cost_eur"),
    *_optional(Json, "weights"),
    PrimaryKeyConstraint("asset", "grain", "day", "strategy"),
)

accounts = Table(
    "accounts",
    metadata,
    *_required(Text, "asset"),
    *_required(Date, "month"),
    *_required(Boolean, "paper"),
    *_required(Integer, "periods", "unsold_periods", "unpriced_periods", "unconfirmed_periods"),
    *_required(Integer, "day_ahead_periods", "corrections"),
    *_required(Double, "sold_mwh", "production_mwh", "unconfirmed_mwh", "sales_eur", "fees_eur"),
    *_required(Double, "revenue_eur", "gain_eur", "corrections_eur", "unconfirmed_revenue_eur"),
    PrimaryKeyConstraint("asset", "month", "paper"),
)

advice = Table(
    "advice",
    metadata,
    *_required(Text, "asset", "action", "reason"),
    *_required(BigInteger, "start_s"),
    *_required(UtcTime, "given_at"),
    *_required(Integer, "advice_number"),
    *_optional(Double, "price"),
    *_optional(Text, "warning", "sent_action", "message_id"),
    PrimaryKeyConstraint("asset", "start_s"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Text, primary_key=True),
    *_required(Text, "kind", "state", "body"),
    *_required(UtcTime, "created_at", "deadline", "next_attempt_at"),
    *_required(Integer, "attempts"),
    *_optional(UtcTime, "delivered_at"),
    *_optional(Text, "asset", "error"),
    *_optional(BigInteger, "start_s"),
    *_optional(UtcTime, "attempted_at"),
    Column("unanswered", Boolean, nullable=False, server_default=false()),
    Index("outbox_by_state", "state", "deadline"),
    Index("outbox_by_period", "asset", "start_s"),
    _index_where("outbox_advice", "kind = 'advice'", "asset", "deadline"),
)

actions = Table(
    "actions",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(UtcTime, "at"),
    *_required(Text, "actor", "kind"),
    *_optional(Text, "asset", "reason"),
    *_required(Json, "details"),
    Index("actions_by_asset", "asset", "id"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", Serial, primary_key=True),
    *_required(Text, "kind", "subject", "message"),
    *_required(UtcTime, "started_at"),
    *_optional(UtcTime, "cleared_at"),
    *_optional(Text, "asset"),
    _index_where("alerts_active", "cleared_at IS NULL", "kind", "subject"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    *_required(Text, "digest"),
    *_required(Boolean, "can_write"),
    *_optional(Json, "assets"),
    *_required(UtcTime, "created_at"),
    *_optional(UtcTime, "revoked_at"),
)

weather_service = Table(
    "weather_service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *_optional(UtcTime, "calling_until", "blocked_until", "history_blocked_until"),
    *_optional(Text, "error", "history_error"),
    *_optional(Json, "calls"),
)

weather_runs = Table(
    "weather_runs",
    metadata,
    *_required(Text, "place"),
    *_required(BigInteger, "start_s", "known_at_s"),
    *_required(Json, "wind"),
    *_optional(BigInteger, "retry_at_s"),  # set while the run has a gap
    Column("tries", Integer, nullable=False, server_default="1"),
    PrimaryKeyConstraint("place", "start_s"),
    Index("weather_runs_by_start", "start_s", "place"),
    Index("weather_runs_by_retry", "retry_at_s"),
)

forecast_models = Table(
    "forecast_models",
    metadata,
    Column("asset", Text, primary_key=True),
    *_required(Text, "place"),
    *_required(Double, "capacity_mw"),
    *_required(UtcTime, "tried_at"),
    *_required(Integer, "runs", "learned_hours"),
    *_required(Boolean, "lacks_runs"),
    *_optional(BigInteger, "first_reading_s", "last_reading_s"),
    *_optional(UtcTime, "fitted_at"),
    *_optional(Text, "error", "model"),
)

forecast_issues = Table(
    "forecast_issues",
    metadata,
    *_required(Text, "asset"),
    *_required(BigInteger, "known_at_s", "run_s", "first_s"),
    *_required(Text, "place"),
    *_required(Boolean, "is_learned"),
    *_required(Json, "hours_pct"),
    *_optional(Text, "lacks"),
    PrimaryKeyConstraint("asset", "known_at_s"),
)
