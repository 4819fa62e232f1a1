"""How far each series of a table was known at each row's gate."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from windbid.market.activation import USUAL_GATE_MINUTES, activation_lag
from windbid.market.arrays import Floats, Ints
from windbid.market.markets import IDA3_DELIVERS_FROM, MarketGates
from windbid.market.periods import DAY, danish_day, danish_time, epoch_s, from_epoch_s
from windbid.market.table import Table
from windbid.market.values import Publication, Quantity
from windbid.signals.known_series import LOOKAHEAD_MINUTES, LOOKBACK

GATE_MINUTES = USUAL_GATE_MINUTES
PUBLICATION = Publication()


@dataclass(frozen=True)
class Timeline:
    """What each gate knew: at row t's, a series is known before `*_end[t]`, and read from `first[t]`.

    At an auction `lag` is None, and no activation is fresh enough to read. `needs_early_forecast`
    says that some gate comes before Energinet publishes its forecast for the delivery period.
    """

    lag: int | None
    first: Ints
    production_end: Ints
    penalty_end: Ints
    forecast_end: Ints
    forward_price_end: Ints
    needs_early_forecast: bool
    activation_lag: int | None = None
    activation_end: Ints | None = None
    gate_s: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def outcome_end(self) -> Ints:
        return np.minimum(self.production_end, self.penalty_end)


class Calendar:
    """The Danish days that a table touches."""

    def __init__(self, table: Table) -> None:
        first, last = danish_day(table.first_start), danish_day(table.start_of(len(table) - 1))
        self.days = [first + offset * DAY for offset in range((last - first).days + 1)]
        self.starts = [danish_time(day) for day in self.days]
        self.first_rows: Ints = np.array([*map(table.rows_before, self.starts), len(table)])
        self.day_of_row: Ints = np.repeat(np.arange(len(self.days)), np.diff(self.first_rows))
        # Every auction treats the periods of a morning alike, and those of an afternoon.
        self.half_days: list[datetime] = sorted(
            self.starts + [danish_time(day, IDA3_DELIVERS_FROM) for day in self.days]
        )
        self.half_day_rows: Ints = np.diff([*map(table.rows_before, self.half_days), len(table)])


def usual_lag(period_minutes: int) -> int:
    """Return the lag of the newest period whose price is published when a 60-minute gate closes.

    >>> usual_lag(60), usual_lag(15)
    (3, 7)
    """
    wait_s = GATE_MINUTES * 60 + _wait_s("imbalance_price", period_minutes)
    return -(-wait_s // (period_minutes * 60))


def gate_lead_minutes(period_minutes: int, lag: int | None) -> int:
    """Return the minutes from gate to delivery: 60, moved by as many periods as `lag` is from the usual one."""
    return (
        GATE_MINUTES
        if lag is None
        else max(GATE_MINUTES + (lag - usual_lag(period_minutes)) * period_minutes, 0)
    )


def rolling_timeline(table: Table, calendar: Calendar, lag: int, activation_delay: int = 0) -> Timeline:
    rows, minutes = np.arange(len(table)), table.period_minutes
    lead_minutes = gate_lead_minutes(minutes, lag)
    gate_s = epoch_s(table.first_start) + (rows * minutes - lead_minutes) * 60
    outcome_end = np.maximum(rows - lag + 1, 0)
    forecast_end = _published_by_day("onshore_forecast", calendar, gate_s)
    ahead_end = rows + 1 + LOOKAHEAD_MINUTES // minutes
    news_lag = activation_lag(minutes, lead_minutes) + activation_delay
    return Timeline(
        lag=lag,
        first=_lookback_row(table, gate_s),
        production_end=fully_known(outcome_end, table.production_known_with),
        penalty_end=fully_known(outcome_end, table.prices_known_with),
        forecast_end=np.clip(forecast_end, rows + 1, ahead_end),
        forward_price_end=np.minimum(_published_by_day("forward_price", calendar, gate_s), ahead_end),
        needs_early_forecast=bool((forecast_end <= rows).any()),
        activation_lag=news_lag,
        activation_end=np.maximum(rows - news_lag + 1, 0),
        gate_s=gate_s,
    )


def day_ahead_timeline(table: Table, calendar: Calendar) -> Timeline:
    """Return what the day-ahead auction knew."""
    return auction_timeline(table, calendar, MarketGates(("day_ahead",)))


def auction_timeline(table: Table, calendar: Calendar, auctions: MarketGates) -> Timeline:
    """Return what each row's last auction knew, taking the forecast as issued by then for the delivery day alone."""
    gate_s = np.repeat(
        [epoch_s(auctions.closes(start)) for start in calendar.half_days], calendar.half_day_rows
    )
    ahead_end = np.arange(len(table)) + 1 + LOOKAHEAD_MINUTES // table.period_minutes
    return Timeline(
        lag=None,
        first=_lookback_row(table, gate_s),
        production_end=fully_known(
            published_by_period("onshore_production", table, gate_s), table.production_known_with
        ),
        penalty_end=fully_known(
            published_by_period("imbalance_price", table, gate_s), table.prices_known_with
        ),
        forecast_end=np.minimum(calendar.first_rows[calendar.day_of_row + 1], ahead_end),
        forward_price_end=np.minimum(_published_by_day("forward_price", calendar, gate_s), ahead_end),
        needs_early_forecast=bool(
            (_published_by_day("onshore_forecast", calendar, gate_s) <= np.arange(len(table))).any()
        ),
        gate_s=gate_s,
    )


def without_later_issues(timeline: Timeline, issued_s: Floats) -> Timeline:
    """End each gate's view of the forecast at the first row whose own forecast was issued only after that gate."""
    ends, rows = timeline.forecast_end, np.arange(len(issued_s))
    for ahead in range(1, int((ends - rows).max())):
        is_later = np.append(issued_s, np.full(ahead, np.nan))[ahead:] >= timeline.gate_s
        ends = np.where(is_later, np.minimum(ends, rows + ahead), ends)
    return replace(timeline, forecast_end=ends)


def fully_known(ends: Ints, known_with: Ints | None) -> Ints:
    """Hold back the rows that share a reading or a price with a row that is not known yet."""
    return ends if known_with is None else known_with.searchsorted(ends)


def _wait_s(quantity: Quantity, period_minutes: int) -> int:
    """Return the time from a period's start until a measured value is published."""
    return epoch_s(PUBLICATION.usual_time(quantity, from_epoch_s(0), period_minutes))


def published_by_period(quantity: Quantity, table: Table, gate_s: Ints) -> Ints:
    first_known_s = epoch_s(table.first_start) + _wait_s(quantity, table.period_minutes)
    return np.maximum((gate_s - first_known_s) // (table.period_minutes * 60) + 1, 0)


def _published_by_day(quantity: Quantity, calendar: Calendar, gate_s: Ints) -> Ints:
    known_s = [epoch_s(PUBLICATION.usual_time(quantity, start, 60)) for start in calendar.starts]
    return calendar.first_rows[np.searchsorted(known_s, gate_s, side="right")]


def _lookback_row(table: Table, gate_s: Ints) -> Ints:
    behind_s = epoch_s(table.first_start + LOOKBACK) - gate_s
    return np.maximum(-(behind_s // (table.period_minutes * 60)), 0)
