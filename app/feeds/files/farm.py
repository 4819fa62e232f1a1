"""A farm's own forecasts, meter readings and trades, in the asset's periods."""

import math
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from app.feeds.files.account import Account, FileSeries
from app.feeds.files.header import find_header
from app.feeds.files.known import recognise
from app.feeds.files.known.base import KnownLayout, Top
from app.feeds.files.names import FORECAST, FORWARD_PRICE, PRODUCTION, SOLD, farm_column
from app.feeds.files.options import ReadOptions, set_option
from app.feeds.files.reading import read_values
from app.feeds.files.refusal import foreseeing
from app.feeds.files.regrid import in_periods
from app.feeds.files.source import Source
from app.market.periods import from_epoch_s

VALUES = (FORECAST, PRODUCTION, SOLD, FORWARD_PRICE)


class FarmRow(NamedTuple):
    start: datetime
    forecast_mwh: float | None
    production_mwh: float | None
    sold_mwh: float | None = None
    forward_price: float | None = None


class FarmFile(NamedTuple):
    rows: list[FarmRow]
    period_minutes: int
    warnings: list[str]
    account: Account


def read_farm_rows(
    source: Source, options: ReadOptions, *, period_minutes: int, capacity_mwh: float
) -> list[FarmRow]:
    return read_farm_file(source, options, period_minutes=period_minutes, capacity_mwh=capacity_mwh).rows


def read_farm_file(
    source: Source, options: ReadOptions, *, period_minutes: int, capacity_mwh: float
) -> FarmFile:
    """Return the asset's periods that have a value, oldest first, or refuse the whole file.

    `capacity_mwh` is that of one of the asset's periods. One that finer rows cover only in part has no value.
    """

    def read(options: ReadOptions) -> FileSeries:
        return _read(source, options, period_minutes, capacity_mwh * 60 / period_minutes)

    with foreseeing(source, options, read):
        series = read(options)
    fields = [series.values.get(name, np.full(len(series.starts_s), np.nan)).tolist() for name in VALUES]
    rows = [
        FarmRow(from_epoch_s(start_s), *map(_known, row))
        for start_s, *row in zip(series.starts_s.tolist(), *fields, strict=True)
        if not all(map(math.isnan, row))
    ]
    if not rows:
        cause = f"it has no value for a whole period of {period_minutes} minutes"
        raise series.account.refusal("\n".join([cause, *series.warnings]))
    return FarmFile(rows, period_minutes, series.warnings, series.account)


def _read(source: Source, options: ReadOptions, period_minutes: int, capacity_mw: float) -> FileSeries:
    header = find_header(source, options, farm_column, _without_prices)
    header.position("time")
    names = [name for name in VALUES if name in header]
    if not names:
        raise header.lacks(f"column {PRODUCTION} or {FORECAST}", PRODUCTION, FORECAST)
    series = read_values(header, names, options, capacity_mw=capacity_mw, period_minutes=period_minutes)
    minutes = int(series.minutes.max())
    if minutes > period_minutes and not series.account.is_length_stated:
        raise series.account.refusal(
            f"its rows are {minutes} minutes apart, and the asset's periods last {period_minutes}. "
            f"To spread each row evenly, {set_option('period_minutes', str(minutes))}; "
            f"if each row is one period and the rest are missing, set it to {period_minutes}",
            period_minutes=minutes,
        )
    return in_periods(series, period_minutes)


def _without_prices(top: Top) -> KnownLayout:
    """Recognise the layout, but never take a market's price for what the farm traded at."""
    known = recognise(top)
    return replace(known, columns={name: at for name, at in known.columns.items() if "price" not in name})


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
