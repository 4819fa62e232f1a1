"""Values that are not a period's energy: missing-value codes, frozen readings and running totals."""

import re

import numpy as np

from windbid.files.columns import Columns
from windbid.files.names import PRODUCTION
from windbid.files.options import set_option
from windbid.files.periods import Periods
from windbid.files.source import quoted, words
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import from_epoch_s, iso
from windbid.market.plausible_bounds import MAX_SHARE_OF_CAPACITY

FROZEN_HOURS = 6
NEAR_CAPACITY = 0.95
SHOWN_SPANS = 3
HIGH_SHARE = 0.1  # of a column's peak
FEWEST_CONSTANT = 6
_CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-?3276[78]|65535")
SAY_CUMULATIVE = "set the option cumulative (--cumulative)"
# A real farm's output goes 11 hours without a fall about once in 300 tries, and 17 hours next to never.
STEADY_STEPS, FEWEST_RISES = 11, 5
OWN_USE_SHARE = 0.05  # of its usual rise, by which a net register runs back while the farm stands still
_REGISTER = re.compile(
    r"cumul|kumul|counter|register|(meter|t.ller|m.ler|z.hler)_?stand|lifetime|running_total"
)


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


def check_small_codes(
    columns: Columns, name: str, written: Floats, order: Ints, is_beyond: np.typing.NDArray[np.bool_]
) -> None:
    """Warn of a round negative figure amid high output, such as -1. A farm draws power only when it stands still.

    `order` sorts the rows by time. A figure that the farm cannot draw is refused.
    """
    order = order[~np.isnan(written[order])]
    values = written[order]
    negatives, counts = np.unique(values[values < 0], return_counts=True)
    is_round = (negatives % 1 == 0) | np.isin(negatives, (-9.9, -9.99, -99.9, -99.99))
    suspects = np.flatnonzero(is_round & ((counts > 1) | (negatives == -1)))
    for at in suspects[np.argsort(-counts[suspects])][:SHOWN_SPANS]:
        code, is_code = negatives[at].item(), values == negatives[at]
        alike = counts[(negatives <= code / 3) & (negatives >= code * 3)].sum() - counts[at]
        edges = np.flatnonzero(np.diff(is_code))
        beside = np.maximum(values[edges], values[edges + 1])
        if alike >= counts[at] or not len(edges) or np.mean(beside > HIGH_SHARE * abs(values.max())) < 1 / 3:
            continue
        doubt = (
            f"{name} is exactly {_shown(code)} in {counts[at]:,} of {len(written):,} rows, amid high output. "
            f"If that stands for no value, {set_option('missing', _shown(code))}"
        )
        if is_beyond[written == code].any():
            raise columns.faults.refusal(
                doubt, columns.rows[np.argmax(written == code)], missing=[_shown(code)]
            )
        columns.faults.warn(doubt)


def warn_unless_wind(columns: Columns, name: str, minutes: Ints, energy_mwh: Floats) -> None:
    """Warn of a series that is constant or mostly negative, as a wrong column is."""
    power_mw = (energy_mwh * 60 / minutes)[~np.isnan(energy_mwh)]
    label = f"{name}{f' from {quoted(columns.labels[name])}' * (columns.labels[name] != name)}"
    is_called_frozen = any(f": {name} looks frozen" in warning for warning in columns.faults.warnings)
    if len(power_mw) >= FEWEST_CONSTANT and power_mw.min() == power_mw.max() and not is_called_frozen:
        sign = "negative and " * bool(power_mw[0] < 0)
        columns.faults.warn(
            f"{label} is {sign}constant, at {power_mw[0]:g} MW; check that it is the right column"
        )
    elif len(power_mw) > 2 and np.mean(power_mw < 0) > 0.5 and power_mw.sum() < 0:
        columns.faults.warn(
            f"{label} is negative in {np.sum(power_mw < 0):,} of {len(power_mw):,} rows; "
            "check that it is the right column, and that output has a positive sign"
        )


def warn_of_price_codes(columns: Columns, name: str, prices: Floats) -> None:
    """Warn of prices of -9999, which may stand for no value. The markets' limits allow such a price."""
    if count := np.count_nonzero(prices == -9999):
        columns.faults.warn(
            f"{name} is -9999 in {count:,} rows. If that stands for no value, {set_option('missing', '-9999')}"
        )


def _shown(code: float) -> str:
    return repr(code).removesuffix(".0")


def apply_quality(columns: Columns, energies: dict[str, Floats]) -> None:
    """Set the energy to NaN in rows whose quality mark says missing: their 0 is no reading."""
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


def mostly_rises(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return int(np.sum(steps > 0)) >= max(2, 5 * int(np.sum(steps < 0)))


def check_not_a_total(columns: Columns, values: Floats, full: Floats | None) -> None:
    """Refuse production that never falls, but for resets. `full` is what each row holds at capacity."""
    is_known = ~np.isnan(values)
    known = values[is_known]
    steps = np.diff(known)
    rises = steps[steps > 0]
    falls = steps < -OWN_USE_SHARE * (np.median(rises) if len(rises) else 0)
    # Wind can be still for hours, or at capacity. An even ramp is made up, as in test data.
    is_flat_out = (
        np.zeros(len(steps), dtype=bool) if full is None else np.abs(known / full[is_known] - 1)[1:] < 0.1
    )
    telling = np.sum((steps > 0) | ((steps == 0) & (known[1:] > 0) & ~is_flat_out))
    is_named = _REGISTER.search(words(columns.labels[PRODUCTION])) is not None
    if len(rises) < (2 if is_named else FEWEST_RISES) or (known[1:][falls] > known[:-1][falls] / 2).any():
        return
    if not is_named and np.isclose(rises, np.median(rises)).mean() > 0.9:
        return
    label = quoted(columns.labels[PRODUCTION])
    doubt = f"{label} never falls{', but for resets' * bool(falls.any())}, like a meter's running total"
    if telling >= (2 if is_named else STEADY_STEPS) * (falls.sum() + 1):
        raise columns.faults.refusal(
            f"{doubt}. If it is one, {SAY_CUMULATIVE}; if each row is its own period's energy, "
            "set it to false (--no-cumulative)",
            cumulative=True,
        )
    if not falls.any():
        columns.faults.warn(f"{doubt}. It is read as energy; if it is a total, {SAY_CUMULATIVE}")


def differenced(
    columns: Columns,
    rows: Periods,
    minutes: int,
    *,
    is_read_at_end: bool,
    within_minutes: int,
    capacity_mw: float | None,
) -> Periods:
    """Turn a running total into each row's energy. A reset, a rollover or a missing reading leaves a gap.

    Readings missing inside one period of `within_minutes` leave none: its energy is known from those around.
    """
    row_s, period_s = minutes * 60, within_minutes * 60
    is_known = ~np.isnan(rows.values[PRODUCTION])
    read_s, totals = rows.starts_s[is_known] + row_s * is_read_at_end, rows.values[PRODUCTION][is_known]
    energy_mwh, apart_s = np.diff(totals).round(9), np.diff(read_s)
    is_break = energy_mwh < 0
    # A register that reads 0 once and then carries on has dropped out; its return is no energy.
    is_break[1:] |= is_break[:-1] & (totals[1:-1] == 0) & (totals[2:] >= totals[:-2])
    if capacity_mw is not None:
        is_leap = energy_mwh > MAX_SHARE_OF_CAPACITY * capacity_mw * apart_s / 3600
        if (
            is_leap.sum() <= max(1, np.sum(energy_mwh > 0) / 10) < np.sum(energy_mwh > 0)
        ):  # more is a wrong unit
            is_break |= is_leap
    if is_break.sum() > max(2, len(is_break) / 4):
        raise columns.faults.refusal(
            "its production often falls, so it is no running total; drop the option cumulative"
        )
    if is_break.any():
        columns.faults.warn(
            f"the running total falls or leaps at {is_break.sum():,} of its readings, first after "
            f"{iso(from_epoch_s(int(read_s[is_break.argmax()])))}, as at a reset or a rollover; those rows are left out"
        )
    is_bridged = (apart_s == row_s) | (read_s[:-1] // period_s == (read_s[1:] - 1) // period_s)
    if (unread := ~is_bridged & ~is_break).any():
        columns.faults.warn(
            f"{energy_mwh[unread].sum():,.3f} MWh are left out where readings of the running total are missing, "
            f"first after {iso(from_epoch_s(int(read_s[unread.argmax()])))}"
        )
    parts = np.where(is_bridged & ~is_break, apart_s // row_s, 0)
    step = np.repeat(np.arange(len(parts)), parts)
    energy_starts_s = read_s[step] + (np.arange(len(step)) - (np.cumsum(parts) - parts)[step]) * row_s

    starts_s = np.union1d(rows.starts_s, energy_starts_s)
    values = {name: np.full(len(starts_s), np.nan) for name in rows.values}
    for name, column in rows.values.items():
        if name != PRODUCTION:
            values[name][np.searchsorted(starts_s, rows.starts_s)] = column
    values[PRODUCTION][np.searchsorted(starts_s, energy_starts_s)] = energy_mwh[step] / parts[step]
    nearest = np.searchsorted(rows.starts_s, starts_s).clip(max=len(rows.rows) - 1)
    return Periods(starts_s, rows.rows[nearest], values)
