"""The steps from a header to series of values, which every kind of file but a download goes through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windbid.files.columns import Columns, read_columns, with_wanted_rows
from windbid.files.energy import UNITS, RowUnits, check_energy, in_mwh, is_beyond, unit_columns, units_of
from windbid.files.file_series import FileSeries, ReadReport
from windbid.files.header import FileHeader
from windbid.files.issued_forecasts import issue_of_each, read_issues
from windbid.files.moments import is_moment, is_only_clock, split_range
from windbid.files.names import FORECAST, ISSUED_AT, PRODUCTION, SOLD, is_energy
from windbid.files.numbers import check_prices, read_numbers
from windbid.files.options import ReadOptions
from windbid.files.periods import (
    GROUP,
    Groups,
    Periods,
    by_period,
    check_one_series,
    key_columns,
    read_groups,
    suggest_series,
    summed,
)
from windbid.files.source import quoted, typed
from windbid.files.spans import Spans, read_spans, says_end
from windbid.files.times import time_columns
from windbid.files.value_checks import (
    apply_quality,
    check_codes,
    check_not_a_total,
    check_small_codes,
    differenced,
    warn_of_frozen,
    warn_of_price_codes,
    warn_unless_wind,
)
from windbid.market.arrays import Floats, Ints
from windbid.market.plausible_bounds import MAX_AREA_MW

# Carried beside the values while rows are merged, so that repeats of a period must agree on it too.
LENGTH = "length"
OWN_ENERGIES = (PRODUCTION, FORECAST, SOLD)


def read_values(
    header: FileHeader,
    names: Sequence[str],
    options: ReadOptions,
    *,
    capacity_mw: float | None,
    period_minutes: int,
) -> FileSeries:
    """Read the named columns, or refuse the file. `period_minutes` is what the caller will make of the rows."""
    energies = list(filter(is_energy, names))
    columns = _needed_columns(header, names, options)
    check_one_series(columns)
    groups = read_groups(columns)
    has_issues, issues = ISSUED_AT in columns.joined, None
    if has_issues and groups is not None:
        raise columns.faults.refusal(
            f"the option sum_by does not go with {ISSUED_AT}; give the farm's forecast"
        )
    values = read_numbers(columns, names, options)
    spans = read_spans(
        columns,
        options,
        otherwise=period_minutes,
        groups=issue_of_each(columns) if has_issues else None if groups is None else groups.of_entry,
        is_blank=np.logical_and.reduce([np.isnan(column) for column in values.values()]),
    )
    _check_market_values(columns, values)
    apply_quality(columns, {name: values[name] for name in energies})
    units = units_of(columns, energies, options)
    _check_cumulative(columns, units, spans, options)
    values |= _energies_mwh(columns, values, units, spans, options, capacity_mw, groups)
    if has_issues:
        if capacity_mw is not None:
            check_energy(columns, FORECAST, values[FORECAST], capacity_mw * spans.minutes / 60)
        issues, values[FORECAST] = read_issues(
            columns, spans.starts_s, spans.minutes, values[FORECAST], options
        )

    values[LENGTH] = spans.minutes.astype(float)

    def merged(group: str, entries: Ints | slice, share: float) -> Periods:
        """Put one turbine's rows in order, or the whole farm's."""
        own = columns.of_rows(columns.rows[entries])
        part = by_period(own, spans.starts_s[entries], {name: each[entries] for name, each in values.items()})
        if options.cumulative and len(part.rows):
            part = _from_total(own, part, spans, period_minutes, capacity_mw)
        if not columns.faults:
            _check_total_or_frozen(
                own, group, part, options, None if capacity_mw is None else capacity_mw * share
            )
        return part

    if groups is None:
        periods = merged("", slice(None), 1)
        if columns.faults:
            suggest_series(header, columns, spans.starts_s)
    else:
        turbines = zip(groups.names, groups.entries(), strict=True)
        periods = summed(
            columns, {name: merged(name, rows, 1 / len(groups.names)) for name, rows in turbines}
        )
    minutes = periods.values.pop(LENGTH).astype(np.int64)
    _check_periods(columns.of_rows(periods.rows), periods, minutes, capacity_mw)
    report = _read_report(columns, names, units, spans, minutes, groups, options)
    read = {name: periods.values[name] for name in names}
    return FileSeries(periods.starts_s, minutes, periods.rows, read, columns.faults.warnings, report, issues)


def _needed_columns(header: FileHeader, names: Sequence[str], options: ReadOptions) -> Columns:
    header.position("time")
    helpers = _date_column(header) | key_columns(header, options)
    helpers |= unit_columns(with_wanted_rows(header, options), list(filter(is_energy, names)))
    header = replace(header, positions=header.positions | helpers)
    marks = ["quality"] * ("quality" in header) + [ISSUED_AT] * (ISSUED_AT in header and FORECAST in names)
    return read_columns(header, dict.fromkeys([*time_columns(header), *names, *helpers, *marks]), options)


def _date_column(header: FileHeader) -> dict[str, list[int]]:
    """Find the dates that belong to a column of clock times, whatever their heading, or with none."""
    top = header.top
    if "date" in header or not is_only_clock(split_range(top.sample(header.position("time")))[0]):
        return {}
    found = [at for at in range(len(top.headings)) if at not in header.taken and is_moment(top.sample(at))]
    days = [at for at in found if is_moment(f"{top.sample(at).removesuffix(' 00:00:00')} 00:00")]
    is_end = says_end(top.headings[header.position("time")])
    same_edge = [at for at in days if says_end(top.headings[at]) == is_end]
    return {"date": same_edge or days or found} if found else {}


def _check_market_values(columns: Columns, values: dict[str, Floats]) -> None:
    for name, column in values.items():
        if name.endswith(("_price", "_penalty")):
            check_prices(columns, name, column)
            warn_of_price_codes(columns, name, column)
        if name.endswith("_penalty"):
            columns.fault_cells(name, np.flatnonzero(column < 0), "is negative, which a penalty cannot be")
        if name == "activation_mw":
            columns.fault_cells(
                name, np.flatnonzero(np.abs(column) > MAX_AREA_MW), f"is beyond ±{MAX_AREA_MW:,} MW"
            )


def _check_cumulative(
    columns: Columns, units: dict[str, RowUnits], spans: Spans, options: ReadOptions
) -> None:
    if not options.cumulative:
        return
    if PRODUCTION not in units:
        raise columns.faults.refusal(f"the option cumulative is for {PRODUCTION}, and it has no such column")
    if not all(unit.endswith("h") for unit in units[PRODUCTION]):
        raise columns.faults.refusal(
            "a running total is in kWh or MWh, and this column is in a unit of power"
        )
    if len(np.unique(spans.minutes[~np.isnan(spans.starts_s)])) > 1:
        raise columns.faults.refusal(
            "a running total must be read at one interval; split the file where it changes"
        )


def _energies_mwh(
    columns: Columns,
    written: dict[str, Floats],
    units: dict[str, RowUnits],
    spans: Spans,
    options: ReadOptions,
    capacity_mw: float | None,
    groups: Groups | None,
) -> dict[str, Floats]:
    order = np.lexsort([spans.starts_s, *([] if groups is None else [groups.of_entry])])
    energies = in_mwh(columns, {name: written[name] for name in units}, spans.minutes, options, units)
    for name, energy_mwh in energies.items():
        is_bounded = name in OWN_ENERGIES and not (options.cumulative and name == PRODUCTION)
        most_mw = capacity_mw if capacity_mw is not None and is_bounded else np.inf
        is_impossible = is_beyond(energy_mwh, most_mw * spans.minutes / 60)
        check_codes(columns, name, written[name], is_impossible)
        if name != SOLD:
            check_small_codes(columns, name, written[name], order, is_impossible)
    return energies


def _from_total(
    columns: Columns, part: Periods, spans: Spans, period_minutes: int, capacity_mw: float | None
) -> Periods:
    minutes = int(part.values[LENGTH][0])
    is_read_at_end = spans.marks_end or spans.has_ends
    part = differenced(
        columns,
        part,
        minutes,
        is_read_at_end=is_read_at_end,
        within_minutes=period_minutes,
        capacity_mw=capacity_mw,
    )
    part.values[LENGTH][:] = minutes
    return part


def _check_total_or_frozen(
    columns: Columns, group: str, part: Periods, options: ReadOptions, capacity_mw: float | None
) -> None:
    minutes = part.values[LENGTH].astype(np.int64)
    if PRODUCTION in part.values and options.cumulative is None:
        check_not_a_total(
            columns, part.values[PRODUCTION], None if capacity_mw is None else capacity_mw * minutes / 60
        )
    for name in (PRODUCTION, FORECAST):
        if name in part.values:
            what = f"{name} of {quoted(group)}" if group else name
            warn_of_frozen(columns, what, part.starts_s, minutes, part.values[name], capacity_mw)


def _check_periods(columns: Columns, periods: Periods, minutes: Ints, capacity_mw: float | None) -> None:
    overlapping = np.flatnonzero(np.diff(periods.starts_s) < minutes[:-1] * 60)
    columns.fault(
        overlapping + 1, lambda entry: f"it lies within the period of row {periods.rows[entry - 1]}"
    )
    for name in OWN_ENERGIES:
        if capacity_mw is not None and name in periods.values:
            check_energy(columns, name, periods.values[name], capacity_mw * minutes / 60)
    columns.faults.check()
    if not len(minutes):
        raise columns.faults.refusal("none of its rows has a value")
    for name in (PRODUCTION, FORECAST):
        if name in periods.values:
            warn_unless_wind(columns, name, minutes, periods.values[name])


def _read_report(
    columns: Columns,
    names: Sequence[str],
    units: dict[str, RowUnits],
    spans: Spans,
    minutes: Ints,
    groups: Groups | None,
    options: ReadOptions,
) -> ReadReport:
    notes = ["times end their periods"] * spans.marks_end + ["a running total"] * bool(options.cumulative)
    notes += [f"forecasts by {ISSUED_AT}"] * (ISSUED_AT in columns.joined)
    if groups is not None:
        notes.append(f"summed over {len(groups.names)} of {quoted(columns.labels[GROUP])}")
    return ReadReport(
        columns.faults.place,
        columns.known.name,
        list(columns.faults.columns),
        {name: typed(columns.labels[name]) for name in ("time", *names)},
        {name: " and ".join(UNITS[unit][0] for unit in each) for name, each in units.items()},
        spans.timezone,
        np.unique(minutes)[::-1].tolist(),
        spans.is_stated,
        notes,
    )
