"""A generic farm's power curve, which stands in until the farm's own is learned."""

from functools import cache
from statistics import NormalDist

import numpy as np

from windbid.market.arrays import Floats

PERCENTILES = np.arange(1, 100)

# A modern farm as a whole: its turbines meet different winds, so the corners are round, and wakes take a share.
_SPEEDS_MS = (2.5, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 22, 25, 28)
_OUTPUTS_PCT = (0, 1, 5, 11, 20, 32, 46, 61, 74, 84, 90, 93, 95, 95, 50, 0)
RATED_MS = 15.0
SPEED_ERROR_MS, SPEED_ERROR_SHARE = 1.0, 0.1  # a forecast speed v is off by about 1 + 0.1 v


def output_pct(speed_ms: Floats) -> Floats:
    """Return the generic farm's output at each true wind speed."""
    outputs_pct: Floats = np.interp(speed_ms, _SPEEDS_MS, _OUTPUTS_PCT)
    return outputs_pct


def expected_pct(forecast_ms: Floats) -> Floats:
    """Return the generic farm's mean output over the winds that may come, given each forecast speed."""
    speeds_ms, outcomes_pct = _outcomes()
    means_pct: Floats = np.interp(forecast_ms, speeds_ms, outcomes_pct.mean(axis=1))
    return means_pct


def like_outcomes() -> tuple[Floats, Floats]:
    """Return the generic farm's production forecasts, rising, and a row of the outcome's percentiles for each."""
    speeds_ms, outcomes_pct = _outcomes()
    rising = outcomes_pct[speeds_ms <= RATED_MS]
    return rising.mean(axis=1), rising


@cache
def _outcomes() -> tuple[Floats, Floats]:
    speeds_ms = np.linspace(0.0, 40.0, 81)
    errors = np.array([NormalDist().inv_cdf(share) for share in PERCENTILES / 100])
    spreads_ms = SPEED_ERROR_MS + SPEED_ERROR_SHARE * speeds_ms
    return speeds_ms, np.sort(output_pct(speeds_ms[:, None] + spreads_ms[:, None] * errors), axis=1)
