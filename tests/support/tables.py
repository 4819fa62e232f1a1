"""Simulated tables for the research tests."""

import csv
from datetime import UTC, datetime

import numpy as np

from windbid.market.periods import iso
from windbid.market.table import ActivationColumns, Table, WindColumns

START = datetime(2024, 10, 15, tzinfo=UTC)  # twelve days before the 25-hour day


def simulated_table(days=20, minutes=60, rule="single_price", capacity_mw=100, neighbour="north"):
    random = np.random.default_rng(0)
    rows, capacity_mwh = days * 24 * 60 // minutes, capacity_mw * minutes / 60

    def drift(periods):
        memory = np.exp(-np.arange(5 * periods) / periods)
        return np.convolve(random.normal(size=rows), memory / np.linalg.norm(memory))[:rows]

    def wind():
        weather = drift(12)
        levels = (weather + 0.4 * drift(8), weather)
        return WindColumns(*(capacity_mwh / (1 + np.exp(-level)) for level in levels))

    spread, floor = 20 * drift(5), 0.0 if rule == "two_price" else -np.inf
    losses = np.maximum(spread, floor), np.maximum(-spread, floor)
    own, forward, other = wind(), 50 + 15 * drift(10), wind()
    announced = spread + 5 * drift(1)
    request_mw = np.where(np.abs(announced) < 3, 0.0, -8 * announced)
    activations = ActivationColumns(request_mw, np.where(request_mw == 0, np.nan, forward - announced))
    return Table(
        START,
        minutes,
        rule,
        *own,
        forward,
        *losses,
        {neighbour: other},
        activations if minutes == 15 else None,
    )


def write_csv(path, table):
    """Save a single-price table."""
    columns = {
        "production_mwh": table.production_mwh,
        "forecast_mwh": table.forecast_mwh,
        "forward_price": table.forward_price,
        "imbalance_price": table.forward_price - table.surplus,
    }
    for name, wind in table.neighbours.items():
        columns |= {f"{name}_{column}": values for column, values in wind._asdict().items()}
    if table.activations is not None:
        for name, values in table.activations._asdict().items():
            columns[f"activation_{name}"] = ["" if np.isnan(value) else value for value in values]
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip((iso(table.start_of(row)) for row in range(len(table))), *columns.values(), strict=True)
        csv.writer(file).writerows([["time", *columns], *rows])
    return path
