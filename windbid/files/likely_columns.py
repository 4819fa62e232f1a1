"""Which of a file's columns a refusal suggests for one of ours. In doubt it suggests none."""

import re
from collections.abc import Collection

from windbid.files.layouts.base import HeaderCandidate, KnownLayout
from windbid.files.moments import has_clock, is_moment
from windbid.files.names import FORECAST, FORWARD_PRICE, PRODUCTION
from windbid.files.source import is_datum, words

FORECAST_WORDS = r"(?<!be)fore(?!st)|fcst|progno|predict|expect|forvent|vorhersage|p50"
CONSTANT_ROWS = 6
_LOOKS = {
    PRODUCTION: r"prod|power|energ|effekt|output|generat|meas|actual|m.lt|m.ngde|leistung|erzeug|[mk]_?wh?$",
    FORECAST: FORECAST_WORDS,
    FORWARD_PRICE: r"spot|day_?ahead|forward",
    "imbalance_price": r"(imbalance|ubalance).*pri[cs]",
}
_OTHER_SOURCE = (
    r"solar|solcel|solkraft|sol_?(prod|el|energi|progno)|photovolt|hydro|vandkraft|wasser|nuclear|thermal|biomas"
    r"|biogas|fossil|waste|batter|central|local_?power|exchange|consum|forbrug|verbrauch|demand|total_?load"
    r"|(^|_)(sol|sun|pv|gas|coal|oil|chp|load|import|other)(_|$)"
)
_OTHER_QUANTITY = (
    r"pri[cs]|preis|eur|dkk|speed|hastighed|geschwind|direction|retning|richtung|temp|pressure|densit|theor"
    r"|reactive|reaktiv|blind|apparent|possible|potential|capacity|kapacitet|install|nominal|setpoint|curtail"
    r"|factor|error|deviation|percent|horizon|horisont|lead|issue|version|quality|status|uncertain"
    r"|(^|_)(m_s|ws|dir|deg|min|max|minimum|maximum|std|stddev|rated|limit|loss|lost|pct|id|no|nr|run|step|age|lag"
    r"|offset|flag|type|lower|upper|low|high|[pq](?!50)\d\d?)(_|$)"
)
_NOT = {
    PRODUCTION: rf"{FORECAST_WORDS}|avail|{_OTHER_SOURCE}|{_OTHER_QUANTITY}",
    FORECAST: rf"(?<!real)(?<!real_)time|tid|zeit|dat[eou]|hours?$|minutes|{_OTHER_SOURCE}|{_OTHER_QUANTITY}",
    FORWARD_PRICE: rf"{FORECAST_WORDS}|volume|[wv]ind|solar",
}
# Of several likely columns, those with the first of these marks are kept, and so on.
_PREFERRED = (r"[wv]ind", r"total|sum|park|farm|plant|site", r"p50|median", r"eur")


def likely_column(name: str, top: HeaderCandidate, known: KnownLayout, taken: Collection[int]) -> int | None:
    free = [at for at, heading in enumerate(top.spelled) if heading and at not in taken]
    if name == "time":
        found = [at for at in free if has_clock(top.sample(at)) and is_moment(top.sample(at))]
    elif known.name is not None:
        found = sorted(known.likely.get(name, []), key=lambda at: "onshore" not in top.spelled[at])
    else:
        found = _by_heading(name, top, free) if name in _LOOKS else []
    return next((at for at in found if at in free), None)


def _by_heading(name: str, top: HeaderCandidate, free: list[int]) -> list[int]:
    numbers = {
        at: words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", top.headings[at][:200]))
        for at in free
        if is_datum(top.sample(at)) and not is_moment(top.sample(at))
    }

    def having(pattern: str, among: Collection[int]) -> list[int]:
        return [at for at in among if re.search(pattern, numbers[at])]

    unfit = having(_NOT[name], numbers) if name in _NOT else []
    fit = [at for at in numbers if at not in unfit and "%" not in top.headings[at]]
    if name in {PRODUCTION, FORECAST}:
        fit = [at for at in fit if _may_be_wind(top, at)]
    found = having(_LOOKS[name], fit)
    if name == PRODUCTION and having(_OTHER_SOURCE, numbers):  # only here is a bare "Wind" no speed
        found = having(r"[wv]ind|shore", fit) or found
    elif name == PRODUCTION and not found and len(fit) == 1:
        found = fit
    for mark in _PREFERRED:
        found = having(mark, found) or found
    # Headings that differ only by a number or a shore are different turbines, areas or parks.
    kinds = {re.sub(r"\d+|o(n|ff)_?shore", "", numbers[at]) for at in found}
    is_both_shores = having("on_?shore|land", found) and having("off_?shore|hav", found)
    return [] if len(kinds) < len(found) or is_both_shores else found


def _may_be_wind(top: HeaderCandidate, at: int) -> bool:
    """Rule out a column whose first rows are all negative, or all one figure other than zero."""
    cells = [cell.strip() for _, row in top.below for cell in row[at : at + 1] if is_datum(cell)]
    is_constant = len(set(cells)) == 1 and re.search("[1-9]", cells[0]) is not None
    return len(cells) < CONSTANT_ROWS or not (is_constant or all(cell[0] in "-−" for cell in cells))
