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

from windbid.market.arrays import Floats, Ints
from windbid.market.periods import DENMARK, from_epoch_s
from windbid.signals.gate_views import GateViews, SeriesAtGates, latest_rows, lookback_periods
from windbid.signals.known_series import KnownSeries

MEMORY_HOURS = (1, 2, 6, 48)
IDLE_BELOW_PCT = 0.1  # a meter at rest shows a little noise, or the farm's own consumption
WINDY_ABOVE_PCT = 10.0  # a forecast at which a farm that produces nothing is stopped, not becalmed
HOUR_S, DAY_S = 3600, 86_400


def signals(known: KnownSeries, forecast_pct: float) -> dict[str, float]:
    """Summarise what is known. Every value is finite, whatever is missing."""
    return of_gate(signal_columns(GateViews.of(known), np.array([forecast_pct])), 0)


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
    """Lay the weights over the terms from each origin on, and add up between that origin's first and end."""
    if len(origins) == 1:  # a live offer, for which the windows would cost ten times the sum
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
    # A stop says nothing about the forecast, and would depress the means for days after the restart.
    running = (production.values >= IDLE_BELOW_PCT) | (raw.values <= WINDY_ABOVE_PCT)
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
