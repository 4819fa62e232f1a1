"""A list of outages: when each starts and ends, and what can still run."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from windbid.files.columns import Columns, read_columns
from windbid.files.energy import UNITS, unit_columns, units_of
from windbid.files.header import FileHeader, find_header
from windbid.files.layouts.base import KnownLayout, RowFilter
from windbid.files.numbers import read_numbers
from windbid.files.options import ReadOptions, set_option, split_pairs
from windbid.files.source import Source, is_datum, letters, quoted, typed, words
from windbid.files.times import read_times
from windbid.market.arrays import Floats
from windbid.market.periods import from_epoch_s

AVAILABLE, UNAVAILABLE, INSTALLED, STATUS = "available_mw", "unavailable_mw", "installed_mw", "status"
SAME_SIZE_SHARE = 0.02
_EVENT, _WHEN = "(outage|event|unavailability)?", "(time|date|datetime|tid|dato|tidspunkt)?(utc)?"
_POWER = "(capacity|cap|power|qty|quantity|kapacitet|kapasitet|effekt|leistung|kapazität)?(in)?([mk]w)?"
_RUNS = "avail|available|till?g(æ|ae|je|ä)nge?lig|verfügbare?"
_HEADINGS = {
    "start": rf"{_EVENT}(start|begin|beginn|from|fra|von){_WHEN}",
    "end": rf"{_EVENT}(end|ende|stop|to|until|slut|til|bis){_WHEN}",
    AVAILABLE: rf"({_RUNS}|remaining){_POWER}|(capacity|power|[mk]w)available([mk]w)?",
    UNAVAILABLE: rf"(un?|not|nicht)({_RUNS}){_POWER}|(capacity|power|[mk]w)unavailable([mk]w)?",
    INSTALLED: rf"(installed|nominal|rated|installeret|installierte){_POWER}",
    STATUS: r"(doc|document|event|message|outage|umm)?(status|state|tilstand)",
}
_OF_POWER = re.compile(
    r"[mk]w(_|$)|power|capac|ka?pa[csz]it|effekt|leistung|avail|ngelig|verf.gbar|qty|quantity|reduc|redu[kz]|derat"
    r"|curtail|limit|begr.ns|remain|output|percent|pct|turbines|m.ller|^(value|amount|level|size|volume|v.rdi)$"
)
_NOT_OF_POWER = re.compile(
    r"(id|no|nr|num|number|nummer|code|kode|[mk]wh)(_|$)|ticket|order|ordre|ref|case|dur|varighed|dauer|hour|time|day"
    r"|dage|min|year|week|month|version|revision|priorit|cost|eur|dkk|crew|turbine|wtg|m.lle|unit|unnamed|index|^$"
)
_CALLED_OFF = (
    r"cancel+ed|cancel|cancellation|withdrawn|dismissed|revoked|rejected|deleted|superseded|outdated|void"
    r"|annul+er[ea]?[td]|aflyst|avlyst|slettet|afvist|trukket_tilbage|tilbagetrukket|inställd|storniert|abgesagt"
    r"|zurückgezogen"
)
_YES = {"1", "true", "yes", "y", "x", "ja", "sand"}


class OutageRow(NamedTuple):
    start: datetime
    end: datetime
    available_mw: float


def read_outage_rows(
    source: Source, options: ReadOptions, *, capacity_mw: float, warn: Callable[[str], object] | None = None
) -> list[OutageRow]:
    """Return the outages in force, in the file's order, or refuse the whole file. No figure means that nothing runs."""
    header = find_header(source, options, _outage_column)
    for name in ("start", "end"):
        header.position(name)
    chosen = {_outage_column(words(ours)) for ours in split_pairs(options.columns)}
    powers = _power_columns(header)
    if not powers and AVAILABLE not in chosen:
        _check_no_power(header, capacity_mw)
    rows, left_out = _rows_in_force(header, reads_status=STATUS in header or STATUS not in chosen)
    units = unit_columns(header, powers)
    statuses = {STATUS: header.positions[STATUS][:1]} if STATUS in header else {}
    header = replace(header, positions=header.positions | units | statuses, known=KnownLayout(rows=rows))
    columns = read_columns(header, ["start", "end", *powers, *units, *statuses], options)
    _check_statuses(columns)
    starts_s, ends_s = read_times(columns, "start", options), read_times(columns, "end", options)
    columns.fault_cells("end", np.flatnonzero(ends_s <= starts_s), "is not after its start")
    power_mw = {
        name: _in_mw(columns, name, each, options)
        for name, each in read_numbers(columns, powers, options).items()
    }
    available_mw = _available_mw(columns, power_mw, capacity_mw)
    if UNAVAILABLE in powers:
        _check_overlaps(columns, starts_s, ends_s, (available_mw > 0) & (power_mw[UNAVAILABLE] > 0))
    columns.faults.check()
    if left_out:
        columns.faults.warn(
            f"cancelled or revised rows are left out: {len(left_out):,}. One that is already on record stays there"
        )
    if not powers:
        columns.faults.warn("it has no column of available power, so each outage stops the whole farm")
    for warning in columns.faults.warnings:
        if warn is not None:
            warn(warning)
    return [
        OutageRow(from_epoch_s(start_s), from_epoch_s(end_s), mw)
        for start_s, end_s, mw in zip(starts_s.tolist(), ends_s.tolist(), available_mw.tolist(), strict=True)
    ]


def _outage_column(heading: str) -> str | None:
    spelled = heading.replace("_", "")
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, spelled)), None)


def _power_columns(header: FileHeader) -> list[str]:
    """Name the columns of power to read. Our own heading, `available_mw`, is the farm's and needs no others."""
    if AVAILABLE in header and header.headings[header.position(AVAILABLE)].strip() == AVAILABLE:
        return [AVAILABLE]
    found = [name for name in (AVAILABLE, UNAVAILABLE) if name in header]
    return found + [INSTALLED] * (bool(found) and INSTALLED in header)


def _check_no_power(header: FileHeader, capacity_mw: float) -> None:
    """Refuse to take the rows for full stops while another column may say how much is out."""
    top, times = header.top, {header.position("start"), header.position("end")}
    for at, heading in enumerate(top.spelled):
        sample = top.sample(at)
        figure = re.fullmatch(r"[-+]?(\d+)([^\w\s]\d+)?", sample)
        is_named = (_OF_POWER.search(heading) or "%" in top.headings[at]) and not re.search(
            r"(^|_)id$", heading
        )
        if at not in times and (
            re.fullmatch(r"(?i)\D{0,20}\d[\W\d]*([mk]w|%)\D{0,20}", sample)
            or (is_named and is_datum(sample) and ":" not in sample)
            or (not sample and re.search(r"[mk]w$", heading))
            or (figure and float(figure[1]) <= capacity_mw and not _NOT_OF_POWER.search(heading))
        ):
            raise header.refusal(
                f"{quoted(top.headings[at])} may be a power. If it is what can still run, "
                f"{set_option('columns', f'{AVAILABLE}={typed(top.headings[at])}')}; if it is what is out, use "
                f"{UNAVAILABLE} there. If each outage stops the whole farm, set it to {AVAILABLE}="
            )


def _rows_in_force(header: FileHeader, *, reads_status: bool) -> tuple[RowFilter, list[list[str]]]:
    """Return a filter against cancelled rows and older revisions, and the list in which it gathers them."""
    top, left_out = header.top, []
    flags, statuses = top.find(rf"(is_?)?({_CALLED_OFF})"), header.positions.get(STATUS, [])
    ids = top.find(r"mrid|((message|event|outage|umm)_?)?id")[:1]
    revisions = top.find(r"(revision|version)(_?(number|no))?")[:1]

    def revision_of(cells: list[str]) -> tuple[str, int]:
        key, number = (
            "".join(cells[at].strip() for at in each if at < len(cells)) for each in (ids, revisions)
        )
        return key, int(number) if key and re.fullmatch(r"[0-9]{1,9}", number) else 0

    newest = (
        dict(sorted(revision_of(cells) for _, cells in header.layout.rows())) if ids and revisions else {}
    )

    def keeps(cells: list[str]) -> bool:
        key, number = revision_of(cells)
        is_cancelled = reads_status and (
            any(re.fullmatch(_CALLED_OFF, words(cell[:40])) for cell in cells)
            or any(
                re.search(rf"(^|(?<!not)_)({_CALLED_OFF}|a09|a13)(_|$)", words(cells[at])) for at in statuses
            )
            or any(letters(cells[at]) in _YES for at in flags)
        )
        if is_cancelled or number < newest.get(key, 0):
            left_out.append(cells)
            return False
        return True

    return RowFilter(keeps, "an outage that is not cancelled"), left_out


def _check_statuses(columns: Columns) -> None:
    if STATUS in columns.joined:
        label = typed(columns.labels[STATUS])
        columns.fault(
            np.flatnonzero([letters(cell) in {"inactive", "inaktiv"} for cell in columns.cells(STATUS)]),
            lambda _: f"{quoted(label)} is inactive, which may mean over or called off",
            f"to leave such rows out, {set_option('exclude', f'{label}=VALUE')}; "
            f"to read every row, {set_option('columns', f'{STATUS}=')}",
        )


def _in_mw(columns: Columns, name: str, written: Floats, options: ReadOptions) -> Floats:
    label = columns.labels[name]
    if re.search(r"(?i)%|pct|percent|procent|wh(?!/h)\b", label):
        raise columns.faults.refusal(f"{quoted(label)} is not in MW or kW, as {name} must be")
    power_mw = np.full(len(written), np.nan)
    for unit, rows in units_of(columns, [name], options)[name].items():
        power_mw[rows] = written[rows] / UNITS[unit][1]
    return power_mw


def _available_mw(columns: Columns, power_mw: dict[str, Floats], capacity_mw: float) -> Floats:
    unknown = np.full(len(columns.rows), np.nan)
    left_mw, out_mw, size_mw = (power_mw.get(name, unknown) for name in (AVAILABLE, UNAVAILABLE, INSTALLED))

    def fault(name: str, is_bad: np.typing.NDArray[np.bool_], cause: str, fix: str | None = None) -> None:
        if is_bad.any():
            cells, label = columns.cells(name), quoted(columns.labels[name])
            columns.fault(np.flatnonzero(is_bad), lambda at: f"{label} {quoted(cells[at])} {cause}", fix)

    asset = f"the asset's {capacity_mw:g} MW"
    for name, each_mw in ((AVAILABLE, left_mw), (UNAVAILABLE, out_mw)):
        fault(name, (each_mw < 0) | (each_mw > capacity_mw), f"is not from 0 to {asset}")
    # Such a row is about one turbine or another plant, and what it leaves is not what the farm has left.
    for name, whole_mw, cause in (
        (INSTALLED, size_mw, f"is not {asset}"),
        (UNAVAILABLE, left_mw + out_mw, f"and what is available do not add up to {asset}"),
    ):
        fault(
            name,
            np.abs(whole_mw - capacity_mw) > SAME_SIZE_SHARE * capacity_mw,
            cause,
            f"if the other figures are the whole farm's, {set_option('columns', f'{name}=')}",
        )
    if AVAILABLE not in power_mw and UNAVAILABLE in power_mw:
        fault(UNAVAILABLE, np.isnan(out_mw), "does not say how much is out")
    return np.nan_to_num(np.where(np.isnan(left_mw), (capacity_mw - out_mw).round(9), left_mw))


def _check_overlaps(
    columns: Columns, starts_s: Floats, ends_s: Floats, is_partial: np.typing.NDArray[np.bool_]
) -> None:
    """Refuse reductions that overlap. They may add up, and of outages on record only the lowest holds."""
    if AVAILABLE in columns.joined:
        return
    order = np.flatnonzero(is_partial)[np.argsort(starts_s[is_partial], kind="stable")]
    columns.fault(
        order[1:][starts_s[order[1:]] < np.fmax.accumulate(ends_s[order])[:-1]],
        lambda _: (
            f"it overlaps another row, and their {quoted(columns.labels[UNAVAILABLE])} may or may not add up"
        ),
        "give each span one row, with all that is out in it",
    )
