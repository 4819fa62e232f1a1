"""Any one file, as whichever series it holds: a meter's, a forecast or a market's prices."""

from dataclasses import replace

import numpy as np

from windbid.files.header import find_header
from windbid.files.layouts import recognise
from windbid.files.names import FORECAST, FORWARD_PRICE, PRODUCTION, ROW_COLUMNS, table_column
from windbid.files.options import ReadOptions
from windbid.files.read_report import FileSeries
from windbid.files.reader import read_values
from windbid.files.refusal import foreseeing
from windbid.files.source import Source


def read_series(
    source: Source, options: ReadOptions, *, capacity_mw: float | None = None, area: str | None = None
) -> FileSeries:
    """Read the columns that a backtest can use, at the file's own resolution.

    `area` picks the prices from a market's export. With `capacity_mw`, impossible energy is refused.
    """

    def read(options: ReadOptions) -> FileSeries:
        header = find_header(source, options, table_column, lambda top: recognise(replace(top, area=area)))
        header.position("time")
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
    """Markets still publish a price for each direction, which are equal under the single-price rule."""
    values, used = dict(series.values), dict(series.account.used)
    if not {"up_price", "down_price"} <= values.keys():
        return series
    up, down = values.pop("up_price"), values.pop("down_price")
    differs = np.abs(up - down) > 0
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
