"""An area's onshore and offshore wind are never both exactly 0. Where Energinet says so, its feed has a gap."""

from collections.abc import Sequence

import numpy as np

from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s, iso
from windbid.market.series import Window
from windbid.market.values import PRODUCTION, Area, MarketValue, Quantity

OTHER_WIND: dict[Quantity, Quantity] = {
    PRODUCTION["onshore"]: PRODUCTION["offshore"],
    PRODUCTION["offshore"]: PRODUCTION["onshore"],
}


def without_zero_wind(values: Sequence[MarketValue]) -> Sequence[MarketValue]:
    """Drop the production values of one response in which onshore and offshore wind are both exactly 0."""
    zeros = {value for value in values if value.value == 0 and value.quantity in OTHER_WIND}
    gaps = {value for value in zeros if value._replace(quantity=OTHER_WIND[value.quantity]) in zeros}
    return [value for value in values if value not in gaps] if gaps else values


def zero_wind_rows(rows: Floats, others: Floats) -> list[int]:
    """Return the rows of one technology's production that are false zeros, given the other technology's rows.

    A zero stands after all if it is still the newest figure, and the other's has since been corrected.
    """
    zeros = np.flatnonzero(rows[:, 2] == 0)
    paired = {(start_s, minutes) for start_s, minutes in others[others[:, 2] == 0, :2].tolist()}
    found = {row: key for row in zeros.tolist() if (key := tuple(rows[row, :2].tolist())) in paired}
    if not found:
        return []
    own, other = ({(s, minutes): mw for s, minutes, mw, _ in each.tolist()} for each in (rows, others))
    return [row for row, key in found.items() if own[key] != 0 or other[key] == 0]


def zero_wind_warnings(area: Area, window: Window, rows: Floats, others: Floats) -> list[str]:
    """Warn of an area's false zeros of wind in a window, unless Energinet has corrected them."""
    inside = rows[(window.first_s <= rows[:, 0]) & (rows[:, 0] < window.end_s)]
    newest = {start_s: row for row, start_s in enumerate(inside[:, 0].tolist())}
    zeros = inside[sorted(set(zero_wind_rows(inside, others)) & set(newest.values()))]
    if not len(zeros):
        return []
    first, minutes = from_epoch_s(zeros[:, 0].min()), zeros[:, 1].sum()
    return [
        (
            f"Energinet gave zero for both onshore and offshore wind in {area} for {minutes:,.0f} minutes, first "
            f"at {iso(first)}. That was taken as a gap in its feed."
        )
    ]
