"""The recent history that `mean`, `quantile` and `tilt` offer from, as named numbers.

Energy is in percent of capacity and prices in EUR/MWh. What is not known is left out.

hour                     Danish clock time at the start of delivery
raw                      the raw forecast; raw_before is an hour earlier, raw_after a period later
price                    the forward price; reading_price is that of the newest reading's period
reading                  the newest known production
error_1, error_2         production minus the raw forecast: the newest known, and the one before
error_1h, _6h, _48h      its fading means
jitter_2h, _48h          fading means of the error's absolute change from one period to the next
spread_1                 the newest known ψ⁺ - ψ⁻: positive when a surplus was the costly side
spread_1h, _6h           its fading means
spread_day               its value at the delivery's time of day, on the latest day known
stake_48h                the fading mean of its absolute value
reading_, error_ and spread_age_h    hours from the end of that newest period to the start of delivery
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from windbid.market.arrays import Floats, Ints
from windbid.market.periods import DENMARK, from_epoch_s
from windbid.signals.known_series import (
    GateViews,
    KnownSeries,
    SeriesAtGates,
    SeriesSlice,
    latest_rows,
    lookback_periods,
)

MEMORY_HOURS = (1, 2, 6, 48)
IDLE_BELOW_PCT = 0.1  # a meter at rest shows a little noise, or the farm's own consumption
WINDY_ABOVE_PCT = 10.0  # a forecast at which a farm that produces nothing is stopped, not becalmed
HOUR_S, DAY_S = 3600, 86_400


def signals(known: KnownSeries, forecast_pct: float) -> dict[str, float]:
    """Return one offer's signals. `signal_columns` gives the same, but is several times slower for one gate."""
    minutes, raw, price = known.period_minutes, known.raw_forecast_pct, known.forward_price
    weights, clock = _weights(minutes), known.delivery_start.astimezone(DENMARK)
    count, day = len(weights), 24 * 60 // minutes
    series = (raw, known.production_pct, known.surplus_penalty, known.shortfall_penalty)
    raws, readings, surplus, shortfall = map(
        SeriesSlice.copy_into, series, np.full((4, count), np.nan), [-count] * 4
    )
    errors, spreads = readings - raws, surplus - shortfall
    found = {
        "hour": clock.hour + clock.minute / 60,
        "raw": forecast_pct if raw.at(0) is None else raw.at(0),
        "raw_before": raw.at(-(60 // minutes)),
        "raw_after": raw.at(1),
        "price": price.at(0),
    }
    if len(rows := np.isfinite(readings).nonzero()[0]):
        found["reading"], found["reading_age_h"] = _newest(readings, rows, minutes)
        found["reading_price"] = price.at(rows.item(-1) - count)
    if len(rows := np.isfinite(errors).nonzero()[0]):
        found["error_1"], found["error_age_h"] = _newest(errors, rows, minutes)
        means = _fading_means((errors * _is_running(readings, raws))[rows], weights, rows)
        found["error_1h"], _, found["error_6h"], found["error_48h"] = means
    if len(rows) > 1:
        found["error_2"], changes = errors.item(rows[-2]), abs(errors[rows[1:]] - errors[rows[:-1]])
        _, found["jitter_2h"], _, found["jitter_48h"] = _fading_means(changes, weights, rows[1:])
    if len(rows := np.isfinite(spreads).nonzero()[0]):
        found["spread_1"], found["spread_age_h"] = _newest(spreads, rows, minutes)
        found["spread_1h"], _, found["spread_6h"], _ = _fading_means(spreads[rows], weights, rows)
        found["stake_48h"] = _fading_means(abs(spreads[rows]), weights, rows)[-1]
        found["spread_day"] = next(filter(math.isfinite, spreads[-day::-day].tolist()), None)
    return {name: value for name, value in found.items() if value is not None}


def _newest(values: Floats, rows: Ints, period_minutes: int) -> tuple[float, float]:
    """Return the value in the last of `rows`, and the hours from its end to that of `values`."""
    return values.item(rows[-1]), (len(values) - 1 - rows.item(-1)) * period_minutes / 60


def _fading_means(values: Floats, weights: Floats, rows: Ints) -> list[float]:
    chosen = weights.take(rows, axis=0)
    return list((values.dot(chosen) / np.add.reduce(chosen)).tolist())


def _is_running(production_pct: Floats, raw_pct: Floats) -> NDArray[np.bool_]:
    """Mark the periods without a stop, which says nothing of the forecast and would depress its errors for days."""
    return (production_pct >= IDLE_BELOW_PCT) | (raw_pct <= WINDY_ABOVE_PCT)


def of_gate(columns: Mapping[str, Floats], gate: int) -> dict[str, float]:
    """Return one gate's signals, without those that it lacks."""
    return {name: value for name, column in columns.items() if not math.isnan(value := column.item(gate))}


def signal_columns(views: GateViews, forecast_pct: Floats) -> dict[str, Floats]:
    """Return the signals of many gates. Each array has one value for each gate, and NaN if it lacks it."""
    rows, raw = views.rows, views.raw_forecast_pct
    raw_pct = raw.at(rows)
    return {
        "hour": _danish_hours(views.starts_s),
        "raw": np.where(np.isnan(raw_pct), forecast_pct, raw_pct),
        "raw_before": raw.at(rows - 60 // views.period_minutes),
        "raw_after": raw.at(rows + 1),
        "price": views.forward_price.at(rows),
        **_reading_signals(views),
        **_error_signals(views),
        **_spread_signals(views),
    }


class RecentValues:
    """The values of one series that each gate knew, from `LOOKBACK` before delivery until delivery."""

    def __init__(self, views: GateViews, values: Floats, ends: Ints) -> None:
        self.views, self.values, self.is_known = views, values, np.isfinite(values)
        self.first = views.rows - lookback_periods(views.period_minutes)
        self.ends = np.maximum(np.minimum(ends, views.rows), self.first)
        self.newest = latest_rows(self.is_known, self.ends)

    def at(self, indices: Ints) -> Floats:
        return self.where_within(indices, self.values[indices])

    def where_within(self, indices: Ints, values: Floats) -> Floats:
        return np.where(indices >= self.first, values, np.nan)

    def age_h(self) -> Floats:
        return self.where_within(
            self.newest, (self.views.rows - 1 - self.newest) * self.views.period_minutes / 60
        )

    def fading_means(self, series: list[Floats], first: Ints) -> Floats:
        """Average other series over the periods known from `first` on: by series, then by `MEMORY_HOURS`."""
        weights = _weights(self.views.period_minutes)
        terms = np.where(self.is_known, np.array([self.is_known, *series]), 0.0)
        sums = _weighted_sums(terms, weights, self.first, first - self.first, self.ends - self.first)
        means: Floats = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
        return means


def _weighted_sums(terms: Floats, weights: Floats, origins: Ints, firsts: Ints, ends: Ints) -> Floats:
    """Return each gate's weighted sums of the terms. Its `firsts` and `ends` count from its origin."""
    if len(origins) == 1:  # a live offer's news, for which the windows would cost ten times the sum
        origin, first, end = origins.item(), firsts.item(), ends.item()
        return np.atleast_3d(terms[:, origin + first : origin + end].dot(weights[first:end]))
    windows = np.lib.stride_tricks.sliding_window_view(terms, len(weights), axis=1)[:, origins]
    # Only the windows' edges can lie outside a gate's span.
    head, tail = np.arange(min(firsts.max(), len(weights))), np.arange(ends.min(), len(weights))
    windows[..., : len(head)] *= head >= firsts[:, None]
    windows[..., ends.min() :] *= tail < ends[:, None]
    sums: Floats = (windows @ weights).transpose(0, 2, 1)
    return sums


def _reading_signals(views: GateViews) -> dict[str, Floats]:
    readings = RecentValues(views, *views.production_pct)
    return {
        "reading": readings.at(readings.newest),
        "reading_age_h": readings.age_h(),
        "reading_price": readings.where_within(readings.newest, views.forward_price.at(readings.newest)),
    }


def _error_signals(views: GateViews) -> dict[str, Floats]:
    production, raw = views.production_pct, views.raw_forecast_pct
    errors = RecentValues(views, *_difference(production, raw))
    running = _is_running(production.values, raw.values)
    ((error_1h, _, error_6h, error_48h),) = errors.fading_means([errors.values * running], errors.first)
    previous = latest_rows(errors.is_known, np.arange(len(errors.values)))
    changes = np.where(previous >= 0, np.abs(errors.values - errors.values[previous]), 0.0)
    second = previous.searchsorted(errors.first)  # the oldest error has none before it to change from
    ((_, jitter_2h, _, jitter_48h),) = errors.fading_means([changes], second)
    return {
        "error_1": errors.at(errors.newest),
        "error_age_h": errors.age_h(),
        "error_1h": error_1h,
        "error_6h": error_6h,
        "error_48h": error_48h,
        "error_2": errors.where_within(errors.newest, errors.at(previous[errors.newest])),
        "jitter_2h": jitter_2h,
        "jitter_48h": jitter_48h,
    }


def _spread_signals(views: GateViews) -> dict[str, Floats]:
    spreads = RecentValues(views, *_difference(views.surplus_penalty, views.shortfall_penalty))
    signed, absolute = spreads.fading_means([spreads.values, np.abs(spreads.values)], spreads.first)
    (spread_1h, _, spread_6h, _), (_, _, _, stake_48h) = signed, absolute
    day = 24 * 60 // views.period_minutes
    same_times = views.rows[:, None] - np.arange(day, lookback_periods(views.period_minutes) + 1, day)
    is_known = spreads.is_known[same_times] & (same_times < spreads.ends[:, None])
    return {
        "spread_1": spreads.at(spreads.newest),
        "spread_age_h": spreads.age_h(),
        "spread_1h": spread_1h,
        "spread_6h": spread_6h,
        "stake_48h": stake_48h,
        "spread_day": spreads.at(np.where(is_known, same_times, -1).max(axis=1)),
    }


def _difference(one: SeriesAtGates, other: SeriesAtGates) -> SeriesAtGates:
    return SeriesAtGates(one.values - other.values, np.minimum(one.ends, other.ends))


def _danish_hours(starts_s: Ints) -> Floats:
    days = (starts_s - HOUR_S) // DAY_S  # the clocks change at 01:00 UTC, so each of these has one offset
    noons = (from_epoch_s(day * DAY_S + 12 * HOUR_S) for day in range(days.item(0), days.item(-1) + 1))
    offsets_h = np.array([noon.astimezone(DENMARK).hour - noon.hour for noon in noons])
    hours, minutes = np.divmod(starts_s // 60, 60)
    danish: Floats = (hours + offsets_h[days - days.item(0)]) % 24 + minutes / 60
    return danish


@cache
def _weights(period_minutes: int) -> Floats:
    """Return exponential weights: a row for each period, oldest first, and a column for each memory."""
    hours_back = np.arange(lookback_periods(period_minutes))[::-1] * period_minutes / 60
    weights: Floats = np.exp(-hours_back[:, None] / np.array(MEMORY_HOURS))
    return weights
