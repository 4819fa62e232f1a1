"""From a file's rows to periods of another length."""

import numpy as np

from windbid.files.names import FORWARD_PRICE, PRODUCTION, SOLD, is_energy
from windbid.files.read_report import FileSeries
from windbid.files.source import check_size
from windbid.market.periods import from_epoch_s, iso


def in_periods(series: FileSeries, minutes: int) -> FileSeries:
    """Share each row's energy among the periods that it covers, and average its prices, both by time.

    A period that the rows cover only in part has no value, and is counted in a warning.
    """
    period_s, ends_s = minutes * 60, series.starts_s + series.minutes * 60
    counts = (ends_s - 1) // period_s - series.starts_s // period_s + 1
    check_size(series.account.place, 0, int(counts.sum()) if minutes < series.minutes.max() else 0)
    # A piece is the part of one row that lies in one period.
    row = np.repeat(np.arange(len(counts)), counts)
    in_s = (
        series.starts_s[row] // period_s + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    ) * period_s
    piece_s = np.minimum(ends_s[row], in_s + period_s) - np.maximum(series.starts_s[row], in_s)
    starts_s, first = np.unique(in_s, return_index=True)
    is_whole = np.add.reduceat(piece_s, first) == period_s

    pieces = {
        name: column[row] / ((series.minutes[row] * 60 if is_energy(name) else period_s) / piece_s)
        for name, column in series.values.items()
    }
    values = {name: np.where(is_whole, np.add.reduceat(each, first), np.nan) for name, each in pieces.items()}
    if FORWARD_PRICE in values and SOLD in values:  # weighted, so that the period earns what its rows did
        paid_eur = np.where(pieces[SOLD] == 0, 0, pieces[SOLD] * series.values[FORWARD_PRICE][row])
        is_mixed = (values[SOLD] > 0) & (np.diff(first, append=len(row)) > 1)
        np.divide(np.add.reduceat(paid_eur, first), values[SOLD], out=values[FORWARD_PRICE], where=is_mixed)

    warnings = []
    for name, column in values.items():
        is_partial = np.isnan(column) & np.logical_or.reduceat(~np.isnan(pieces[name]), first)
        if is_partial.any() and name != "activation_price":  # which is empty whenever nothing is activated
            warnings.append(
                f"{name} is left out of {is_partial.sum():,} of {len(column):,} periods of {minutes} minutes, "
                f"which the rows cover only in part; "
                f"the first starts {iso(from_epoch_s(int(starts_s[is_partial.argmax()])))}"
            )
    if PRODUCTION in values and (
        spread := np.sum((series.minutes > minutes) & ~np.isnan(series.values[PRODUCTION]))
    ):
        warnings.append(f"{spread:,} readings are longer than {minutes} minutes, and each is spread evenly")
    return FileSeries(
        starts_s,
        np.full(len(starts_s), minutes),
        series.rows[row[first]],
        values,
        [*series.warnings, *(f"{series.account.place}: {each}" for each in warnings)],
        series.account,
    )
