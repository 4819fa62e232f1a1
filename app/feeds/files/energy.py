"""Production and forecasts, from the file's unit to MWh."""

import re

import numpy as np

from app.feeds.files.cells import quoted
from app.feeds.files.columns import Columns
from app.feeds.files.header import words
from app.feeds.files.options import ReadOptions, set_option
from app.market.arrays import Floats
from app.market.plausible import MAX_SHARE_OF_CAPACITY, MIN_SHARE_OF_CAPACITY, energy_fault

SOLD = "sold_mwh"


def in_mwh(
    columns: Columns, energies: dict[str, Floats], minutes: int, options: ReadOptions
) -> dict[str, Floats]:
    converted = {}
    for name, unit in _units(columns, list(energies), options.unit).items():
        in_mega = energies[name] / 1000 if unit.startswith("k") else energies[name]
        converted[name] = in_mega if unit.endswith("h") else in_mega * (minutes / 60)
    return converted


def check_energy(columns: Columns, name: str, energy_mwh: Floats, capacity_mwh: float) -> None:
    beyond = (energy_mwh > MAX_SHARE_OF_CAPACITY * capacity_mwh) | (
        energy_mwh < MIN_SHARE_OF_CAPACITY * capacity_mwh
    )
    columns.fault(
        np.flatnonzero(beyond),
        lambda entry: f"{name}: {energy_fault(energy_mwh[entry], capacity_mwh)}",
        f"check the capacity, or {set_option('unit', 'kwh')} or to mw or kw",
    )


def _units(columns: Columns, names: list[str], stated: str) -> dict[str, str]:
    """Believe headings that name a unit, unless all say MWh: our own names do, whatever is below them."""
    named = {name: unit for name in names if (unit := _named_unit(columns.labels[name]))}
    if SOLD in named and len(names) > 1:
        others = [name for name in names if name != SOLD]
        if all(named.get(name) != named[SOLD] for name in others):  # trades have their own source and unit
            return _units(columns, others, stated) | {SOLD: named[SOLD]}
    if set(named.values()) <= {"mwh"}:
        return dict.fromkeys(names, stated)
    unnamed = [name for name in names if name not in named]
    if unnamed and stated not in named.values():
        raise columns.faults.refusal(
            f"the heading {quoted(columns.labels[unnamed[0]])} names no unit, and the others are not in "
            f"{stated}; add its unit to it, or {set_option('unit', next(iter(named.values())))}"
        )
    for name, said in named.items():
        if "mwh" not in (said, stated) and said != stated:
            label = quoted(columns.labels[name])
            raise columns.faults.refusal(
                f"the heading {label} contradicts the option unit, which is {stated}"
            )
    return {name: named.get(name, stated) for name in names}


def _named_unit(label: str) -> str | None:
    """Find the unit that ends a heading, or stands in brackets in it. A farm's size is not a unit.

    >>> [_named_unit(label) for label in ("Output_kWh", "Power [MW] avg", "Nysted 166MW", "Output")]
    ['kwh', 'mw', None, None]
    """
    label = label.lower().replace("wh/h", "w")  # Nordic markets write MW as MWh/h
    found = re.search(r"(?<!\d)([mk]wh?)$", words(label)) or re.search(r"[(\[]([mk]wh?)[)\]]", label)
    return None if found is None else found[1]
