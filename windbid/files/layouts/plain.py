"""Any other file: the usual words for times, which count only where none of our own names is found."""

import re

from windbid.files.layouts.base import HeaderCandidate, KnownLayout
from windbid.files.moments import has_clock, is_moment

_ZONE = r"(_?(utc|gmt|[cew]es?t|dk|local|lokal|\d+(?!\d)))*"  # a number fits one way only, or a long heading hangs
_WHEN = r"(time(_?stamp)?|date(_?(and_)?time)?|dato(_?(og_)?tid)?|tid(spunkt|sstempel)?|zeit(stempel|punkt)?|datum)"
_SPAN = r"(period|periode|interval|delivery|hour)"


def _edge(word: str) -> str:
    return rf"(({_SPAN}|{_WHEN})_?)?({word})(_?{_WHEN})?{_ZONE}"


_START = _edge("start|starting|begin|beginning|from|fra|von")
_END = _edge("end|ending|to|until|slut|til|bis|ende")
_TIME = rf"({_WHEN}|{_SPAN}s?|klokken|klokkesl.t|uhrzeit|(valid|delivery|local)_?time){_ZONE}"
_TITLE_UNIT = re.compile(
    r"(?im)^(?!.*(?:capacity|kapacitet|installed|rated)).*"
    r"(?:\b(?:units?|enhed|in|i)\W+|(?:produ[ck]tion|energ[yi]|generation|forecast|prognose|values) *[(\[])([mk]wh?)\b"
    r"(?!/|[^\w\n]*\d)"  # neither a price nor the label of one figure
)
# A line with a date, such as "End of period: 2025-06-30", gives the file's span and says nothing of its rows.
_TITLE_ENDS = re.compile(
    rf"(?im)^(?!.*(\d[-./]\d|\d{{4}}|start|begin)).*\b(end of (\S+ ){{0,3}}{_SPAN}|{_SPAN}[- ]end(ing)?\b|sluttid)"
)


def guess(top: HeaderCandidate) -> KnownLayout:
    starts, ends, times = (_with_clock(top, pattern) for pattern in (_START, _END, _TIME))
    unit = _TITLE_UNIT.search(top.title)
    return KnownLayout(
        columns={"time": starts or times or ends, "end": ends if len(ends) == 1 else []},
        unit=unit[1].lower() if unit else None,
        may_mark_ends=not starts and _TITLE_ENDS.search(top.title) is not None,
    )


def _with_clock(top: HeaderCandidate, pattern: str) -> list[int]:
    found = [at for at in top.find(pattern) if has_clock(top.sample(at))]
    found = [at for at in found if not _is_day(top, at)] or found
    found = [at for at in found if is_moment(top.sample(at))] or found
    return [at for at in found if "utc" in top.spelled[at]] or found


def _is_day(top: HeaderCandidate, at: int) -> bool:
    """Spot a workbook's dates, which are saved as midnights."""
    return all(cell.endswith(" 00:00:00") for _, cells in top.below for cell in cells[at : at + 1] if cell)
