"""Columns of energy: finding their unit, converting them to MWh, and checking them against capacity."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from windbid.files.columns import Columns
from windbid.files.header import FileHeader
from windbid.files.names import SOLD
from windbid.files.numbers import UNIT_IN_CELL, has_letters
from windbid.files.options import ReadOptions, set_option
from windbid.files.source import is_datum, letters, quoted, words
from windbid.files.value_checks import SAY_CUMULATIVE, mostly_rises
from windbid.market.arrays import Floats, Ints
from windbid.market.plausible_bounds import MAX_SHARE_OF_CAPACITY, MIN_SHARE_OF_CAPACITY, energy_fault

# Each unit as it is printed, and how many of it make a MW or a MWh.
UNITS = {
    f"{prefix}w{hour}".lower(): (f"{prefix}W{hour}", per_mega)
    for prefix, per_mega in (("", 1e6), ("k", 1e3), ("M", 1.0), ("G", 1e-3))
    for hour in ("", "h")
}
_UNIT_HEADING = re.compile(r"(m.{0,3}le|meas\w*)?(units?|enhed|enhet|einheit|uom)(ofmeas\w*)?")
_IN_WORDS = re.compile(r"(kw|mw|kilowatt|megawatt)(?:s|(h|hours?|timer?))?")
_MARKET_CODES = {"kwt": "kw", "maw": "mw"}  # UN/CEFACT's, which ENTSO-E and DataHub use

# The rows that are in each unit.
RowUnits = dict[str, NDArray[np.bool_] | slice]


def unit_columns(header: FileHeader, energies: Sequence[str]) -> dict[str, list[int]]:
    """Find, under the name `unit of X`, a column whose cells give the unit of the column X."""
    top, taken = header.top, header.taken
    found = [
        at
        for at, heading in enumerate(top.spelled)
        if at not in taken and _holds_units(heading, top.sample(at))
    ]
    positions = {}
    for name in energies:
        at = header.position(name)
        if at + 1 in found:
            positions[f"unit of {name}"] = [at + 1]
        elif (
            len(found) == 1 and name != SOLD and (named := _named_unit(header.headings[at])) in {None, "mwh"}
        ):
            follows_other = found[0] > 0 and found[0] - 1 not in taken and is_datum(top.sample(found[0] - 1))
            may_be_ours = found[0] == at - 1 or _UNIT_HEADING.fullmatch(letters(top.spelled[found[0]]))
            if not follows_other or (named is None and may_be_ours):
                positions[f"unit of {name}"] = found
    return positions


def _holds_units(heading: str, sample: str) -> bool:
    if _UNIT_HEADING.fullmatch(letters(heading)):
        return not sample or _spelled(sample) in UNITS  # the first rows may be gaps
    return len(sample) > 1 and _spelled(sample) in UNITS  # a lone W may be west


def units_of(columns: Columns, names: Sequence[str], options: ReadOptions) -> dict[str, RowUnits]:
    in_cells = {name: units for name in names if (units := _cell_units(columns, name))}
    for name, units in in_cells.items():
        for source, said in (("heading", _named_unit(columns.labels[name])), ("option unit", options.unit)):
            if said not in {None, "mwh", *units}:
                raise columns.faults.refusal(
                    f"the cells of {quoted(columns.labels[name])} are in {UNITS[next(iter(units))][0]}, but the "
                    f"{source} says {said}; correct the file, or the option unit (--unit)"
                )
    rest = [name for name in names if name not in in_cells]
    others = {unit for units in in_cells.values() for unit in units}
    stated = options.unit
    if not options.states("unit") and not any(_named_unit(columns.labels[name]) for name in rest):
        stated = columns.known.unit or stated  # type: ignore[assignment]
    by_heading = _heading_units(columns, rest, stated, others)
    return {name: in_cells.get(name) or {by_heading[name]: slice(None)} for name in names}


def _spelled(unit: str) -> str:
    unit = unit.strip().lower().replace("wh/h", "w")  # Nordic markets write MW as MWh/h
    after_name = re.search(r"[(\[]([mk]wh?)[)\]]$", unit)  # as in "Active energy (kWh)"
    unit = after_name[1] if after_name else unit.strip(" ()[]")
    if in_words := _IN_WORDS.fullmatch(letters(unit)):
        return f"{in_words[1][0]}w{'h' * bool(in_words[2])}"
    return _MARKET_CODES.get(unit, unit)


def _cell_units(columns: Columns, name: str) -> RowUnits:
    beside = f"unit of {name}"
    if beside in columns.joined:
        written = columns.cells(beside)
    elif has_letters(columns.joined[name]):
        ends = map(UNIT_IN_CELL.search, columns.cells(name))
        written = [unit[1] if unit and unit[1].lower() in UNITS else "" for unit in ends]
    else:
        return {}
    spelled = {cell: _spelled(cell) for cell in set(written)}
    found = set(spelled.values()) - {""}
    if len(found) == 1 and found <= UNITS.keys():
        return {found.pop(): slice(None)}
    if not found:
        return {}
    units = np.array([spelled[cell] if spelled[cell] in UNITS else "" for cell in written])
    has_number = np.array([is_datum(cell) for cell in columns.cells(name)])
    columns.fault(
        np.flatnonzero((units == "") & has_number),
        lambda entry: f"the unit of {name}, {quoted(written[entry])}, is not one of energy or power",
        f"to read only some rows, {set_option('where', 'COLUMN=VALUE')}",
    )
    return {unit: units == unit for unit in sorted(found & UNITS.keys())}


def _heading_units(columns: Columns, names: list[str], stated: str, others: set[str]) -> dict[str, str]:
    """Return each column's unit from its heading. If all say MWh, as Windbid's own names do, `stated` holds."""
    named = {name: unit for name in names if (unit := _named_unit(columns.labels[name]))}
    if SOLD in named and len(names) > 1:
        rest = [name for name in names if name != SOLD]
        if all(named.get(name) != named[SOLD] for name in rest):  # trades have their own source and unit
            return _heading_units(columns, rest, stated, others) | {SOLD: named[SOLD]}
    seen = [*named.values(), *sorted(others)]
    if set(seen) <= {"mwh"}:
        return dict.fromkeys(names, stated)
    unnamed = [name for name in names if name not in named]
    if unnamed and stated not in seen:
        raise columns.faults.refusal(
            f"the heading {quoted(columns.labels[unnamed[0]])} names no unit, and the others are not in "
            f"{stated}; add its unit to it, or {set_option('unit', seen[0])}",
            None,
            **{"unit": seen[0]} if seen[0][0] in "mk" else {},
        )
    for name, said in named.items():
        if "mwh" not in (said, stated) and said != stated:
            label = quoted(columns.labels[name])
            raise columns.faults.refusal(
                f"the heading {label} contradicts the option unit, which is {stated}"
            )
    return {name: named.get(name, stated) for name in names}


def _named_unit(label: str) -> str | None:
    """Find the unit that ends a heading, or stands in brackets or alone in it. A farm's size is not a unit.

    >>> [_named_unit(label) for label in ("Output_kWh", "Power [MW] avg", "Nysted 166MW", "kWh net", "Output")]
    ['kwh', 'mw', None, 'kwh', None]
    """
    label = re.sub(r"\b([mk]) (wh?)\b", r"\1\2", label.lower()).replace("wh/h", "w")
    found = (
        re.search(r"(?<!\d)([mk]wh?)$", words(label))
        or re.search(r"[(\[]([mk]wh?|gwh?|wh)[)\]]", label)
        or re.search(r"(?:power|effekt)\W+[(\[](w)[)\]]", label)
        or re.search(r"(?:^|(?<!\d)_)([mk]wh?|gwh|wh)(?:_|$)", words(label))
    )
    return None if found is None else found[1]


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
    """Mark as bad the rows with impossible energy. They must be in time order, to reveal a running total."""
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
