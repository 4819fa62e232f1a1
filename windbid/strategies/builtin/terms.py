"""Shapes that the regressions of `mean`, `quantile` and `tilt` have in common."""

import math

from windbid.signals.known_series import FULL_PCT, clip_pct
from windbid.strategies.builtin.period_inputs import elementwise
from windbid.strategies.regression import logistic

DAILY_CYCLE = ("day_sin", "day_cos", "half_day_sin", "half_day_cos")
CURTAILMENT_WIDTH_EUR_PER_MWH = 3.0  # owners switch off at prices a few euros either side of zero

asinh, tanh = elementwise(math.asinh), elementwise(math.tanh)
sin, cos = elementwise(math.sin), elementwise(math.cos)
clipped_pct = elementwise(clip_pct)


@elementwise
def is_known(value: float | None) -> float:
    """Return 1 or 0, to multiply by."""
    return float(value is not None)


@elementwise
def steepness(level_pct: float) -> float:
    """Return how strongly output answers to the wind: 1 at half of capacity, 0 at rest and at full power."""
    share = clip_pct(level_pct) / FULL_PCT
    return 2 * math.sqrt(share * (1 - share))


def daily_cycle(hour: float | None, amplitude: float = 1.0) -> dict[str, float]:
    """Return the day's first two harmonics, named by `DAILY_CYCLE`."""
    day_sin, day_cos, half_day_sin, half_day_cos = _harmonics(hour)
    return {
        "day_sin": amplitude * day_sin,
        "day_cos": amplitude * day_cos,
        "half_day_sin": amplitude * half_day_sin,
        "half_day_cos": amplitude * half_day_cos,
    }


@elementwise
def _harmonics(hour: float | None) -> tuple[float, float, float, float]:
    if hour is None:
        return 0.0, 0.0, 0.0, 0.0
    angle = math.tau * hour / 24
    return math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)


@elementwise
def freshness(age_h: float | None, lifetime_h: float) -> float:
    """Return the share of its weight that a value keeps at this age: none if there is no such value."""
    return 0.0 if age_h is None else math.exp(-age_h / lifetime_h)


@elementwise
def curtailment(price: float | None) -> float:
    """Return nearly 1 at a negative forward price, and 0 at an ordinary or unknown one."""
    return 0.0 if price is None else logistic(-price / CURTAILMENT_WIDTH_EUR_PER_MWH)
