"""Production and forecasts, from the file's unit to MWh, and within what the farm can produce."""

import numpy as np

from windbid.files.columns import Columns
from windbid.files.options import ReadOptions, set_option
from windbid.files.running_total import SAY_CUMULATIVE, mostly_rises
from windbid.files.units import UNITS, RowUnits, units_of
from windbid.market.arrays import Floats, Ints
from windbid.market.plausible_bounds import MAX_SHARE_OF_CAPACITY, MIN_SHARE_OF_CAPACITY, energy_fault


def in_mwh(
    columns: Columns,
    energies: dict[str, Floats],
    minutes: int | Ints,
    options: ReadOptions,
    units: dict[str, RowUnits] | None = None,
) -> dict[str, Floats]:
    hours = np.broadcast_to(minutes / 60, len(columns.rows))
    converted = {}
    for name, row_units in (units or units_of(columns, list(energies), options)).items():
        converted[name] = np.full(len(hours), np.nan)
        for unit, rows in row_units.items():
            in_mega = energies[name][rows] / UNITS[unit][1]
            converted[name][rows] = in_mega if unit.endswith("h") else in_mega * hours[rows]
    return converted


def is_beyond(energy_mwh: Floats, capacity_mwh: float | Floats) -> np.typing.NDArray[np.bool_]:
    return (energy_mwh > MAX_SHARE_OF_CAPACITY * capacity_mwh) | (
        energy_mwh < MIN_SHARE_OF_CAPACITY * capacity_mwh
    )


def check_energy(columns: Columns, name: str, energy_mwh: Floats, capacity_mwh: float | Floats) -> None:
    """Fault what the farm cannot produce. The values are in order of time, which shows a running total."""
    beyond = np.flatnonzero(is_beyond(energy_mwh, capacity_mwh))
    if not len(beyond):
        return
    fix = f"check the capacity, or {set_option('unit', 'kwh')} or to mw or kw"
    capacities_mwh = np.broadcast_to(capacity_mwh, len(energy_mwh))
    if name == "production_mwh" and mostly_rises(energy_mwh):
        fix += f". If it is a meter's running total, {SAY_CUMULATIVE}"
        columns.faults.suggest(cumulative=True)
    elif np.nanmax(energy_mwh / capacities_mwh) > 20:  # too far off for the capacity to be at fault
        label = columns.labels[name].lower()
        is_power = "power" in label or "effekt" in label or is_beyond(energy_mwh / 1000, capacity_mwh).any()
        if len(beyond) > np.count_nonzero(energy_mwh > 0) / 2 and "kw" not in label:
            columns.faults.suggest(unit="kw" if is_power else "kwh")
    columns.fault(
        beyond, lambda entry: f"{name}: {energy_fault(energy_mwh[entry], capacities_mwh[entry])}", fix
    )
