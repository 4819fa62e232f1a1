"""The recent history that `mean`, `quantile` and `tilt` offer from, as named numbers.

Energy is in percent of capacity and prices in EUR/MWh. An error is production minus the raw forecast. A
spread is ψ⁺ - ψ⁻: positive when a surplus was the costly side. What is not known is left out.
"""

from functools import cache

import numpy as np

from app.learning.known import LOOKBACK, Known, Track
from app.market.arrays import Floats
from app.market.periods import DENMARK, MINUTE

MEMORY_HOURS = (2, 6, 48)
STOPPED_BELOW_PCT = 0.1
WINDY_ABOVE_PCT = 20.0


def signals(known: Known, forecast_pct: float) -> dict[str, float]:
    """Summarise what is known. Every value is finite, whatever is missing."""
    clock = known.delivery_start.astimezone(DENMARK)
    return {
        "hour": clock.hour + clock.minute / 60,
        **_forecast_signals(known, forecast_pct),
        **_reading_signals(known),
        **_spread_signals(known),
    }


def _forecast_signals(known: Known, forecast_pct: float) -> dict[str, float]:
    found = {}
    raw_pct = known.raw_forecast_pct.at(0)
    if raw_pct is not None:
        found["revision"] = forecast_pct - raw_pct
        for name, offset in (("raw_before", -60 // known.period_minutes), ("raw_after", 1)):
            if (neighbour_pct := known.raw_forecast_pct.at(offset)) is not None:
                found[name] = neighbour_pct - raw_pct
    if (price := known.forward_price.at(0)) is not None:
        found["price"] = price
    return found


def _reading_signals(known: Known) -> dict[str, float]:
    minutes = known.period_minutes
    production = _newest_first(known.production_pct, minutes)
    raw = _newest_first(known.raw_forecast_pct, minutes)
    errors = production - raw
    (backs,) = np.isfinite(errors).nonzero()
    if not len(backs):
        return {}
    errors, lag = errors[backs], backs.item(0) + 1
    weights = _weights(minutes).take(backs - (lag - 1), axis=0)
    totals = weights.sum(axis=0)
    _, error_6h, error_48h = (errors.dot(weights) / totals).tolist()
    miss_2h, _, miss_48h = (np.abs(errors[:-1] - errors[1:]).dot(weights[:-1]) / totals).tolist()
    found = dict(zip(("error_1", "error_2", "error_3"), errors[:3].tolist(), strict=False))
    found |= {
        "reading": production.item(lag - 1),
        "reading_age_h": lag * minutes / 60,
        "error_6h": error_6h,
        "error_48h": error_48h,
        "jitter_2h": miss_2h,
        "jitter_48h": miss_48h,
    }
    if (price := known.forward_price.at(-lag)) is not None:
        found["reading_price"] = price
    if found["reading"] < STOPPED_BELOW_PCT:
        idle = np.logical_and.accumulate(production[backs] < STOPPED_BELOW_PCT)
        found["stopped"] = float(raw[backs][idle].max() > WINDY_ABOVE_PCT)
    return found


def _spread_signals(known: Known) -> dict[str, float]:
    minutes = known.period_minutes
    series = _newest_first(known.surplus_penalty, minutes) - _newest_first(known.shortfall_penalty, minutes)
    (backs,) = np.isfinite(series).nonzero()
    if not len(backs):
        return {}
    spreads, lag = series[backs], backs.item(0) + 1
    weights = _weights(minutes).take(backs - (lag - 1), axis=0)
    totals = weights.sum(axis=0)
    _, spread_6h, spread_48h = (spreads.dot(weights) / totals).tolist()
    found = dict(zip(("spread_1", "spread_2"), spreads[:2].tolist(), strict=False))
    found |= {"spread_age_h": lag * minutes / 60, "spread_6h": spread_6h, "spread_48h": spread_48h}
    price, earlier_price = known.forward_price.at(0), known.forward_price.at(-lag)
    if price is not None and earlier_price is not None:
        found["price_change"] = price - earlier_price
    return found


def _newest_first(track: Track, period_minutes: int) -> Floats:
    """Return offsets -1, -2, ... as far as `LOOKBACK`, however far the track reaches."""
    periods = len(_weights(period_minutes))
    window = np.full(periods, np.nan)
    first, end = max(track.first, -periods), min(track.first + len(track.values), 0)
    if first < end:
        window[first + periods : end + periods] = track.values[first - track.first : end - track.first]
    return window[::-1]


@cache
def _weights(period_minutes: int) -> Floats:
    """Return exponential weights: a row for each period back, a column for each of `MEMORY_HOURS`."""
    hours_back = np.arange(LOOKBACK // (period_minutes * MINUTE)) * period_minutes / 60
    weights: Floats = np.exp(-hours_back[:, None] / np.array(MEMORY_HOURS))
    return weights
