"""A farm's own forecasts, meter readings and trades, in the asset's periods."""

import math
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from app.feeds.files.columns import Columns, read_columns
from app.feeds.files.energy import SOLD, check_energy, in_mwh
from app.feeds.files.header import find_header
from app.feeds.files.names import FORECAST, PRODUCTION, farm_column
from app.feeds.files.numbers import check_prices, read_numbers
from app.feeds.files.options import ReadOptions, set_option
from app.feeds.files.periods import Periods, by_period, period_starts_s, row_minutes
from app.feeds.files.source import Source, check_size
from app.feeds.files.times import read_times, time_columns
from app.market.arrays import Floats, Ints
from app.market.periods import from_epoch_s


class FarmRow(NamedTuple):
    start: datetime
    forecast_mwh: float | None
    production_mwh: float | None
    sold_mwh: float | None = None
    forward_price: float | None = None


FORWARD_PRICE = "forward_price"
VALUES = (FORECAST, PRODUCTION, SOLD, FORWARD_PRICE)


def read_farm_rows(
    source: Source, options: ReadOptions, *, period_minutes: int, capacity_mwh: float
) -> list[FarmRow]:
    """Return the asset's periods that have a value, oldest first, or refuse the whole file.

    `capacity_mwh` is that of one of the asset's periods. One that finer rows cover only in part has no value.
    """
    header = find_header(source, options, _column)
    header.position("time")
    names = [name for name in VALUES if name in header]
    if not names:
        raise header.lacks(f"column {PRODUCTION} or {FORECAST}", PRODUCTION)
    columns = read_columns(header, [*time_columns(header), *names], options)

    times_s = read_times(columns, "time", options)
    minutes = row_minutes(columns, times_s, options, otherwise=period_minutes)
    _check_fit(columns, minutes, period_minutes, options)
    values = read_numbers(columns, names, options)
    energies = [name for name in names if name != FORWARD_PRICE]
    values |= in_mwh(columns, {name: values[name] for name in energies}, minutes, options)
    if FORWARD_PRICE in values:
        check_prices(columns, FORWARD_PRICE, values[FORWARD_PRICE])
    for name in energies:
        check_energy(columns, name, values[name], capacity_mwh * minutes / period_minutes)
    periods = by_period(columns, period_starts_s(columns, "time", times_s, minutes, options), values)
    columns.faults.check()
    check_size(source.name, 0, len(periods.starts_s) * minutes // period_minutes)

    starts_s, values = (_summed if minutes <= period_minutes else _spread)(periods, minutes, period_minutes)
    fields = [values.get(name, np.full(len(starts_s), np.nan)).tolist() for name in VALUES]
    rows = [
        FarmRow(from_epoch_s(start_s), *map(_known, row))
        for start_s, *row in zip(starts_s.tolist(), *fields, strict=True)
        if not all(map(math.isnan, row))
    ]
    if not rows:
        raise columns.faults.refusal(f"it has no value for a whole period of {period_minutes} minutes")
    return rows


def _column(heading: str) -> str | None:
    if re.fullmatch(r"sold_?[mk]wh?", heading):  # a bare "sold" may be money
        return SOLD
    return FORWARD_PRICE if heading == FORWARD_PRICE else farm_column(heading)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _check_fit(columns: Columns, minutes: int, period_minutes: int, options: ReadOptions) -> None:
    if max(minutes, period_minutes) % min(minutes, period_minutes):
        raise columns.faults.refusal(
            f"rows of {minutes} minutes do not fit into the asset's periods of {period_minutes} minutes"
        )
    if minutes > period_minutes and options.period_minutes is None:
        raise columns.faults.refusal(
            f"its rows are {minutes} minutes apart, and the asset's periods last {period_minutes}. "
            f"To spread each row evenly, {set_option('period_minutes', str(minutes))}; "
            f"if each row is one period and the rest are missing, set it to {period_minutes}"
        )


def _summed(rows: Periods, minutes: int, period_minutes: int) -> tuple[Ints, dict[str, Floats]]:
    period_s = period_minutes * 60
    starts_s, first, count = np.unique(
        rows.starts_s // period_s * period_s, return_index=True, return_counts=True
    )
    is_whole = count == period_minutes // minutes
    sums = {name: np.add.reduceat(column, first) for name, column in rows.values.items()}
    if FORWARD_PRICE in sums and minutes < period_minutes:
        sums[FORWARD_PRICE] /= count
        if SOLD in sums:  # weighted, so that the period earns what its rows did
            sold_mwh = rows.values[SOLD]
            paid_eur = np.add.reduceat(
                np.where(sold_mwh == 0, 0, sold_mwh * rows.values[FORWARD_PRICE]), first
            )
            np.divide(paid_eur, sums[SOLD], out=sums[FORWARD_PRICE], where=sums[SOLD] > 0)
    return starts_s[is_whole], {name: column[is_whole] for name, column in sums.items()}


def _spread(rows: Periods, minutes: int, period_minutes: int) -> tuple[Ints, dict[str, Floats]]:
    parts = minutes // period_minutes
    starts_s = (rows.starts_s[:, None] + np.arange(parts) * period_minutes * 60).ravel()
    return starts_s, {
        name: np.repeat(column if name == FORWARD_PRICE else column / parts, parts)
        for name, column in rows.values.items()
    }
