"""Each order rebuilt from its target and the trades that it rested on, and each position from its trades."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial

import orjson
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig, stored_config
from app.audit.differences import DifferenceError, expect, expect_fields, place_of
from app.delivery import outbox
from app.ledger import positions, streams, trade_rows
from app.ledger.order_rows import Order, PeriodOrders, TrackedOrder
from app.ledger.orders import curve_of, limited_forecast_mwh, order_data
from app.ledger.period import Period
from app.ledger.trade_rows import TradeRow
from app.ledger.trades import share_mwh
from windbid.market.markets import gate_of
from windbid.market.periods import MINUTE, iso, period_starts
from windbid.market.trades import Trade, position_mwh


class OrderCheck:
    """Checks one asset's periods, a chunk at a time."""

    def __init__(self, connection: Connection, asset_id: str, minutes: int) -> None:
        self._connection, self._asset_id, self._minutes = connection, asset_id, minutes
        self._configs = cache(partial(_configs, connection, asset_id))
        self._orders = PeriodOrders(connection)
        self._trades: dict[object, list[TradeRow]] = {}
        self._bodies: dict[str, str] = {}
        self._shares = self._order_count = 0

    def load(self, chunk: Sequence[Period]) -> None:
        self._orders, self._trades = PeriodOrders(self._connection), {}
        self._orders.load_for(chunk)
        sent = [each.order.message_id for period in chunk for each in self._orders.of(period)]
        messages = outbox.by_id(self._connection, list(filter(None, sent)))
        self._bodies = {key: each.body for key, each in messages.items()}
        first, end = chunk[0].delivery_start, chunk[-1].delivery_end
        for row in trade_rows.overlapping(self._connection, [self._asset_id], first, end):
            for start in period_starts(row.delivery_start, row.delivery_end, self._minutes):
                self._trades.setdefault(start, []).append(row)

    def check(self, made: Sequence[Period]) -> None:
        """Check a period, given with every offer that it has had, newest last."""
        period, offers = made[-1], {each.offer_number: each for each in made}
        rows = {row.id: row for row in self._trades.get(period.delivery_start, ())}
        stored = {
            each.id: (each.market, each.volume_mwh, each.price, each.cancelled)
            for each in period.all_reported
        }
        due = {
            row.id: (row.market, share_mwh(row, period), row.price, row.cancelled) for row in rows.values()
        }
        expect(place_of(period), {"trades": stored}, {"trades": due})
        orders = self._orders.of(period)
        self._shares += len(rows)
        self._order_count += len(orders)
        numbers: Counter[str] = Counter()
        for order in (each.order for each in orders):
            place = f"period {iso(period.delivery_start)}, {order.market} order {order.order_number}"
            if order.order_number <= numbers[order.market]:
                raise DifferenceError(place, "its number is not above the last")
            numbers[order.market] = order.order_number
            _check_position(place, order, period, orders, rows)
            _check_order(place, order, self._configs()[order.revision], offers)
            if order.message_id is not None:
                sent = orjson.loads(self._bodies[order.message_id])["data"]
                expect(place, {"message": sent}, {"message": order_data(order, period.delivery_end)})
        _check_settled(period, orders)

    def finish(self) -> int:
        """Check that no trade or order is for a period that the ledger lacks, and count the orders."""
        rows = streams.trades(self._connection, self._asset_id)
        shares = sum((row.delivery_end - row.delivery_start) // (self._minutes * MINUTE) for row in rows)
        found = {"periods of trades": self._shares, "orders": self._order_count}
        due = {"periods of trades": shares, "orders": streams.count_orders(self._connection, self._asset_id)}
        expect("ledger", found, due)
        return self._order_count


def _configs(connection: Connection, asset_id: str) -> dict[int, AssetConfig]:
    return {each.number: stored_config(each.config) for each in streams.checkpoints(connection, asset_id)}


def _check_position(
    place: str, order: Order, period: Period, orders: Sequence[TrackedOrder], rows: Mapping[str, TradeRow]
) -> None:
    """Check that the order rested on the trades that stood then, and otherwise on what other orders can fill."""
    rests_on = [Trade(*each) for each in order.rests_on]
    expect_fields(place, order, position_mwh=position_mwh(rests_on))
    for trade in rests_on:
        if trade.id is not None:
            row = rows[trade.id]
            due = Trade(row.market, share_mwh(row, period), row.price, row.id)
            expect(place, {"rests_on": trade}, {"rests_on": due})
        elif not order.paper and not _can_fill(trade, orders):
            raise DifferenceError(
                place, f"no order in {trade.market} can have filled {trade.volume_mwh!r} MWh"
            )
    counted = {trade.id for trade in rests_on}
    for reported in period.all_reported:
        row = rows[reported.id]
        is_later = order.order_number <= (reported.came_after or {}).get(order.market, 0)
        was_known = row.recorded_at < order.made_at and not is_later
        stood = was_known and not row.cancelled and reported.paper == order.paper
        if stood and row.market != order.market and row.id not in counted:
            raise DifferenceError(place, f"its position leaves out the trade {row.id!r}")


def _can_fill(trade: Trade, orders: Sequence[TrackedOrder]) -> bool:
    return any(
        each.order.market == trade.market and trade.volume_mwh in each.order.curve.outcomes_mwh()
        for each in orders
    )


def _check_order(place: str, order: Order, config: AssetConfig, offers: Mapping[int, Period]) -> None:
    start = order.delivery_start
    gate = None if config.gate_rule is None else gate_of(order.market, start, config.gate_minutes or 0)
    if order.market not in (config.markets_of(start) or ()) or (gate is not None and order.made_at >= gate):
        raise DifferenceError(place, f"at {iso(order.made_at)} that market was not open to the asset")
    if order.offer_number is not None:
        target_mwh = offers[order.offer_number].offer_mwh
    elif order.forecast_mwh is not None:
        forecast_mwh = (order.request or {}).get("forecast_mwh", order.forecast_mwh)
        target_mwh = limited_forecast_mwh(config, start, forecast_mwh)
    else:
        target_mwh = order.position_mwh
    curve = curve_of(config, target_mwh, order.position_mwh, order.day_ahead_price, order.room_mwh)
    paper = config.on_paper or order.environment == "test"
    expect_fields(place, order, gate_closes=gate, paper=paper, target_mwh=target_mwh, **curve._asdict())


def _check_settled(period: Period, orders: Sequence[TrackedOrder]) -> None:
    """Check a settled period's terms and assumed trades against the orders that its receiver held."""
    if period.settled_at is None or not (period.markets is not None or period.reported_trades):
        return
    place, assumed = place_of(period), [Trade(*each) for each in period.assumed_trades or ()]
    # The outcome of an attempt can be noted after the settlement that counted it as unanswered.
    is_in_doubt = any(each.state not in {None, "delivered"} or each.order.portfolio for each in orders)
    held = positions.held_orders(orders, None)
    if not is_in_doubt:
        due = positions.on_traded_terms(period if period.markets is None else period.as_offered(), held)
        expect_fields(place, period, paper_technology=due.paper_technology, market_area=due.market_area)
    if period.markets is None or period.given_sold_mwh is not None:
        return
    prices = positions.known_prices(period, period.market_prices or {}, held)
    due_trades = positions.assumed_trades(period, held, prices)
    if not is_in_doubt or not all(_can_fill(trade, orders) or period.on_paper for trade in assumed):
        expect(place, {"assumed_trades": assumed}, {"assumed_trades": due_trades})
