"""The tables of history, in types that behave the same on SQLite and Postgres. A change needs a new migration."""

from datetime import UTC, datetime
from typing import Any

import orjson
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    TypeDecorator,
)

# SQLite numbers rows by itself only in a column declared INTEGER.
Serial = BigInteger().with_variant(Integer(), "sqlite")


def _in_utc(moment: datetime) -> datetime:
    if moment.tzinfo is None:
        raise ValueError("A time without a zone cannot be stored")
    return moment.astimezone(UTC)


class UtcTime(TypeDecorator[datetime]):
    """A column of times, stored in UTC and read back marked so, since SQLite drops offsets."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:  # noqa: ARG002
        return None if value is None else _in_utc(value)

    def bind_processor(self, dialect: Dialect) -> Any:  # noqa: ANN401 - SQLAlchemy's type for it is private
        return self._sqlite_text if dialect.name == "sqlite" else super().bind_processor(dialect)

    def _sqlite_text(self, value: datetime | None) -> str | None:
        """Write a time as SQLAlchemy does for SQLite, in a fraction of the time."""
        return None if value is None else _in_utc(value).isoformat(" ", "microseconds").removesuffix("+00:00")

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:  # noqa: ARG002
        if value is None:
            return None
        return value.replace(tzinfo=UTC) if value.tzinfo is None else value.astimezone(UTC)


class Json(TypeDecorator[Any]):
    """JSON as text, which keeps key order and every bit of a float. None is SQL's NULL."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: object, dialect: Dialect) -> str | None:  # noqa: ARG002
        return None if value is None else orjson.dumps(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> object:  # noqa: ARG002
        return None if value is None else orjson.loads(value)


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
