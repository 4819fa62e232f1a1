"""Backtest tables."""

import numpy as np

from app.feeds.files.options import ReadOptions
from app.feeds.files.plain import moment, records
from app.feeds.files.source import Source
from app.market.arrays import Floats
from app.market.periods import from_epoch_s
from app.market.table import Table, WindColumns


def read_table(source: Source, options: ReadOptions, *, capacity_mw: float | None = None) -> Table:
    rows = records(source, options)
    times = np.array([int(moment(row["time"], options).timestamp()) for row in rows])
    step = int(np.diff(np.unique(times)).min())
    at = (times - times.min()) // step

    def column(name: str) -> Floats:
        values = np.full(at.max() + 1, np.nan)
        values[at] = [float(row.get(name) or "nan") for row in rows]
        return values

    forward, single = column("forward_price"), "imbalance_price" in rows[0]
    if single:
        surplus = forward - column("imbalance_price")
        shortfall = -surplus
    elif "up_price" in rows[0]:
        surplus, shortfall = (
            np.maximum(forward - column("down_price"), 0),
            np.maximum(column("up_price") - forward, 0),
        )
    else:
        surplus, shortfall = column("surplus_penalty"), column("shortfall_penalty")
    names = [name.removesuffix("_production_mwh") for name in rows[0] if name.endswith("_production_mwh")]
    return Table(
        from_epoch_s(int(times.min())),
        step // 60,
        "single_price" if single else "two_price",
        column("production_mwh"),
        column("forecast_mwh"),
        forward,
        surplus,
        shortfall,
        {
            name: WindColumns(column(f"{name}_production_mwh"), column(f"{name}_forecast_mwh"))
            for name in names
        },
    )
