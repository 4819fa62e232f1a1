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
from functools import cache, lru_cache

import numpy as np

from app.learning.known import LOOKBACK, Known, Track
from app.market.arrays import Floats, Ints
from app.market.periods import DENMARK, MINUTE

MEMORY_HOURS = (1, 2, 6, 48)
IDLE_BELOW_PCT = 0.1  # a meter at rest shows a little noise, or the farm's own consumption
WINDY_ABOVE_PCT = 10.0  # a forecast at which a farm that produces nothing is stopped, not becalmed


def signals(known: Known, forecast_pct: float) -> dict[str, float]:
    """Summarise what is known. Every value is finite, whatever is missing."""
    clock = known.delivery_start.astimezone(DENMARK)
    raw_pct = known.raw_forecast_pct.at(0)
    found = {
        "hour": clock.hour + clock.minute / 60,
        "raw": forecast_pct if raw_pct is None else raw_pct,
        "raw_before": known.raw_forecast_pct.at(-60 // known.period_minutes),
        "raw_after": known.raw_forecast_pct.at(1),
        "price": known.forward_price.at(0),
        **_reading_signals(known),
        **_error_signals(known),
        **_spread_signals(known),
    }
    return {name: value for name, value in found.items() if value is not None}


def _reading_signals(known: Known) -> dict[str, float | None]:
    for offset, reading_pct in known.production_pct.latest(1):
        if -offset <= _lookback_periods(known.period_minutes):
            return {
                "reading": reading_pct,
                "reading_age_h": (-offset - 1) * known.period_minutes / 60,
                "reading_price": known.forward_price.at(offset),
            }
    return {}


def _error_signals(known: Known) -> dict[str, float]:
    minutes = known.period_minutes
    raw = _newest_first(known.raw_forecast_pct, minutes)
    production = _newest_first(known.production_pct, minutes)
    errors = production - raw
    (backs,) = np.isfinite(errors).nonzero()
    if not len(backs):
        return {}
    # A stop says nothing about the forecast, and would depress the means for days after the restart.
    running = (production >= IDLE_BELOW_PCT) | (raw <= WINDY_ABOVE_PCT)
    lasting, errors = (errors * running)[backs], errors[backs]
    weights, totals = _weights_at(backs, minutes)
    error_1h, _, error_6h, error_48h = (lasting.dot(weights) / totals).tolist()
    found = {
        "error_1": errors.item(0),
        "error_age_h": backs.item(0) * minutes / 60,
        "error_1h": error_1h,
        "error_6h": error_6h,
        "error_48h": error_48h,
    }
    if len(errors) > 1:
        changes = np.abs(errors[:-1] - errors[1:])
        _, jitter_2h, _, jitter_48h = (changes.dot(weights[:-1]) / (totals - weights[-1])).tolist()
        found |= {"error_2": errors.item(1), "jitter_2h": jitter_2h, "jitter_48h": jitter_48h}
    return found


def _spread_signals(known: Known) -> dict[str, float]:
    minutes = known.period_minutes
    series = _newest_first(known.surplus_penalty, minutes) - _newest_first(known.shortfall_penalty, minutes)
    (backs,) = np.isfinite(series).nonzero()
    if not len(backs):
        return {}
    spreads = series[backs]
    weights, totals = _weights_at(backs, minutes)
    spread_1h, _, spread_6h, _ = (spreads.dot(weights) / totals).tolist()
    found = {
        "spread_1": spreads.item(0),
        "spread_age_h": backs.item(0) * minutes / 60,
        "spread_1h": spread_1h,
        "spread_6h": spread_6h,
        "stake_48h": (np.abs(spreads).dot(weights) / totals).item(-1),
    }
    day = 24 * 60 // minutes
    for spread in series[day - 1 :: day].tolist():
        if math.isfinite(spread):
            return found | {"spread_day": spread}
    return found


def _newest_first(track: Track, period_minutes: int) -> Floats:
    """Return offsets -1, -2, ... as far as `LOOKBACK`, however far the track reaches."""
    periods = _lookback_periods(period_minutes)
    window = np.empty(periods)
    window.fill(np.nan)
    first, end = max(track.first, -periods), min(track.first + len(track.values), 0)
    if first < end:
        window[-end:-first] = track.values[first - track.first : end - track.first][::-1]
    return window


def _weights_at(backs: Ints, period_minutes: int) -> tuple[Floats, Floats]:
    """Return the rows of `_weights` for the known periods, and each column's sum."""
    first, end = backs.item(0), backs.item(-1) + 1
    if end - first == len(backs):
        return _unbroken_weights(first, end, period_minutes)
    weights = _weights(period_minutes).take(backs, axis=0)
    return weights, np.ones(len(backs)).dot(weights)


@lru_cache(maxsize=1024)
def _unbroken_weights(first: int, end: int, period_minutes: int) -> tuple[Floats, Floats]:
    weights = _weights(period_minutes)[first:end]
    return weights, weights.sum(axis=0)


@cache
def _lookback_periods(period_minutes: int) -> int:
    return LOOKBACK // (period_minutes * MINUTE)


@cache
def _weights(period_minutes: int) -> Floats:
    """Return exponential weights: a row for each period back, a column for each of `MEMORY_HOURS`."""
    hours_back = np.arange(_lookback_periods(period_minutes)) * period_minutes / 60
    weights: Floats = np.exp(-hours_back[:, None] / np.array(MEMORY_HOURS))
    return weights
