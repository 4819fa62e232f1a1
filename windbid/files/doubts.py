"""Values that parse, but are no measurement: a logger's code for none, a quality mark, a frozen link."""

import re

import numpy as np

from windbid.files.cells import quoted
from windbid.files.columns import Columns
from windbid.files.options import set_option
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso

FROZEN_HOURS = 6
NEAR_CAPACITY = 0.95
SHOWN_SPANS = 3
_CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-?3276[78]|65535")


def check_codes(columns: Columns, name: str, written: Floats, is_beyond: np.typing.NDArray[np.bool_]) -> None:
    """Refuse a code for no value, such as -9999, that stands far from the column's other numbers.

    It need not be impossible: -999 kW is within what a large farm may draw.
    """
    suspects = np.unique(written[is_beyond | (written <= -999) | (written >= 99_999)])
    suspects = suspects[np.isin(np.abs(suspects) // 1 % 100, (99, 67, 68, 35))]
    codes = [code for code in suspects.tolist() if _CODE.fullmatch(_shown(code))]
    is_code = np.isin(written, codes)
    others = written[~is_code & ~np.isnan(written)]
    for code in codes:
        stands_out = not ((others / code) > 0.5).any()
        if stands_out or (is_beyond[written == code].all() and not is_beyond[~is_code].any()):
            entries = np.flatnonzero(written == code)
            raise columns.faults.refusal(
                f"{name} is {_shown(code)} in {len(entries):,} of {len(written):,} rows, which looks like a code "
                f"for no value. To read it as a gap, {set_option('missing', _shown(code))}",
                columns.rows[entries[0]],
                missing=[_shown(code)],
            )


def warn_of_price_codes(columns: Columns, name: str, prices: Floats) -> None:
    """Only warn, since the markets' limits allow such a price."""
    if count := np.count_nonzero(prices == -9999):
        columns.faults.warn(
            f"{name} is -9999 in {count:,} rows. If that stands for no value, {set_option('missing', '-9999')}"
        )


def _shown(code: float) -> str:
    return repr(code).removesuffix(".0")


def apply_quality(columns: Columns, energies: dict[str, Floats]) -> None:
    """Empty the rows that are marked as missing: their 0 is no reading."""
    if columns.known.quality is None or "quality" not in columns.joined:
        return
    marks = columns.cells("quality")
    verdicts = {mark: columns.known.quality(mark) for mark in set(marks)}
    for verdict, fate in (("missing", "left out"), ("estimated", "read as they are")):
        if named := sorted(mark for mark in verdicts if verdicts[mark] == verdict):
            entries = np.flatnonzero([verdicts[mark] == verdict for mark in marks])
            columns.faults.warn(
                f"rows marked {' or '.join(map(quoted, named[:5]))} are {fate}: {len(entries):,}, "
                f"the first being row {columns.rows[entries[0]]}"
            )
            for values in energies.values() if verdict == "missing" else ():
                values[entries] = np.nan


def warn_of_frozen(
    columns: Columns, what: str, starts_s: Ints, minutes: Ints, energy_mwh: Floats, capacity_mw: float | None
) -> None:
    """Warn of one value for hours on end, unless the farm stood still or ran at its capacity."""
    is_known = ~np.isnan(energy_mwh)
    if not is_known.any():
        return
    starts_s, minutes = starts_s[is_known], minutes[is_known]
    power_mw = energy_mwh[is_known] * 60 / minutes
    firsts = np.flatnonzero(np.diff(power_mw, prepend=np.nan) != 0)
    lasts = np.append(firsts[1:], len(power_mw)) - 1
    hours = np.add.reduceat(minutes, firsts) / 60
    full_mw = power_mw.max() if capacity_mw is None else capacity_mw
    frozen = np.flatnonzero(
        (hours >= FROZEN_HOURS)
        & (power_mw[firsts] > 0)
        & (np.abs(power_mw[firsts] - full_mw) > (1 - NEAR_CAPACITY) * full_mw)
    )
    spans = [
        f"at {power_mw[firsts[at]]:g} MW for {hours[at]:g} hours, from {iso(from_epoch_s(int(starts_s[firsts[at]])))} "
        f"to {iso(from_epoch_s(int(starts_s[lasts[at]] + minutes[lasts[at]] * 60)))}"
        for at in frozen[:SHOWN_SPANS]
    ]
    if spans:
        more = f"; and {len(frozen) - len(spans):,} more times" * (len(frozen) > len(spans))
        columns.faults.warn(f"{what} looks frozen {'; '.join(spans)}{more}. The values are read as they are")
