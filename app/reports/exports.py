"""An asset's schedule, settled ledger, reported trades and orders as CSV, a page at a time.

A user's text goes through `as_text`. Every other cell is a number, a time, one of our own words or an asset's id,
which starts with a letter or digit. So none of those needs quoting, and no spreadsheet takes one for a formula.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain
from typing import Literal, NamedTuple

from app.assets import fleet
from app.delivery import outbox
from app.delivery.outbox import State
from app.ledger import order_rows, period_rows, trade_rows
from app.ledger.money import NOTHING, Sums, rests_on_stand_in, sums_by_market
from app.ledger.order_rows import TrackedOrder
from app.ledger.period import Period
from app.ledger.positions import with_sales
from app.ledger.sales import Sale
from app.ledger.service import Service
from app.ledger.trade_rows import TradeRow
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import DENMARK, iso

PAGE_PERIODS = 1000
DECIMALS = 6

DecimalMark = Literal["point", "comma"]
Cell = str | float | bool | None
PAGE_TRADES = 5000
PAGE_ORDERED_PERIODS = 500
FORMULA_STARTS = ("=", "+", "-", "@", "'")  # the apostrophe too, so that no two ids are written alike


class Line(NamedTuple):
    """What one row of an export is made from."""

    period: Period
    delivery: State | None
    simulated: bool
    sale: Sale = Sale(0.0, None)
    by_market: Mapping[MarketName, Sums] = {}


Columns = dict[str, Callable[[Line], Cell]]


class Export(NamedTuple):
    columns: Columns
    settled_only: bool


def danish_iso(moment: datetime) -> str:
    return moment.astimezone(DENMARK).isoformat(timespec="seconds")


def _mw(energy_mwh: float | None, period: Period) -> float | None:
    return None if energy_mwh is None else energy_mwh * 60 / period.minutes


def _minus(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second


def _sold_in(market: MarketName) -> Callable[[Line], Cell]:
    return lambda line: line.by_market.get(market, NOTHING).offer_mwh


def _sales_in(market: MarketName) -> Callable[[Line], Cell]:
    return lambda line: (
        None if line.period.revenue_eur is None else line.by_market.get(market, NOTHING).sales_eur
    )


_OFFER: Columns = {
    "asset": lambda line: line.period.asset,
    "start_utc": lambda line: iso(line.period.delivery_start),
    "end_utc": lambda line: iso(line.period.delivery_end),
    "start_danish": lambda line: danish_iso(line.period.delivery_start),
    "end_danish": lambda line: danish_iso(line.period.delivery_end),
    "status": lambda line: line.period.status,
    "offer_mw": lambda line: _mw(line.period.offer_mwh, line.period),
    "offer_mwh": lambda line: line.period.offer_mwh,
}
_DELIVERY: Columns = {
    "offer_number": lambda line: line.period.offer_number,
    "origin": lambda line: line.period.origin,
    "delivery": lambda line: line.delivery,
}
_SETTLEMENT: Columns = {
    "forecast_mwh": lambda line: line.period.forecast_mwh,
    "production_mw": lambda line: _mw(line.period.production_mwh, line.period),
    "production_mwh": lambda line: line.period.production_mwh,
    "imbalance_mwh": lambda line: _minus(line.period.production_mwh, line.sale.sold_mwh),
    "revenue_eur": lambda line: line.period.revenue_eur,
    "deviation_cost_eur": lambda line: line.period.deviation_cost_eur,
    "forecast_cost_eur": lambda line: line.period.forecast_cost_eur,
    "gain_eur": lambda line: _minus(line.period.forecast_cost_eur, line.period.deviation_cost_eur),
    "settlement": lambda line: line.period.rule,
    "price_basis": lambda line: line.period.price_basis,
    "curtailed": lambda line: line.period.curtailed,
    "in_outage": lambda line: line.period.in_outage,
    "corrections": lambda line: line.period.corrections,
}
_MARKS: Columns = {
    "unconfirmed": lambda line: line.sale.confirmed is False,
    "paper": lambda line: line.period.on_paper,
    "simulated": lambda line: line.simulated,
}
# Columns are only ever added at the end, so that the released ones keep their places.
_SALE: Columns = {
    "sold_mw": lambda line: _mw(line.sale.sold_mwh, line.period),
    "sold_mwh": lambda line: line.sale.sold_mwh,
    "limit_price": lambda line: line.period.limit_price,
    **{f"{market}_sold_mwh": _sold_in(market) for market in MARKETS},
}
_SALES: Columns = {
    **{f"{market}_sales_eur": _sales_in(market) for market in MARKETS},
    "stand_in_price": lambda line: rests_on_stand_in(line.period),
}
SCHEDULE = Export(_OFFER | _DELIVERY | _MARKS | _SALE, settled_only=False)
LEDGER = Export(_OFFER | _SETTLEMENT | _MARKS | _SALE | _SALES, settled_only=True)


def csv_text(
    service: Service,
    export: Export,
    asset_id: str,
    first: datetime | None,
    end: datetime | None,
    decimal: DecimalMark,
) -> Iterator[str]:
    """Yield as CSV an asset's periods that start in [first, end). A slow reader holds no connection."""
    yield csv_line(export.columns, decimal)
    for lines in _pages(service, asset_id, first, end):
        wanted = (line for line in lines if line.period.settled_at is not None or not export.settled_only)
        yield _text(export, wanted, decimal)


def schedule_text(
    service: Service,
    only: Sequence[str] | None,
    first: datetime | None,
    end: datetime | None,
    decimal: DecimalMark,
    *,
    with_paper: bool,
) -> Iterator[str]:
    """Yield many assets' schedules as one CSV. Archived assets are in it, since what they sold still binds."""
    with service.database.read() as connection:
        asset_ids = sorted(fleet.archived_by_id(connection, only))
    pages = (lines for asset_id in asset_ids for lines in _pages(service, asset_id, first, end))
    wanted = ([line for line in lines if with_paper or not line.period.on_paper] for lines in pages)
    return chain([csv_line(SCHEDULE.columns, decimal)], (_text(SCHEDULE, lines, decimal) for lines in wanted))


def csv_line(cells: Iterable[Cell], decimal: DecimalMark) -> str:
    return (";" if decimal == "comma" else ",").join(_written(cell, decimal) for cell in cells) + "\r\n"


def _text(export: Export, lines: Iterable[Line], decimal: DecimalMark) -> str:
    return "".join(csv_line((cell(line) for cell in export.columns.values()), decimal) for line in lines)


def _pages(
    service: Service, asset_id: str, first: datetime | None, end: datetime | None
) -> Iterator[list[Line]]:
    while True:
        with service.database.snapshot() as connection:
            periods = period_rows.page(connection, asset_id, first, end, PAGE_PERIODS)
            messages = outbox.by_id(connection, [each.message_id for each in periods if each.message_id])
            now = service.clock()
            lines = with_sales(connection, periods, now, service.market(connection, now))
        states = {message.id: message.state for message in messages.values()}
        yield [
            Line(period, states.get(period.message_id or ""), service.simulated, sale, sums_by_market(period))
            for period, sale in lines
        ]
        if len(periods) < PAGE_PERIODS:
            return
        first = periods[-1].delivery_end


def _written(cell: Cell, decimal: DecimalMark) -> str:
    """Write a number without an exponent or a negative zero.

    >>> [_written(cell, "comma") for cell in (-1.5, 2e-5, -1e-9, 100.0, True, None)]
    ['-1,5', '0,00002', '0', '100', 'true', '']
    """
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if not cell:
        return "0"
    digits = f"{cell:z.{DECIMALS}f}".rstrip("0").rstrip(".")
    return digits.replace(".", ",") if decimal == "comma" else digits


def as_text(words: str) -> str:
    """Quote a user's text as one cell, behind an apostrophe if a spreadsheet could take it for a formula."""
    return '"' + "'" * words.lstrip().startswith(FORMULA_STARTS) + words.replace('"', '""') + '"'


_TRADE: dict[str, Callable[[TradeRow], Cell]] = {
    "asset": lambda trade: trade.asset,
    "start_utc": lambda trade: iso(trade.delivery_start),
    "end_utc": lambda trade: iso(trade.delivery_end),
    "start_danish": lambda trade: danish_iso(trade.delivery_start),
    "end_danish": lambda trade: danish_iso(trade.delivery_end),
    "market": lambda trade: trade.market,
    "id": lambda trade: as_text(trade.id),
    "volume_mwh": lambda trade: trade.volume_mwh,
    "price": lambda trade: trade.price,
    "sales_eur": lambda trade: trade.volume_mwh * (trade.price or 0.0),
    "recorded_at": lambda trade: iso(trade.recorded_at),
    "cancelled": lambda trade: trade.cancelled,
    "paper": lambda trade: trade.paper,
}
_ORDER_FIELDS = (
    *("asset", "start_utc", "start_danish", "market", "area", "order_number", "replaced", "made_at"),
    *("gate_closes", "origin", "delivery", "forecast_mwh", "position_mwh", "target_mwh", "volume_mwh"),
    *("limit_price", "volume_below_limit_mwh", "max_buy_price", "min_sell_price", "held_back", "paper"),
)


def trades_text(
    service: Service,
    asset_id: str,
    first: datetime | None,
    end: datetime | None,
    decimal: DecimalMark,
    *,
    with_cancelled: bool,
) -> Iterator[str]:
    """Yield as CSV the reported trades that start in [first, end)."""
    yield csv_line([*_TRADE, "simulated"], decimal)
    after = None
    while True:
        with service.database.read() as connection:
            trades = trade_rows.page(
                connection,
                asset_id,
                first,
                end,
                after=after,
                limit=PAGE_TRADES,
                with_cancelled=with_cancelled,
            )
        rows = ([*(cell(trade) for cell in _TRADE.values()), service.simulated] for trade in trades)
        yield "".join(csv_line(cells, decimal) for cells in rows)
        if len(trades) < PAGE_TRADES:
            return
        after = trades[-1].delivery_start, trades[-1].id


def orders_text(
    service: Service, asset_id: str, first: datetime | None, end: datetime | None, decimal: DecimalMark
) -> Iterator[str]:
    """Yield as CSV every order for the periods that start in [first, end), each period's in the order of making."""
    yield csv_line([*_ORDER_FIELDS, "simulated"], decimal)
    while True:
        with service.database.snapshot() as connection:
            page, first = order_rows.page(connection, asset_id, first, end, PAGE_ORDERED_PERIODS)
        newest = {(each.order.delivery_start, each.order.market): each for each in page}
        page.sort(key=lambda each: (each.order.delivery_start, each.order.made_at))
        rows = (_order_cells(each, newest[each.order.delivery_start, each.order.market]) for each in page)
        yield "".join(csv_line([*cells, service.simulated], decimal) for cells in rows)
        if first is None:
            return


def _order_cells(tracked: TrackedOrder, newest: TrackedOrder) -> list[Cell]:
    order = tracked.order
    cells = order._asdict() | {
        "start_utc": iso(order.delivery_start),
        "start_danish": danish_iso(order.delivery_start),
        "replaced": tracked is not newest,
        "made_at": iso(order.made_at),
        "gate_closes": order.gate_closes and iso(order.gate_closes),
        "delivery": tracked.state,
        "held_back": order.room_mwh is not None,
    }
    return [cells[name] for name in _ORDER_FIELDS]
