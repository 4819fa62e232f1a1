"""A list of outages: when each starts and ends, and what can still run."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from windbid.files.columns import read_columns
from windbid.files.header import find_header
from windbid.files.numbers import read_numbers
from windbid.files.options import ReadOptions
from windbid.files.source import Source, words
from windbid.files.times import read_times
from windbid.market.periods import from_epoch_s

AVAILABLE = "available_mw"
_HEADINGS = {
    "start": r"(outage|event)?(start|begin|from|fra)(time|date|tid|dato|tidspunkt)?(utc)?",
    "end": r"(outage|event)?(end|stop|to|until|slut|til)(time|date|tid|dato|tidspunkt)?(utc)?",
    AVAILABLE: r"(available|tilgængelig)(capacity|power|kapacitet|effekt)?([mk]w)?",
}


class OutageRow(NamedTuple):
    start: datetime
    end: datetime
    available_mw: float


def read_outage_rows(source: Source, options: ReadOptions, *, capacity_mw: float) -> list[OutageRow]:
    """Return the outages in the file's order, or refuse the whole file. No figure means that nothing runs."""
    header = find_header(source, options, _outage_column)
    columns = read_columns(header, ["start", "end", *[AVAILABLE] * (AVAILABLE in header)], options)
    starts_s, ends_s = read_times(columns, "start", options), read_times(columns, "end", options)
    columns.fault_cells("end", np.flatnonzero(ends_s <= starts_s), "is not after its start")
    available_mw = np.zeros(len(starts_s))
    if AVAILABLE in header:
        per_mw = 1000 if words(columns.labels[AVAILABLE]).endswith("kw") else 1
        available_mw = np.nan_to_num(read_numbers(columns, [AVAILABLE], options)[AVAILABLE]) / per_mw
        impossible = np.flatnonzero((available_mw < 0) | (available_mw > capacity_mw))
        columns.fault_cells(AVAILABLE, impossible, f"is not from 0 to the asset's {capacity_mw:g} MW")
    columns.faults.check()
    return [
        OutageRow(from_epoch_s(start_s), from_epoch_s(end_s), mw)
        for start_s, end_s, mw in zip(starts_s.tolist(), ends_s.tolist(), available_mw.tolist(), strict=True)
    ]


def _outage_column(heading: str) -> str | None:
    letters = heading.replace("_", "")
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, letters)), None)
