"""From a quantity's stored rows to the series that offers and settlement read."""

from collections.abc import Callable

import numpy as np

from windbid.market.arrays import Floats
from windbid.market.series import Series
from windbid.market.values import Quantity
from windbid.market.zero_wind import OTHER_WIND, zero_wind_rows


def usable_series(quantity: Quantity, rows_of: Callable[[Quantity], Floats], slot_minutes: int) -> Series:
    """Return a quantity's series without false zeros of wind, and with the fallback for a missing forward price."""
    rows = rows_of(quantity)
    if quantity in OTHER_WIND and (rows[:, 2] == 0).any():
        rows = np.delete(rows, zero_wind_rows(rows, rows_of(OTHER_WIND[quantity])), axis=0)
    series = Series.of_any_length(rows, slot_minutes)
    if quantity == "forward_price":
        return series.over(Series.of_any_length(rows_of("fallback_price"), slot_minutes))
    return series
