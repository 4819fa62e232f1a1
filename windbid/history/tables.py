"""The tables of history, and the row that all processes share. A change here needs a new migration."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)

from windbid.history.columns import Json, Serial, UtcTime

metadata = MetaData()


def required(kind: Any, *names: str) -> list[Column[Any]]:  # noqa: ANN401 - any column type
    return [Column(name, kind, nullable=False) for name in names]


def optional(kind: Any, *names: str) -> list[Column[Any]]:  # noqa: ANN401 - any column type
    return [Column(name, kind) for name in names]


service = Table(
    "service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *required(Boolean, "paused", "has_webhook"),
    *required(Integer, "cycle_number"),
    *optional(UtcTime, "cycle_started_at", "cycle_finished_at", "pulling_until"),
    *required(Text, "market_epoch"),
    *optional(UtcTime, "jumped_from", "jumped_to", "set_back_from", "set_back_to"),
)


feeds = Table(
    "feeds",
    metadata,
    Column("dataset", Text, primary_key=True),
    *optional(UtcTime, "attempted_at", "succeeded_at", "blocked_until", "newest_start"),
    *optional(Text, "error"),
)


market_values = Table(
    "market_values",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "quantity", "area"),
    *required(BigInteger, "start_s"),
    *required(Integer, "minutes"),
    *required(Double, "value"),
    *required(BigInteger, "known_at_s"),
    Index("market_values_by_start", "quantity", "area", "start_s"),
)


fetched_spans = Table(
    "fetched_spans",
    metadata,
    Column("id", Serial, primary_key=True),
    *required(Text, "dataset"),
    *required(BigInteger, "first_s", "end_s"),
    Column("state", Text, nullable=False, server_default="final"),
    *optional(UtcTime, "asked_at"),
)


weather_service = Table(
    "weather_service",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    *optional(UtcTime, "calling_until", "blocked_until", "history_blocked_until"),
    *optional(Text, "error", "history_error"),
    *optional(Json, "calls"),
)


weather_runs = Table(
    "weather_runs",
    metadata,
    *required(Text, "place"),
    *required(BigInteger, "start_s", "known_at_s"),
    *required(Json, "wind"),
    *optional(BigInteger, "retry_at_s"),  # set while the run has a gap
    Column("tries", Integer, nullable=False, server_default="1"),
    PrimaryKeyConstraint("place", "start_s"),
    Index("weather_runs_by_start", "start_s", "place"),
    Index("weather_runs_by_retry", "retry_at_s"),
)
