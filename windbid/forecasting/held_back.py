"""Noticing in a meter that the farm already stops, or holds back, at negative prices."""

from typing import NamedTuple

import numpy as np

from windbid.market.arrays import Floats

MIN_EXPECTED_PCT = 10.0  # in a near calm, a stop cannot be told from the forecast's error
# Shares of the usual output. A forecast's error takes a day below the first now and then, but never the whole.
CUT_DAY_BELOW, CUT_WHOLE_BELOW = 0.6, 0.75
MIN_CUT_DAYS, MIN_CUT_SHARE_OF_DAYS = 3, 1 / 3


class HeldBack(NamedTuple):
    """What a farm made at negative prices, in percent of its usual output, over the `days` with wind at them."""

    output_pct: float
    days: int


def held_back(
    production_pct: Floats, expected_pct: Floats, price: Floats, period_minutes: int
) -> HeldBack | None:
    """Take consecutive periods and their day-ahead prices, and return None unless the farm holds back.

    The usual output is the expected one, scaled as at the other prices of that day and the two beside it. So
    neither a forecast that runs high nor an outage passes for a stop.
    """
    is_usable = (expected_pct >= MIN_EXPECTED_PCT) & ~np.isnan(production_pct)
    if not (is_usable & (price < 0)).any():
        return None
    day = np.arange(len(price)) * period_minutes // (24 * 60)
    made, expected, *at_other_prices = (
        np.bincount(day, np.where(is_usable & is_priced_so, np.maximum(values_pct, 0.0), 0.0))
        for is_priced_so in (price < 0, price >= 0)
        for values_pct in (production_pct, expected_pct)
    )
    made_around, expected_around = (np.convolve(each, np.ones(3))[1:-1] for each in at_other_prices)
    is_told = (expected > 0) & (made_around > 0)
    made, usual = made[is_told], expected[is_told] * made_around[is_told] / expected_around[is_told]
    cut_days = np.count_nonzero(made < CUT_DAY_BELOW * usual)
    is_habit = cut_days >= max(MIN_CUT_DAYS, MIN_CUT_SHARE_OF_DAYS * len(made))
    if not is_habit or made.sum() >= CUT_WHOLE_BELOW * usual.sum():
        return None
    return HeldBack(float(100 * made.sum() / usual.sum()), len(made))
