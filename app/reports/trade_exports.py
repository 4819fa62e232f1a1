"""An asset's reported trades and its orders as CSV, a page at a time."""

from collections.abc import Callable, Iterator
from datetime import datetime

from app.ledger import order_rows, trade_rows
from app.ledger.order_rows import TrackedOrder
from app.ledger.service import Service
from app.ledger.trade_rows import TradeRow
from app.reports.exports import Cell, DecimalMark, csv_line, danish_iso
from windbid.market.periods import iso

PAGE_TRADES = 5000
PAGE_PERIODS = 500
FORMULA_STARTS = ("=", "+", "-", "@", "'")  # the apostrophe too, so that no two ids are written alike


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
            page, first = order_rows.page(connection, asset_id, first, end, PAGE_PERIODS)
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
