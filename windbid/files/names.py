"""The headings that backtest tables and a farm's files may use for our columns."""

import re

from windbid.market.activation import ACTIVATION_FIELDS
from windbid.market.given_prices import PRICE_FIELDS
from windbid.market.values import INTRADAY_PRICE

PRODUCTION, FORECAST, SOLD = "production_mwh", "forecast_mwh", "sold_mwh"
FORWARD_PRICE, ISSUED_AT = "forward_price", "issued_at"
INTRADAY_FIELDS: tuple[str, ...] = tuple(INTRADAY_PRICE.values())
# Columns that place or qualify a row, and hold no value.
ROW_COLUMNS = ("time", "date", "end", "quality", ISSUED_AT)
_MARKET_COLUMNS = {
    name.replace("_", ""): name for name in (*PRICE_FIELDS, *ACTIVATION_FIELDS, *INTRADAY_FIELDS)
}


def farm_column(heading: str) -> str | None:
    """Return the column of a farm's file that a heading means. The heading is in lower snake case.

    >>> farm_column("delivery_start_utc"), farm_column("production_kw"), farm_column("wind_speed")
    ('time', 'production_mwh', None)
    >>> farm_column("sold_kwh"), farm_column("sold"), farm_column("spot_price")
    ('sold_mwh', None, None)
    """
    if re.fullmatch(r"sold_?[mk]wh?", heading):  # a bare "sold" may be money
        return SOLD
    return FORWARD_PRICE if heading == FORWARD_PRICE else _shared_column(heading)


def _shared_column(heading: str) -> str | None:
    letters = heading.replace("_", "")
    if re.fullmatch(r"(time|timestamp|datetime|deliverystart)(utc)?", letters):
        return "time"
    if letters == "date":
        return "date"
    energy = re.fullmatch(r"(production|forecast)([mk]wh?)?", letters)
    return None if energy is None else f"{energy[1]}_mwh"


def table_column(heading: str) -> str | None:
    if neighbour := re.fullmatch(r"(.+)_(production|forecast)_[mk]wh?", heading):
        return f"{neighbour[1]}_{neighbour[2]}_mwh"
    if re.fullmatch(r"issued_?at(_utc)?", heading):
        return ISSUED_AT
    without_unit = re.sub(r"(eur)?(per)?(mwh)?$", "", heading.replace("_", ""))
    return _shared_column(heading) or _MARKET_COLUMNS.get(without_unit)


def is_energy(name: str) -> bool:
    return name.endswith("_mwh")
