"""A list of trades: each one's id, delivery, market, signed volume and price."""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from windbid.errors import InvalidInputError
from windbid.files.columns import BETWEEN_CELLS, Columns, read_columns
from windbid.files.header import find_header
from windbid.files.numbers import UNIT_IN_CELL, check_prices, read_numbers
from windbid.files.options import ReadOptions
from windbid.files.source import STORED_POINT, Source, letters, words
from windbid.files.times import EPOCH, fault_unread, is_day_first, local_to_utc, read_clock, zone_of
from windbid.market.arrays import Floats
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import from_epoch_s

MAX_ID_LENGTH = 128
START, END, VOLUME = "delivery_start", "delivery_end", "volume_mwh"
_ZONE = r"(time)?(utc|cet|cest|cetcest)?"
_HEADINGS = {
    "id": r"(trade|deal)?id",
    START: rf"(delivery)?(start|from){_ZONE}",
    END: rf"(delivery)?(end|to|until){_ZONE}",
    "market": r"market|auction|marked",
    VOLUME: r"(volume|quantity|mængde)mwh",  # a bare "volume" is often in MW
    "price": r"(price|pris)(eur|dkk|sek|nok)?((per)?mwh)?",
    "side": r"(trade)?(side|direction)|buy(or)?sell|sellbuy|bs|købsalg",
}
_MARKETS: dict[str, MarketName] = {letters(market): market for market in MARKETS}
_MARKETS |= {"da": "day_ahead", "spot": "day_ahead"}
_SIGNS = dict.fromkeys(("buy", "b", "bought", "køb"), -1) | dict.fromkeys(("sell", "s", "sold", "salg"), 1)
_SERIES_OPTIONS = ("unit", "period_minutes", "time_marks", "cumulative", "sum_by")


class FileTrade(NamedTuple):
    row: int
    id: str
    delivery_start: datetime
    market: MarketName
    volume_mwh: float
    price: float | None
    delivery_end: datetime | None


def read_trade_rows(source: Source, options: ReadOptions) -> list[FileTrade]:
    """Return the trades in the file's order, or refuse the whole file. A column `side` signs the volumes."""
    for name in _SERIES_OPTIONS:
        if getattr(options, name) != ReadOptions.model_fields[name].default:
            raise InvalidInputError(f"{name}: does not apply to a file of trades", name)
    header = find_header(source, options, _trade_column)
    names = [START, "id", "market", VOLUME, "price", *(name for name in (END, "side") if name in header)]
    columns = read_columns(header, names, options)
    ids, markets = _ids(columns), _markets(columns)
    starts_s, ends_s = _times_s(columns, START, options), _ends_s(columns, options)
    numbers = read_numbers(columns, [VOLUME, "price"], options)
    check_prices(columns, "price", numbers["price"])
    volumes_mwh = _signed_mwh(columns, numbers[VOLUME])
    columns.faults.check()
    return [
        FileTrade(
            row=row,
            id=ids[entry],
            delivery_start=from_epoch_s(starts_s.item(entry)),
            market=markets[entry],
            volume_mwh=volumes_mwh.item(entry),
            price=None if math.isnan(price := numbers["price"].item(entry)) else price,
            delivery_end=None if math.isnan(end_s := ends_s.item(entry)) else from_epoch_s(end_s),
        )
        for entry, row in enumerate(columns.rows.tolist())
    ]


def _trade_column(heading: str) -> str | None:
    spelled = heading.replace("_", "")
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, spelled)), None)


def _ids(columns: Columns) -> list[str]:
    """Read the ids as text. One that a spreadsheet has rounded could pass for another trade's."""
    ids = [cell.strip().replace(STORED_POINT, ".") for cell in columns.cells("id")]
    unfit = [at for at, each in enumerate(ids) if not (0 < len(each) <= MAX_ID_LENGTH and each.isprintable())]
    columns.fault_cells("id", unfit, f"is not one line of 1 to {MAX_ID_LENGTH} characters")
    rounded = [at for at, each in enumerate(ids) if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", each)]
    columns.fault_cells("id", rounded, "has been rounded by a spreadsheet", "format the ids as text")
    return ids


def _markets(columns: Columns) -> list[MarketName]:
    found = [_MARKETS.get(letters(cell)) for cell in columns.cells("market")]
    unknown = [at for at, market in enumerate(found) if market is None]
    columns.fault_cells("market", unknown, f"is not one of {', '.join(MARKETS)}")
    return [market for market in found if market is not None]


def _times_s(columns: Columns, name: str, options: ReadOptions) -> Floats:
    """Read times. Trades share periods, so the order of the rows cannot tell a repeated hour's two passes apart."""
    cells = [cell.strip() for cell in columns.cells(name)]
    clock = read_clock(cells, is_day_first=is_day_first(columns, cells, options.date_order))
    fault_unread(columns, name, cells, clock)
    if (zone := zone_of(columns, name, clock, options)) is None:
        return clock.seconds - clock.offsets_s
    twice = [at for at in np.flatnonzero(clock.is_local).tolist() if _occurs_twice(clock.seconds[at], zone)]
    columns.fault_cells(
        name, twice, f"occurs twice in {zone.key}", "add the offset, such as +02:00 or +01:00"
    )
    return local_to_utc(columns, name, clock.seconds, clock.is_local, zone) - np.nan_to_num(clock.offsets_s)


def _occurs_twice(clock_s: float, zone: ZoneInfo) -> bool:
    shown = (EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone)
    return shown.timestamp() < shown.replace(fold=1).timestamp()


def _ends_s(columns: Columns, options: ReadOptions) -> Floats:
    """Read the ends that are given. The others are NaN."""
    ends_s = np.full(len(columns.rows), np.nan)
    cells = columns.cells(END) if END in columns.joined else []
    if given := [at for at, cell in enumerate(cells) if cell.strip()]:
        joined = {END: BETWEEN_CELLS.join(cells[at] for at in given)}
        ends_s[given] = _times_s(replace(columns, rows=columns.rows[given], joined=joined), END, options)
    return ends_s


def _signed_mwh(columns: Columns, volumes_mwh: Floats) -> Floats:
    units = [*words(columns.labels[VOLUME]).split("_"), *UNIT_IN_CELL.findall(columns.joined[VOLUME])]
    if other := next((unit for unit in units if unit.lower() in {"mw", "kw", "kwh", "gwh"}), None):
        raise columns.faults.refusal(f"the volumes are in {other}, and must be in MWh")
    columns.fault_cells(
        VOLUME, np.flatnonzero(np.isnan(volumes_mwh)), "is needed; 0 says that nothing filled"
    )
    if "side" not in columns.joined:
        return volumes_mwh
    signs = np.array([_SIGNS.get(letters(cell), 0) for cell in columns.cells("side")])
    columns.fault_cells("side", np.flatnonzero((signs == 0) & (volumes_mwh != 0)), "is not buy or sell")
    columns.fault_cells(VOLUME, np.flatnonzero((signs > 0) & (volumes_mwh < 0)), "is negative, in a sale")
    signed_mwh: Floats = signs * np.abs(volumes_mwh)
    return signed_mwh
