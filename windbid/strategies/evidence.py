"""How sure a measured gain is: a block bootstrap over whole days."""

import numpy as np

from windbid.market.arrays import Floats

MIN_DAYS = 14
CONFIDENCE_PCT = 95
RESAMPLES = 2000


def ratio_interval(daily_numerator: Floats, daily_denominator: Floats) -> tuple[float, float] | None:
    """Return a 95% interval for sum(numerator) / sum(denominator), or None if the days are too few.

    Days are drawn in circular blocks of about n^(1/3), because weather and prices run on from day to day.
    The seed is fixed, so the same days give the same interval.
    """
    days = len(daily_numerator)
    if days < MIN_DAYS:
        return None
    block_days = round(days ** (1 / 3))
    blocks = (np.arange(days)[:, None] + np.arange(block_days)) % days
    drawn = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // block_days)))
    numerators = daily_numerator[blocks].sum(axis=1)[drawn].sum(axis=1)
    denominators = daily_denominator[blocks].sum(axis=1)[drawn].sum(axis=1)
    if (denominators <= 0).any():
        return None
    tail_pct = (100 - CONFIDENCE_PCT) / 2
    low, high = np.percentile(numerators / denominators, [tail_pct, 100 - tail_pct])
    return float(low), float(high)
