"""Eloverblik, the Danish meter data hub. Until about 2020 its headings had spaces, and it added summary rows."""

import re

from windbid.files.layouts.base import DANISH_TIME, HeaderCandidate, KnownLayout, RowFilter
from windbid.files.source import letters

# Danish letters are wildcards in these patterns, since a wrong code page garbles them.
_MEASURED = re.compile(r"|m.{0,3}lt|measured|metered|asprovided|a04")
_MISSING = re.compile(r"mangl.*|ikke.*|ufuldst.*|[iu]n?komplet.*|missing.*|notavailable|incomplete|a0[25]")
_SUMMARY = re.compile(r"m.{0,3}ling(er)?|afl.{0,3}sning(er)?|(meter)?readings?|measurements?")


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    meter = top.find(r"m.{0,3}lepunkts?_?(id)?|meter(ing)?_?point_?(id)?")
    start = top.find(r"fra_?dato|from_?date|date_?from")
    amount = top.find(r"m.{0,3}ngde(_kwh)?" + r"|(quantity|volume|amount)(_kwh)?" * bool(meter))
    if not (start and amount):
        return None
    kind = top.find("type")
    return KnownLayout(
        "Eloverblik export",
        {
            "time": start,
            "end": top.find(r"til_?dato|to_?date|date_?to"),
            "production_mwh": amount,
            "quality": top.find("kvalitet|quality"),
        },
        series=meter,
        rows=RowFilter(lambda cells: not _SUMMARY.fullmatch(letters(cells[kind[0]])), "part of a time series")
        if kind
        else None,
        timezone=DANISH_TIME,
        unit="kwh",
        decimal_mark=",",
        date_mark="-",
        quality=_quality,
    )


def _quality(mark: str) -> str:
    if _MEASURED.fullmatch(letters(mark)):
        return "measured"
    return "missing" if _MISSING.fullmatch(letters(mark)) else "estimated"
