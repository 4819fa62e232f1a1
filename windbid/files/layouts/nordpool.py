"""Nord Pool: its data portal, and the older yearly files, whose title says what the areas' columns hold."""

import re

from windbid.files.layouts.base import DANISH_TIME, HeaderCandidate, KnownLayout

_AREA = r"(sys|[a-z]{2,3}\d?)"


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    return _portal(top) or _yearly(top)


def _portal(top: HeaderCandidate) -> KnownLayout | None:
    start = top.find(r"delivery_start_(utc|[cew]et)")
    end = top.find(r"delivery_end_(utc|[cew]et)")
    if not (start and end):
        return None
    wind = top.find(r".*wind.*")
    forecasts = [at for at in wind if re.search("forecast|day_ahead|prognosis", top.spelled[at])]
    return KnownLayout(
        "Nord Pool export",
        {
            "time": start,
            "end": end,
            "forward_price": top.of_area(top.find(rf"{_AREA}_price_[a-z]{{3}}(_mwh)?")),
            "imbalance_price": top.of_area(top.find(rf"{_AREA}_imbalance_price_[a-z]{{3}}(_mwh)?")),
        },
        likely={"production_mwh": [at for at in wind if at not in forecasts], "forecast_mwh": forecasts},
    )


def _yearly(top: HeaderCandidate) -> KnownLayout | None:
    hours, areas = top.find("hours"), top.find(_AREA)
    if not (hours and areas and top.spelled[0] in {"", "unnamed_0"}):
        return None
    title = top.title.lower()
    prices = re.search(r"elspot prices in (\w+)", title)
    wind = "forecast_mwh" if "prognosis" in title else "production_mwh"
    return KnownLayout(
        "Nord Pool yearly file",
        {"time": hours, "forward_price": top.of_area(areas) if prices else []},
        likely={} if prices else {wind: top.of_area(areas)},
        timezone=DANISH_TIME,
        currency=prices[1].upper() if prices else "",
        date_mark="-",
    )
