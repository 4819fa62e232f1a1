"""A backtest's files: a whole table on a regular grid, or one file of readings, forecasts or prices."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import get_args

import numpy as np

from windbid.files.file_series import FileSeries
from windbid.files.header import FileHeader, find_header
from windbid.files.issued_forecasts import on_window
from windbid.files.layouts import nordpool, nordpool_regulating, recognise
from windbid.files.names import (
    FORECAST,
    FORWARD_PRICE,
    INTRADAY_FIELDS,
    PRODUCTION,
    ROW_COLUMNS,
    table_column,
)
from windbid.files.options import FileError, ReadOptions, foreseeing, set_option
from windbid.files.reader import read_values
from windbid.files.source import MAX_ROWS, Source, quoted, typed
from windbid.market.activation import ACTIVATION_FIELDS
from windbid.market.arrays import Floats
from windbid.market.given_prices import PRICE_FORMS
from windbid.market.periods import DAY, PeriodMinutes, danish_day, from_epoch_s, iso
from windbid.market.series import Window
from windbid.market.settlement import TWO_PRICES_ENDED
from windbid.market.table import ActivationColumns, Table, WindColumns
from windbid.market.values import AREAS, INTRADAY_PRICE

STRAY_GAP_S = (300 * DAY).total_seconds()  # a wrong year leaves about this gap, or more
SMALL_GRID = 100_000
MAX_GRID_VALUES = 20 * MAX_ROWS
AUCTIONS = (FORWARD_PRICE, *INTRADAY_FIELDS[:3])
OPTIONAL = (*ACTIVATION_FIELDS, *INTRADAY_FIELDS)


class ChangingRowsError(FileError):
    """A table whose rows change in length. It has no one grid, but can be joined as several files are."""


def read_table(
    source: Source,
    options: ReadOptions,
    *,
    capacity_mw: float | None = None,
    warn: Callable[[str], object] | None = None,
) -> Table:
    """Read a backtest table. With `capacity_mw`, energy that such a farm cannot produce is refused."""
    with foreseeing(source, options, lambda options: _read(source, options, capacity_mw)):
        series, neighbours = _read(source, options, capacity_mw)
    for warning in series.warnings:
        if warn is not None:
            warn(warning)
    minutes = int(series.minutes[0])
    table = table_of(_on_grid(series, minutes), from_epoch_s(int(series.starts_s[0])), minutes, neighbours)
    if series.issues is None:
        return table
    window = Window(int(series.starts_s[0]), len(table), minutes, 0)
    return replace(table, issues=on_window([series.issues], window, series.account.place))


def table_of(grid: dict[str, Floats], first_start: datetime, minutes: int, neighbours: list[str]) -> Table:
    surplus, shortfall = losses(grid)
    return Table(
        first_start=first_start,
        period_minutes=minutes,
        rule="single_price" if "imbalance_price" in grid else "two_price",
        production_mwh=grid[PRODUCTION],
        forecast_mwh=grid[FORECAST],
        forward_price=grid.get("forward_price", np.full(len(surplus), np.nan)),
        surplus=surplus,
        shortfall=shortfall,
        neighbours={x: WindColumns(grid[f"{x}_{PRODUCTION}"], grid[f"{x}_{FORECAST}"]) for x in neighbours},
        activations=_activations(grid),
        intraday_prices={
            market: grid[name].round(9)  # as the service does, so that a mean of quarters can be at the floor
            for market, name in INTRADAY_PRICE.items()
            if not np.isnan(grid.get(name, np.nan)).all()
        },
    )


def table_header(
    source: Source, options: ReadOptions, area: str | None = None, *, is_import: bool = False
) -> FileHeader:
    """Find the header of a backtest's file, and refuse an auction's prices unless it is sure which auction's."""
    header = find_header(
        source, options, table_column, lambda top: recognise(replace(top, area=area, file_name=source.name))
    )
    if header.known.name == nordpool_regulating.NAME and len(header.positions.get("up_price", ())) > 1:
        raise header.refusal(f"this {header.known.name} holds several areas. Add --area DK1 or --area DK2")
    prices, named = header.known.auction_prices, nordpool.price_column_of(source.name)
    read_as = {name for name, found in header.positions.items() if not {*found}.isdisjoint(prices)}
    if named is not None and (
        wrong := read_as - {named} if named in INTRADAY_FIELDS else read_as & {*INTRADAY_FIELDS}
    ):
        raise header.refusal(
            f"by its name it holds {named}, and the option columns takes that for {min(wrong)}. Rename the file, or "
            "drop the option. In a backtest, --file-option FILE:column=OURS=THEIRS gives it to one file alone"
        )
    if (
        prices
        and header.positions.keys() <= {*ROW_COLUMNS}
        and header.known.columns.keys().isdisjoint(AUCTIONS)
    ):
        raise header.refusal(_which_auction(header, source.name, is_import=is_import))
    return header


def _which_auction(header: FileHeader, file_name: str, *, is_import: bool) -> str:
    headings = [typed(header.headings[at]) for at in header.known.auction_prices]
    heading = next((each for each in headings if any(area in each.upper() for area in AREAS)), headings[0])
    question = (
        f"which auction is {quoted(heading)} from? Nord Pool's files differ only by name, and this name does not "
        "tell. Put DayAhead, IntradayAuction1, IntradayAuction2 or IntradayAuction3 in the name"
    )
    if is_import:
        return (
            f"{question}, or add --column {shlex.quote(f'ida1_price={heading}')}, with ida2_price or ida3_price for "
            f"those auctions. {nordpool.DAY_AHEAD_IS_FETCHED}"
        )
    # A plain --column would also reach the other auctions' files, which have the same heading.
    option = shlex.quote(f"{file_name}:column={FORWARD_PRICE}={heading}")
    return (
        f"{question}. Or, for the day-ahead auction, add --file-option {option}; for an intraday one, write "
        f"ida1_price, ida2_price or ida3_price in place of {FORWARD_PRICE}"
    )


def _check_area(header: FileHeader, area: str | None) -> None:
    """Refuse Nord Pool's prices if they are of several areas, or only of another."""
    if header.known.name != nordpool.PORTAL:
        return
    if several := [name for name, found in header.positions.items() if "price" in name and len(found) > 1]:
        raise header.refusal(
            f"this {nordpool.PORTAL} holds several areas. Add --area DK1 or --area DK2, or "
            f"{set_option('columns', f'{several[0]}=NAME')}"
        )
    if area is not None and header.positions.keys() <= {*ROW_COLUMNS} and header.top.find(r".*_price_.*"):
        raise header.refusal(
            f"this {nordpool.PORTAL} has no price for {area}; its columns are {header.listed()}"
        )


def _read(source: Source, options: ReadOptions, capacity_mw: float | None) -> tuple[FileSeries, list[str]]:
    header = table_header(source, options)
    for name in ("time", PRODUCTION, FORECAST):
        header.position(name)
    neighbours, prices = _neighbours(header), _price_columns(header)
    energies = [PRODUCTION, FORECAST, *(f"{x}_{own}" for x in neighbours for own in (PRODUCTION, FORECAST))]
    names = [*energies, *prices, *(name for name in OPTIONAL if name in header)]
    series = read_values(header, names, options, capacity_mw=capacity_mw, period_minutes=60)
    minutes, *others = series.account.row_minutes
    if others or minutes not in get_args(PeriodMinutes):
        lengths = " and ".join(map(str, series.account.row_minutes))
        raise (ChangingRowsError if others else FileError)(
            f"{series.account.place}: its rows cover {lengths} minutes, and a table's must cover 5, 15, 30 or 60, "
            "the same in every row",
            series.account.columns,
        )
    for name, column in series.values.items():
        is_optional = name in OPTIONAL or (name == "forward_price" and "surplus_penalty" in names)
        if np.isnan(column).all() and not is_optional:
            raise series.account.refusal(f"the column {name} has no values")
    check_span(series, minutes)
    return series, neighbours


def _neighbours(header: FileHeader) -> list[str]:
    """Return the neighbouring farms in a header, sorted so that the order of the columns changes no result."""
    found = set()
    for own, other in ((PRODUCTION, FORECAST), (FORECAST, PRODUCTION)):
        for name in header.positions:
            series = name.removesuffix(f"_{own}")
            if series == name:
                continue
            if f"{series}_{other}" not in header:
                raise header.refusal(
                    f"{name} has no {series}_{other} beside it. Add that, or to leave the series out "
                    f"{set_option('columns', f'{name}=')}",
                    columns=[f"{name}="],
                )
            found.add(series)
    return sorted(found)


def _price_columns(header: FileHeader) -> list[str]:
    forms = [form for form in PRICE_FORMS if all(name in header for name in form)]
    if not forms:
        nearest = max(PRICE_FORMS, key=lambda form: sum(name in header for name in form))
        missing = next(name for name in nearest if name not in header)
        choices = ", or ".join(" + ".join(form) for form in PRICE_FORMS)
        raise header.lacks(f"column {missing} (prices are {choices})", missing)
    if len(forms) > 1:
        raise header.refusal(
            f"it has both {forms[0][-1]} and {forms[1][-1]}, which settle differently. Leave one out: "
            f"for example, {set_option('columns', f'{forms[1][-1]}=')}",
            columns=[f"{forms[1][-1]}="],
        )
    return [name for name in dict.fromkeys(("forward_price", *forms[0])) if name in header]


def check_span(periods: FileSeries, minutes: int) -> None:
    """Refuse a few rows far from all others, and any table whose grid would be huge or nearly all gaps."""
    starts_s, count = periods.starts_s, len(periods.starts_s)
    if count == 1:
        return
    after = int(np.diff(starts_s).argmax()) + 1
    gap_s = starts_s[after] - starts_s[after - 1]
    is_stray = gap_s > STRAY_GAP_S and min(after, count - after) <= max(2, count // 1000)
    slots = (starts_s[-1] - starts_s[0]) // (minutes * 60) + 1
    if is_stray or slots > max(SMALL_GRID, 100 * count):
        odd = after - 1 if after < count - after else after
        raise periods.account.refusal(
            f"{iso(from_epoch_s(int(starts_s[odd])))} is {gap_s / DAY.total_seconds():,.0f} days from the "
            f"row beside it, so {count:,} rows would span {slots:,} periods; is the date wrong?",
            periods.rows[odd],
        )
    if slots > (limit := min(MAX_ROWS, MAX_GRID_VALUES // len(periods.values))):
        raise periods.account.refusal(
            f"with its gaps it spans {slots:,} periods, more than the limit of {limit:,} for a table of "
            f"{len(periods.values)} columns; cut its span"
        )


def _on_grid(periods: FileSeries, minutes: int) -> dict[str, Floats]:
    slots = (periods.starts_s - periods.starts_s[0]) // (minutes * 60)
    grid = {}
    for name, column in periods.values.items():
        grid[name] = np.full(slots[-1] + 1, np.nan)
        grid[name][slots] = column
    return grid


def _activations(grid: dict[str, Floats]) -> ActivationColumns | None:
    if grid.keys().isdisjoint(ACTIVATION_FIELDS):
        return None
    empty = np.full(len(grid[PRODUCTION]), np.nan)
    return ActivationColumns(*(grid.get(name, empty) for name in ACTIVATION_FIELDS))


def losses(grid: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the loss on a MWh of surplus and of shortfall, as `one_price` and `two_prices` do."""
    if "surplus_penalty" in grid:
        return grid["surplus_penalty"], grid["shortfall_penalty"]
    forward = grid["forward_price"]
    if "imbalance_price" in grid:
        return forward - grid["imbalance_price"], grid["imbalance_price"] - forward
    return np.maximum(forward - grid["down_price"], 0), np.maximum(grid["up_price"] - forward, 0)


def read_series(
    source: Source, options: ReadOptions, *, capacity_mw: float | None = None, area: str | None = None
) -> FileSeries:
    """Read the columns that a backtest can use, at the file's own resolution.

    `area` picks the prices from a market's export. With `capacity_mw`, impossible energy is refused.
    """

    def read(options: ReadOptions) -> FileSeries:
        header = table_header(source, options, area)
        header.position("time")
        _check_area(header, area)
        names = [name for name in header.positions if name not in ROW_COLUMNS]
        if not names:
            what = f"column of production, forecasts or prices{f' for {area}' * (area is not None)}"
            raise header.lacks(what, PRODUCTION, FORECAST, FORWARD_PRICE, "imbalance_price")
        series = read_values(header, names, options, capacity_mw=capacity_mw, period_minutes=60)
        if all(np.isnan(column).all() for column in series.values.values()):
            raise series.account.refusal("none of its rows has a value")
        return series if header.known.name is None else _with_one_price(series)

    with foreseeing(source, options, read):
        return read(options)


def _with_one_price(series: FileSeries) -> FileSeries:
    """Replace equal up and down prices with one imbalance price: markets still publish both."""
    values, used = dict(series.values), dict(series.account.used)
    if not {"up_price", "down_price"} <= values.keys():
        return series
    up, down = values.pop("up_price"), values.pop("down_price")
    differs = np.abs(up - down) > 0
    if (
        series.account.layout == nordpool_regulating.NAME
        and danish_day(from_epoch_s(int(series.starts_s[-1]))) < TWO_PRICES_ENDED
    ):
        return series
    if differs.any():
        doubt = (
            f"{series.account.place}: a surplus and a shortfall have different prices in {differs.sum():,} of "
            f"{len(up):,} rows, so all are read as two prices. Split a file that spans a change of the rule"
        )
        return series._replace(warnings=[*series.warnings, doubt])
    used.setdefault("imbalance_price", used.pop("up_price"))
    del used["down_price"]
    values.setdefault("imbalance_price", np.fmax(up, down))
    return series._replace(values=values, account=series.account._replace(used=used))
