"""Shapes that the regressions of `mean`, `quantile` and `tilt` have in common."""

import math
from functools import lru_cache

from app.learning.known import FULL_PCT, clip_pct
from app.learning.regression import logistic

DAILY_CYCLE = ("day_sin", "day_cos", "half_day_sin", "half_day_cos")
CURTAILMENT_WIDTH_EUR_PER_MWH = 3.0  # owners switch off at prices a few euros either side of zero


def steepness(level_pct: float) -> float:
    """Return how strongly output answers to the wind: 1 at half of capacity, 0 at rest and at full power."""
    share = clip_pct(level_pct) / FULL_PCT
    return 2 * math.sqrt(share * (1 - share))


def daily_cycle(hour: float | None, amplitude: float = 1.0) -> dict[str, float]:
    """Return the day's first two harmonics, named by `DAILY_CYCLE`."""
    if hour is None:
        return dict.fromkeys(DAILY_CYCLE, 0.0)
    day_sin, day_cos, half_day_sin, half_day_cos = _harmonics(hour)
    return {
        "day_sin": amplitude * day_sin,
        "day_cos": amplitude * day_cos,
        "half_day_sin": amplitude * half_day_sin,
        "half_day_cos": amplitude * half_day_cos,
    }


@lru_cache(maxsize=24 * 12)
def _harmonics(hour: float) -> tuple[float, float, float, float]:
    angle = math.tau * hour / 24
    return math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)


@lru_cache(maxsize=4096)
def freshness(age_h: float | None, lifetime_h: float) -> float:
    """Return the share of its weight that a value keeps at this age: none if there is no such value."""
    return 0.0 if age_h is None else math.exp(-age_h / lifetime_h)


def curtailment(price: float | None) -> float:
    """Return nearly 1 at a negative forward price, and 0 at an ordinary or unknown one."""
    return 0.0 if price is None else logistic(-price / CURTAILMENT_WIDTH_EUR_PER_MWH)
