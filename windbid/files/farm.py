"""A farm's own forecasts, meter readings and trades, in the asset's periods."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from windbid.files.file_series import FileSeries, ReadReport, in_periods
from windbid.files.header import find_header
from windbid.files.layouts import nordpool_regulating, recognise
from windbid.files.layouts.base import HeaderCandidate, KnownLayout
from windbid.files.names import FORECAST, FORWARD_PRICE, PRODUCTION, SOLD, farm_column
from windbid.files.options import ReadOptions, foreseeing, set_option
from windbid.files.reader import read_values
from windbid.files.source import Source
from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s

VALUES = (FORECAST, PRODUCTION, SOLD, FORWARD_PRICE)
UNPACKED_ROWS = 10_000


class FarmRow(NamedTuple):
    start: datetime
    forecast_mwh: float | None
    production_mwh: float | None
    sold_mwh: float | None = None
    forward_price: float | None = None


@dataclass(frozen=True, eq=False)
class FarmRows(Sequence[FarmRow]):
    """A farm's rows in time order, as arrays. `values` has a column for each of VALUES, with NaN for none."""

    starts_s: Floats
    values: Floats

    @classmethod
    def of(cls, rows: Sequence[FarmRow]) -> "FarmRows":
        if isinstance(rows, FarmRows):
            return rows
        table = np.array([(row.start.timestamp(), *row[1:]) for row in rows], dtype=float)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return cls(table[:, 0], table[:, 1:])

    def __eq__(self, other: object) -> bool:
        """Compare as a list of the rows does."""
        return isinstance(other, list | FarmRows) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def column(self, name: str) -> Floats:
        return self.values[:, VALUES.index(name)]

    def __len__(self) -> int:
        return len(self.starts_s)

    @overload
    def __getitem__(self, at: int) -> FarmRow: ...
    @overload
    def __getitem__(self, at: slice | NDArray[np.bool_]) -> "FarmRows": ...
    def __getitem__(self, at: int | slice | NDArray[np.bool_]) -> "FarmRow | FarmRows":
        if isinstance(at, int):
            return _row(float(self.starts_s[at]), self.values[at].tolist())
        return FarmRows(self.starts_s[at], self.values[at])

    def __iter__(self) -> Iterator[FarmRow]:
        for first in range(0, len(self), UNPACKED_ROWS):
            part = self[first : first + UNPACKED_ROWS]
            yield from map(_row, part.starts_s.tolist(), part.values.tolist())


class FarmFile(NamedTuple):
    rows: Sequence[FarmRow]
    period_minutes: int
    warnings: list[str]
    account: ReadReport


def read_farm_rows(
    source: Source, options: ReadOptions, *, period_minutes: int, capacity_mwh: float
) -> list[FarmRow]:
    return list(
        read_farm_file(source, options, period_minutes=period_minutes, capacity_mwh=capacity_mwh).rows
    )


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
    values = np.column_stack(
        [series.values.get(name, np.full(len(series.starts_s), np.nan)) for name in VALUES]
    )
    rows = FarmRows(series.starts_s.astype(float), values)[~np.isnan(values).all(axis=1)]
    if not rows:
        cause = f"it has no value for a whole period of {period_minutes} minutes"
        raise series.account.refusal("\n".join([cause, *series.warnings]))
    return FarmFile(rows, period_minutes, series.warnings, series.account)


def _read(source: Source, options: ReadOptions, period_minutes: int, capacity_mw: float) -> FileSeries:
    header = find_header(source, options, farm_column, _without_prices)
    header.position("time")
    names = [name for name in VALUES if name in header]
    if not names and (header.known.auction_prices or header.known.has_short_rows):
        raise header.refusal(
            "it holds a market's prices, which are not a farm's own data. Store intraday prices with "
            "`windbid import FILE`, without --asset"
        )
    if not names and header.known.name == nordpool_regulating.NAME:
        raise header.refusal(nordpool_regulating.FOR_BACKTESTS)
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


def _without_prices(top: HeaderCandidate) -> KnownLayout:
    """Recognise the layout, but never take a market's price for what the farm traded at."""
    known = recognise(top)
    return replace(known, columns={name: at for name, at in known.columns.items() if "price" not in name})


def _row(start_s: float, values: list[float]) -> FarmRow:
    return FarmRow(from_epoch_s(start_s), *[None if math.isnan(value) else value for value in values])
