"""Which column a user probably means. A guess is only ever suggested, never read."""

import re
from collections.abc import Collection

from windbid.files.cells import is_datum
from windbid.files.layouts.base import HeaderCandidate, KnownLayout
from windbid.files.moments import has_clock, is_moment

_FORECAST = r".*(fore|progno|predict|expect|forvent|p50).*"
_LOOKS = {
    "production_mwh": r".*(prod|power|energ|effekt|output|generat|meas|actual|m.lt|m.ngde|leistung|[mk]wh?$).*",
    "forecast_mwh": _FORECAST,
    "forward_price": r".*(spot|day_?ahead|forward).*",
    "imbalance_price": r".*(imbalance|ubalance).*pri[cs].*",
}
_NO_READING = (
    rf"{_FORECAST}|.*(pri[cs]|eur|dkk|theor|reactive|possible|potential|speed|capacity|consum|forbrug).*"
)


def likely_column(name: str, top: HeaderCandidate, known: KnownLayout, taken: Collection[int]) -> int | None:
    free = [at for at, heading in enumerate(top.spelled) if heading and at not in taken]
    if name == "time":
        found = [at for at in free if has_clock(top.sample(at)) and is_moment(top.sample(at))]
    elif known.name is not None:
        found = sorted(known.likely.get(name, []), key=lambda at: "onshore" not in top.spelled[at])
    else:
        numbers = [at for at in free if is_datum(top.sample(at)) and not is_moment(top.sample(at))]
        if name == "production_mwh":
            numbers = [at for at in numbers if not re.fullmatch(_NO_READING, top.spelled[at])]
        found = [at for at in top.find(_LOOKS.get(name, "")) if at in numbers]
        if not found and name == "production_mwh" and len(numbers) == 1:
            found = numbers
    return next((at for at in found if at in free), None)
