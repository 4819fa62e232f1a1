"""Removing old market values, whole hours at a time, but none that a period still needs."""

from datetime import datetime, timedelta
from typing import get_args

from sqlalchemy import Connection, delete, func, select

from app.cycle import warm_up
from app.tables import assets, periods
from windbid.errors import InvalidInputError
from windbid.forecasting.enhancement import ENHANCEMENT_SPAN
from windbid.history import coordination, fetched_spans, market_values
from windbid.history.database import Database, patiently
from windbid.history.tables import market_values as values
from windbid.market.periods import DAY, epoch_s, floor_to, from_epoch_s
from windbid.market.values import AREAS, Quantity
from windbid.signals.known_series import LOOKBACK

BEFORE_AN_OFFER = ENHANCEMENT_SPAN + LOOKBACK + 2 * DAY  # a gate can close a day and a half ahead
MIN_KEEP_DAYS = (warm_up.SPAN + BEFORE_AN_OFFER).days
HOUR_S = 3600
STEP_S = 7 * 24 * HOUR_S  # one transaction's share, so that an offer never waits long

_v = values.c
_HOUR_S = _v.start_s - _v.start_s % HOUR_S
_OF_SERIES = _v.quantity.in_(get_args(Quantity)) & _v.area.in_(AREAS)  # lets a span of time use the index


def safe_end(connection: Connection, end: datetime, lookback: timedelta) -> datetime:
    """Move the end of a pruning back, to keep the last prices and `lookback` before any unbooked period."""
    ends = [end]
    if (unbooked := connection.scalar(select(func.min(assets.c.booked_until)))) is not None:
        ends.append(unbooked - lookback)
    for area in AREAS:
        priced = select(func.max(_v.start_s)).where(_v.quantity == "imbalance_price", _v.area == area)
        if (last_s := connection.scalar(priced)) is not None:
            ends.append(from_epoch_s(last_s) - DAY)
    return floor_to(min(ends), 60)


def prune(database: Database, end: datetime) -> int:
    """Remove the market values that start before `end`, and count them."""
    with database.read() as connection:
        unsettled_s = _unsettled_hours_s(connection, end)
        first_s = connection.scalar(select(func.min(_HOUR_S)))
    end_s, removed = epoch_s(end), 0
    for step_s in range(end_s if first_s is None else first_s, end_s, STEP_S):
        span_s = range(step_s, min(step_s + STEP_S, end_s))
        with database.write() as connection:
            coordination.lock(connection)
            kept_s = [hour_s for hour_s in unsettled_s | _unseen_hours_s(connection) if hour_s in span_s]
            old = _OF_SERIES & _v.start_s.between(span_s.start, span_s.stop - 1) & _HOUR_S.not_in(kept_s)
            if count := connection.execute(delete(values).where(old)).rowcount:
                fetched_spans.forget_before(connection, from_epoch_s(span_s.stop))
                market_values.start_epoch(connection)
        removed += count
    return removed


def _unsettled_hours_s(connection: Connection, end: datetime) -> set[int]:
    p = periods.c
    starts = select(p.delivery_start).distinct()
    starts = starts.where(p.settled_at.is_(None), p.market_area.is_not(None), p.delivery_start < end)
    return {epoch_s(floor_to(start, 60)) for start in connection.scalars(starts)}


def _unseen_hours_s(connection: Connection) -> set[int]:
    """Return the hours with a value that some asset's cycle has not seen, or with the newest row.

    SQLite would give the newest row's id out again, and a value with a used id would pass for seen.
    """
    last_id = market_values.version(connection).last_id
    seen_id = connection.scalar(select(func.min(assets.c.market_seen_id)).where(assets.c.scheduled))
    first_id = last_id if seen_id is None else min(seen_id + 1, last_id)
    return set(connection.scalars(select(_HOUR_S).where(_v.id >= first_id).distinct()))


@patiently()
def prune_market(database: Database, now: datetime, keep_days: int) -> tuple[datetime, int]:
    """Remove market history beyond its retention. Return the cut-off time, and the number of values removed."""
    if keep_days < MIN_KEEP_DAYS:
        raise InvalidInputError(f"--keep-days must be at least {MIN_KEEP_DAYS}, which a warm-up reads")
    with database.read() as connection:
        end = safe_end(connection, now - keep_days * DAY, BEFORE_AN_OFFER)
    return end, prune(database, end)
