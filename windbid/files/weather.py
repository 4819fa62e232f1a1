"""Tables of a farm's hourly production with the wind that was forecast for it."""

import re

import numpy as np

from windbid.files.columns import read_columns
from windbid.files.energy import check_energy, in_mwh
from windbid.files.header import find_header
from windbid.files.names import PRODUCTION, farm_column
from windbid.files.numbers import read_numbers
from windbid.files.options import ReadOptions
from windbid.files.periods import by_period, period_starts_s, row_minutes
from windbid.files.source import Source
from windbid.files.times import read_times, time_columns
from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s, iso
from windbid.market.weather import HOUR_S, MAX_WIND_MS, WIND_LIMITS, Wind

MAX_YEARS = 40


def read_weather_table(source: Source, options: ReadOptions, capacity_mw: float) -> tuple[Wind, Floats]:
    """Return the wind at each hour's end, and each hour's MWh. Both are NaN in a gap."""
    header = find_header(source, options, _column)
    names = [PRODUCTION, *WIND_LIMITS]
    for name in ("time", *names):
        header.position(name)
    columns = read_columns(header, [*time_columns(header), *names], options)
    times_s = read_times(columns, "time", options)
    if (minutes := row_minutes(columns, times_s, options, otherwise=60)) != 60:
        raise columns.faults.refusal(f"its rows cover {minutes} minutes, and a weather table's must cover 60")
    values = read_numbers(columns, names, options)
    values |= in_mwh(columns, {PRODUCTION: values[PRODUCTION]}, minutes, options)
    check_energy(columns, PRODUCTION, values[PRODUCTION], capacity_mw)
    for name, most in WIND_LIMITS.items():
        beyond = np.flatnonzero((values[name] < 0) | (values[name] > most))
        columns.fault_cells(
            name, beyond, f"is not from 0 to {most:g} {'m/s' if most == MAX_WIND_MS else 'degrees'}"
        )
        if "speed" in name and re.search(r"km|kph|mph|kn", columns.labels[name].lower()):
            raise header.refusal(f"{name} must be in m/s")
    rows = by_period(columns, period_starts_s(columns, "time", times_s, minutes, options), values)
    columns.faults.check()

    first_s, slots = rows.starts_s.item(0), (rows.starts_s - rows.starts_s[0]) // HOUR_S
    if slots[-1] > MAX_YEARS * 366 * 24:
        first, last = (iso(from_epoch_s(rows.starts_s.item(at))) for at in (0, -1))
        raise columns.faults.refusal(
            f"it spans {first} to {last}, more than {MAX_YEARS} years; is a date wrong?"
        )
    grid = np.full((len(names), slots[-1] + 1), np.nan)
    grid[:, slots] = [rows.values[name] for name in names]
    return Wind(first_s + HOUR_S, *grid[1:]), grid[0]


def _column(heading: str) -> str | None:
    return next((name for name in WIND_LIMITS if heading.startswith(name)), None) or farm_column(heading)
