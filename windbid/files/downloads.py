"""Files downloaded from Energinet's website, and intraday prices from Nord Pool's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from windbid.errors import InvalidInputError
from windbid.files.columns import Columns, read_columns
from windbid.files.header import FileHeader, find_header
from windbid.files.layouts import nordpool, nordpool_regulating, recognise
from windbid.files.names import ROW_COLUMNS
from windbid.files.numbers import EXCEL_DAMAGE, check_prices, read_numbers
from windbid.files.options import ReadOptions
from windbid.files.periods import by_period, period_starts_s
from windbid.files.reader import read_values
from windbid.files.source import Source, letters
from windbid.files.tables import table_header
from windbid.files.times import read_times
from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s
from windbid.market.plausible_bounds import MAX_AREA_MW
from windbid.market.values import AREAS, INTRADAY_PRICE, MarketValue
from windbid.sources.energinet import datasets
from windbid.sources.energinet.datasets import Dataset

AREA, FORECAST_TYPE = "PriceArea", "ForecastType"

_NAMES = {
    letters(name): name
    for dataset in datasets.ALL
    for name in (dataset.time_column, AREA, FORECAST_TYPE, *dataset.columns)
}
_FORECAST_TYPES = {letters(kind): kind for kind in datasets.FORECAST_TYPES}


class Download(NamedTuple):
    dataset: Dataset
    values: list[MarketValue]


def read_download(source: Source, options: ReadOptions) -> Download:
    """Recognise the dataset by its header, and return its values for DK1 and DK2, oldest first."""
    layout = _layout_name(source, options)
    if layout == nordpool_regulating.NAME:
        raise InvalidInputError(f"{source.name}: {nordpool_regulating.FOR_BACKTESTS}")
    if layout == nordpool.PORTAL:
        return _intraday_prices(table_header(source, options, is_import=True), options)
    header = find_header(source, options, lambda heading: _NAMES.get(heading.replace("_", "")))
    dataset = _dataset(header)
    if (
        options.unit != "mwh"
        or options.time_marks != "start"
        or options.period_minutes not in (None, dataset.minutes)
    ):
        raise header.refusal(
            f"{dataset.name} has its own unit, period_minutes and time_marks; drop those options"
        )
    if options.cumulative or options.sum_by is not None:
        raise header.refusal("the options cumulative and sum_by are for a farm's own files")
    # A missing column of requests would pass for no request, so activations need all of theirs.
    names = [name for name in dataset.columns if name in header or dataset is datasets.ACTIVATIONS]
    keys = [AREA, FORECAST_TYPE] if None in dataset.columns.values() else [AREA]
    columns = read_columns(header, [dataset.time_column, *keys, *names], options)

    times_s = read_times(columns, dataset.time_column, options)
    starts_s = period_starts_s(columns, dataset.time_column, times_s, dataset.minutes, options)
    numbers = read_numbers(columns, names, options)
    for name in names:
        if str(dataset.columns[name]).endswith("_price"):
            check_prices(columns, name, numbers[name])
        else:
            beyond = np.flatnonzero(np.abs(numbers[name]) > MAX_AREA_MW)
            columns.fault_cells(name, beyond, "is far more MW than an area has", EXCEL_DAMAGE)
        if dataset.columns[name] == "activation_mw":
            columns.fault_cells(name, np.flatnonzero(numbers[name] < 0), "is negative, which no request is")
    values = sorted(_market_values(dataset, columns, starts_s, numbers), key=lambda value: value.start)
    columns.faults.check()
    if not values:
        raise columns.faults.refusal(f"it has no wind or price values of {dataset.name} for DK1 or DK2")
    return Download(dataset, values)


def _layout_name(source: Source, options: ReadOptions) -> str | None:
    unmapped = options.model_copy(update={"columns": ()})
    return find_header(source, unmapped, lambda _: None, recognise).known.name


def _intraday_prices(header: FileHeader, options: ReadOptions) -> Download:
    times = {name: found for name, found in header.positions.items() if name in ROW_COLUMNS}
    values = []
    for quantity, area in product(INTRADAY_PRICE.values(), AREAS):
        if found := [at for at in header.positions.get(quantity, ()) if area in header.headings[at].upper()]:
            own = replace(header, positions=times | {quantity: found})
            series = read_values(own, [quantity], options, capacity_mw=None, period_minutes=60)
            if odd := {*series.account.row_minutes} - {15, 30, 60}:
                raise header.refusal(f"its rows cover {min(odd)} minutes, and a market's cover 15, 30 or 60")
            rows = zip(
                series.starts_s.tolist(),
                series.minutes.tolist(),
                series.values[quantity].tolist(),
                strict=True,
            )
            values += [
                MarketValue(quantity, area, from_epoch_s(start_s), minutes, price)
                for start_s, minutes, price in rows
                if not math.isnan(price)
            ]
    if not values:
        raise header.refusal(
            f"this {nordpool.PORTAL} has no intraday price for DK1 or DK2. {nordpool.DAY_AHEAD_IS_FETCHED}. "
            "If this is a farm's own data, name the farm (--asset ID)"
        )
    values.sort(key=lambda value: value.start)
    quantities = {value.quantity: value.quantity for value in values}
    name = f"Nord Pool's {' and '.join(quantities)}"
    return Download(Dataset(name, "time", values[-1].minutes, dict(quantities.items())), values)


def _dataset(header: FileHeader) -> Dataset:
    found = [
        dataset
        for dataset in datasets.ALL
        if dataset.time_column in header
        and any(name in header and quantity != "fallback_price" for name, quantity in dataset.columns.items())
    ]
    if len(found) > 1:
        raise header.refusal(f"it mixes {found[0].name} and {found[1].name}; give each in its own file")
    if not found:
        known = ", ".join(f"{d.name} ({d.time_column}, {next(iter(d.columns))})" for d in datasets.ALL)
        raise header.refusal(
            f"found no header of a dataset that can be imported. Those are {known}; the columns are "
            f"{header.listed()}. If this is a farm's own data, name the farm (--asset ID)",
            asset="ID",
        )
    return found[0]


def _market_values(
    dataset: Dataset, columns: Columns, starts_s: Floats, numbers: dict[str, Floats]
) -> Iterator[MarketValue]:
    areas = _keys(columns, AREA)
    kinds = _keys(columns, FORECAST_TYPE) if FORECAST_TYPE in columns.joined else None
    for area in AREAS:
        for kind in [""] if kinds is None else _FORECAST_TYPES:
            in_series = (areas == letters(area)) & (kinds is None or kinds == kind)
            periods = by_period(columns, np.where(in_series, starts_s, np.nan), numbers)
            starts = [from_epoch_s(start_s) for start_s in periods.starts_s.tolist()]
            for start, *row in zip(starts, *(each.tolist() for each in periods.values.values()), strict=True):
                cells = {n: cell for n, cell in zip(periods.values, row, strict=True) if not math.isnan(cell)}
                for quantity, value in dataset.values_in(cells, _FORECAST_TYPES.get(kind)).items():
                    yield MarketValue(quantity, area, start, dataset.minutes, value)


def _keys(columns: Columns, name: str) -> np.ndarray[tuple[int, ...], np.dtype[np.object_]]:
    cells = columns.cells(name)
    spelled = {cell: letters(cell) for cell in set(cells)}
    keys = np.array([spelled[cell] for cell in cells], dtype=object)
    columns.fault(np.flatnonzero(keys == ""), lambda _: f"{name} is empty")
    return keys
