"""Nord Pool: its data portal, and the older yearly files, whose title says what the areas' columns hold."""

import re
from pathlib import PurePath

from windbid.files.layouts.base import DANISH_TIME, HeaderCandidate, KnownLayout
from windbid.files.source import words

PORTAL = "Nord Pool export"
DAY_AHEAD_IS_FETCHED = "Day-ahead prices are not imported: `windbid fetch` stores Energinet's"
_AREA = r"(sys|[a-z]{2,3}\d?)"
_BEFORE_INTRADAY_AUCTIONS = re.compile(r"\b20([01]\d|2[0-3])\b")


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    return _portal(top) or _yearly(top)


def _portal(top: HeaderCandidate) -> KnownLayout | None:
    start = top.find(r"delivery_start_(utc|[cew]et)")
    end = top.find(r"delivery_end_(utc|[cew]et)")
    if not (start and end):
        return None
    wind = top.find(r".*wind.*")
    forecasts = [at for at in wind if re.search("forecast|day_ahead|prognosis", top.spelled[at])]
    auction = top.of_area(top.find(rf"{_AREA}_price_[a-z]{{3}}(_mwh)?"))
    continuous = top.of_area(top.find(rf"{_AREA}_average_price_last_3_?h_[a-z]{{3}}(_mwh)?"))
    named = price_column_of(top.file_name)
    if named is None and _BEFORE_INTRADAY_AUCTIONS.search(top.sample(start[0])):
        named = "forward_price"
    return KnownLayout(
        PORTAL,
        {
            "time": start,
            "end": end,
            **({} if named is None else {named: auction}),
            "continuous_price": continuous,
            "imbalance_price": top.of_area(top.find(rf"{_AREA}_imbalance_price_[a-z]{{3}}(_mwh)?")),
        },
        likely={"production_mwh": [at for at in wind if at not in forecasts], "forecast_mwh": forecasts},
        has_short_rows=bool(continuous or auction),
        auction_prices=auction,
    )


def price_column_of(file_name: str) -> str | None:
    """Return the column for the auction that a file's name tells of. All auctions' files have the same headings.

    >>> [price_column_of(f"AuctionPrice_2025_{each}_DK1.csv") for each in ("DayAhead", "SIDC_IntradayAuction2", "")]
    ['forward_price', 'ida2_price', None]
    """
    name = words(PurePath(file_name).name)
    found = {f"ida{n}_price" for n in re.findall(r"(?:intraday_?auction|(?<![a-z])ida)_?([123])(?!\d)", name)}
    if re.search(r"day_?ahead|spot", name):
        found.add("forward_price")
    is_doubtful = len(found) != 1 or (
        "forward_price" in found and re.search(r"intraday|sidc|(?<![a-z])ida", name)
    )
    return None if is_doubtful else found.pop()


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
