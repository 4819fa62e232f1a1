"""The curves that a portfolio's assets ask for in one auction, each asset kept within its bounds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.asset_rows import Asset
from app.assets.fleet import chunks
from app.assets.offer_limits import available_mwh
from app.exchange import curve_rows
from app.exchange.curve_rows import DELIVERED_WITHIN, CurveKey, CurveRow, CurveShares
from app.ledger import order_rows, period_rows
from app.ledger.order_room import NO_ROOM, excess_mwh, is_over_a_lot, markets_bid_by_hand, unevenness_mwh
from app.ledger.order_rows import Order
from app.ledger.period import ReportedTrade
from windbid.errors import ConflictError
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.curves import CurveLimits, CurvePoint, curve_fault, summed_curve
from windbid.market.markets import MarketGates, MarketName
from windbid.market.periods import MINUTE, epoch_s, iso, period_starts
from windbid.market.trades import OrderCurve, Trade

QUARTER = QUARTER_MINUTES * MINUTE
ASSETS_AT_A_TIME = 100
NOISE_MWH = 1e-9

OrdersByQuarter = dict[datetime, dict[str, OrderCurve]]  # each asset's order in MW


class PortfolioCurves(NamedTuple):
    shares: CurveShares
    curves: dict[datetime, list[CurvePoint]]  # by the quarter's start
    cautions: list[str]


def auction_delivery(market: MarketName, gate: datetime) -> tuple[datetime, datetime]:
    """Return the start and end of what the auction that closes at `gate` trades."""
    return MarketGates((market,)).next_span(market, gate - MINUTE, QUARTER_MINUTES)


def delivery_of(key: CurveKey) -> tuple[datetime, datetime]:
    return auction_delivery(key.market, key.gate_closes)


def no_shares(key: CurveKey) -> CurveShares:
    return CurveShares(epoch_s(delivery_of(key)[0]), {}, {})


def wanted_curves(
    connection: Connection,
    key: CurveKey,
    limits: CurveLimits,
    standing: CurveShares | None,
    *,
    all_paused: bool,
    drafts: Sequence[Order] = (),
) -> PortfolioCurves:
    """Sum each asset's newest orders. A paused or archived asset keeps the share that it has in `standing`.

    `drafts` are orders that are not entered, for a dry run. They go before the stored ones.
    """
    first, end = delivery_of(key)
    shares, by_quarter, cut = no_shares(key), OrdersByQuarter(), set[str]()
    room_mw: dict[datetime, list[float]] = defaultdict(lambda: [0.0, 0.0])
    ids = sorted({*curve_rows.ordering_assets(connection, key), *(draft.asset for draft in drafts)})
    by_others = [
        row
        for row in curve_rows.traded_by_others(connection, key.gate_closes - DELIVERED_WITHIN)
        if (row.environment, row.area, row.portfolio) == key[:3] and row.gate_closes < key.gate_closes
    ]
    for some in chunks(ids, ASSETS_AT_A_TIME):
        assets = {asset.id: asset for asset in asset_rows.page(connection, only=some)}
        reported = period_rows.reported_trades(connection, some, first, end)
        stored = order_rows.in_market(connection, some, key.market, first, end)
        made = [*stored, *(draft for draft in drafts if draft.asset in assets)]
        for order in _chosen(key, made, assets, standing or no_shares(key), all_paused=all_paused):
            config, start = stored_config(assets[order.asset].config), order.delivery_start
            room_mwh = _room_mwh(config, order, reported.get((order.asset, start), ()), by_others)
            numbers = shares.numbers.setdefault(order.asset, [0] * ((end - first) // QUARTER))
            numbers[shares.quarter_of(start)] = order.order_number
            if (beyond_mwh := excess_mwh(order.curve, room_mwh)) > NOISE_MWH:
                shares.room_mwh.setdefault(order.asset, {})[str(shares.quarter_of(start))] = room_mwh
            if is_over_a_lot(beyond_mwh, config.period_minutes):
                cut.add(order.asset)
            for quarter in _add(by_quarter, shares, order, config.period_minutes):
                for side, mwh in enumerate(room_mwh):
                    room_mw[quarter][side] += mwh * 60 / config.period_minutes
    curves = {start: summed_curve(list(by_quarter[start].values()), limits) for start in sorted(by_quarter)}
    for start, curve in curves.items():
        most_mw = map(min, room_mw[start], (limits.most_bought_mw, limits.most_sold_mw))
        if (fault := curve_fault(curve, *most_mw)) is not None:
            raise ConflictError(f"the curve for {iso(start)} {fault}, so it was not sent")
    return PortfolioCurves(shares, curves, list(_cautions(sorted(cut), by_quarter, curves, limits)))


def orders_by_quarter(connection: Connection, key: CurveKey, shares: CurveShares) -> OrdersByQuarter:
    """Return the assets' orders that went into a curve, as they went in."""
    by_quarter = OrdersByQuarter()
    for some in chunks(sorted(shares.numbers), ASSETS_AT_A_TIME):
        minutes = {
            a.id: stored_config(a.config).period_minutes for a in asset_rows.page(connection, only=some)
        }
        for order in order_rows.in_market(connection, some, key.market, *delivery_of(key)):
            if order.order_number == shares.number_of(order.asset, order.delivery_start):
                _add(by_quarter, shares, order, minutes[order.asset])
    return by_quarter


def _chosen(
    key: CurveKey,
    orders: Sequence[Order],
    assets: Mapping[str, Asset],
    standing: CurveShares,
    *,
    all_paused: bool,
) -> list[Order]:
    newest = {}
    for order in orders:
        is_held = all_paused or assets[order.asset].paused or assets[order.asset].archived
        if not is_held or order.order_number == standing.number_of(order.asset, order.delivery_start):
            newest[order.asset, order.delivery_start] = order
    return [order for order in newest.values() if order.curve_key == key]


def _room_mwh(
    config: AssetConfig, order: Order, reported: Sequence[ReportedTrade], by_others: Sequence[CurveRow]
) -> list[float]:
    """Return the most that an order may buy and sell, by today's trades and outages and not those that it knew."""
    reported = [trade for trade in reported if trade.paper == order.paper]
    start, minutes = order.delivery_start, config.period_minutes
    if markets_bid_by_hand(
        start, minutes, reported, (row for row in by_others if row.market in config.markets)
    ):
        return list(NO_ROOM)
    known = {trade.market for trade in reported}
    assumed = (Trade(*each) for each in order.rests_on)
    position_mwh = sum(trade.volume_mwh for trade in reported if not trade.cancelled)
    position_mwh += sum(
        trade.volume_mwh for trade in assumed if trade.id is None and trade.market not in known
    )
    below_mwh, above_mwh = unevenness_mwh(start, minutes, reported)
    return [
        max(position_mwh - below_mwh, 0.0),
        max(available_mwh(config, start) - position_mwh - above_mwh, 0.0),
    ]


def _add(by_quarter: OrdersByQuarter, shares: CurveShares, order: Order, minutes: int) -> list[datetime]:
    """Enter an order in each quarter of its period, in MW. Return those quarters."""
    start, curve = order.delivery_start, order.curve
    if (room_mwh := shares.room_mwh.get(order.asset, {}).get(str(shares.quarter_of(start)))) is not None:
        curve = curve.within(*room_mwh)
    in_mw = curve._replace(
        volume_mwh=curve.volume_mwh * 60 / minutes,
        volume_below_limit_mwh=curve.volume_below_limit_mwh * 60 / minutes,
    )
    quarters = list(period_starts(start, start + minutes * MINUTE, QUARTER_MINUTES))
    for quarter in quarters:
        by_quarter.setdefault(quarter, {})[order.asset] = in_mw
    return quarters


def _cautions(
    cut: Sequence[str],
    by_quarter: OrdersByQuarter,
    curves: Mapping[datetime, list[CurvePoint]],
    limits: CurveLimits,
) -> Iterator[str]:
    if cut:
        more = f" and {len(cut) - 1} more" if len(cut) > 1 else ""
        yield (
            f"The orders of {cut[0]}{more} were cut, as they could have taken a position below zero or above what "
            "is available. Check the asset's overrides, outages, pause and trades."
        )
    unlimited = CurveLimits(limits.min_price, limits.max_price)
    for start, curve in curves.items():
        is_near = (
            max(-curve[0].volume_mw - limits.most_bought_mw, curve[-1].volume_mw - limits.most_sold_mw) > -1
        )
        if is_near and summed_curve(list(by_quarter[start].values()), unlimited) != curve:
            yield f"From {iso(start)} the order was cut to the portfolio's volume limit. Ask Nord Pool to raise it."
            return
