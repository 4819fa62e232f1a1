"""A period's position: the trades that were reported, and those assumed from its orders or its offer."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from app.ledger import restores
from app.ledger.order_rows import Order, PeriodOrders, TrackedOrder
from app.ledger.period import Period
from app.ledger.restores import Restore
from app.ledger.sales import Deliveries, Sale, given_sale
from windbid.history.market import Market
from windbid.market.markets import MARKETS, MarketName, gate_of
from windbid.market.periods import DAY, HOUR, danish_day, danish_time
from windbid.market.series import Window
from windbid.market.trades import Trade, exact_mwh, mean_price, position_mwh
from windbid.market.values import Area

ORDERED_WITHIN = 2 * HOUR  # before its gate, on any schedule

MarketPrices = Mapping[MarketName, float]


def stored_prices(
    market: Market | None, period: Period, area: Area | None = None, ordered: Iterable[MarketName] = ()
) -> dict[MarketName, float]:
    """Return the prices that the period's markets are known to have cleared at, and any `ordered` in before."""
    area, found = (
        area or period.market_area,
        dict(period.market_prices or {}),
    )  # old ones may have been pruned
    if market is None or area is None or period.markets is None:
        return found
    day = danish_day(period.delivery_start)
    window = Window.between(danish_time(day), danish_time(day + DAY), period.minutes, market.now)
    row = window.position(period.delivery_start)
    names = {"day_ahead", *period.markets, *ordered, *(each[0] for each in period.assumed_trades or ())}
    for name, prices in market.cleared_prices(area, window).items():
        if name in names and not math.isnan(price := prices.item(row)):
            found[name] = price
    return found


def known_prices(
    period: Period, stored: MarketPrices, held: Mapping[MarketName, Order]
) -> dict[MarketName, float]:
    """Add the prices of the period's own trades, and a day-ahead price that only the caller has given."""
    requests = (held[market].request for market in reversed(in_closing_order(period)) if market in held)
    said = (each.get("forward_price") for each in (period.given_prices, period.request, *requests) if each)
    given = next((price for price in said if price is not None), None)
    prices: dict[MarketName, float] = {} if given is None else {"day_ahead": given}
    prices |= stored
    trades = period.standing_trades
    for market in {trade.market for trade in trades}:
        if (price := mean_price(trade for trade in trades if trade.market == market)) is not None:
            prices[market] = price
    return prices


def in_closing_order(period: Period) -> Sequence[MarketName]:
    """Return all markets, earliest gate first. A long `gate_minutes` closes continuous trading before an auction."""
    listed = period.markets or []
    if "continuous" not in listed[:-1]:
        return MARKETS
    place = MARKETS.index(listed[listed.index("continuous") + 1])
    return (*MARKETS[:place], "continuous", *MARKETS[place:-1])


def held_orders(orders: Sequence[TrackedOrder], now: datetime | None) -> dict[MarketName, Order]:
    """Return the order that the receiver holds in each market. In doubt a real one goes before one on paper.

    An order that Windbid does not send is taken to be passed on, unless the receiver holds an earlier one.
    With `now`, an order that is still on its way counts too.
    """
    held: dict[MarketName, Order] = {}
    newest: dict[MarketName, TrackedOrder] = {}
    for tracked in (each for each in orders if not each.is_final):
        order = tracked.order
        newest[order.market] = tracked
        is_paper_in_doubt = order.paper and tracked.state != "delivered" and order.market in held
        if tracked.may_have_arrived(now) and not (is_paper_in_doubt and not held[order.market].paper):
            held[order.market] = order
    return {market: each.order for market, each in newest.items() if each.state is None} | held


def assumed_trades(period: Period, held: Mapping[MarketName, Order], prices: MarketPrices) -> list[Trade]:
    """Take each held order to have filled, as judged by the last known price, where no trade was reported."""
    reported, assumed, last_price = {trade.market for trade in period.reported}, list[Trade](), None
    for market in in_closing_order(period):
        price, order = prices.get(market), held.get(market)
        last_price = last_price if price is None else price
        if order is None or order.paper != period.on_paper or market in reported:
            continue
        curve = order.curve
        if price is None:  # another market's price says nothing of this one's spread
            curve = curve._replace(max_buy_price=None, min_sell_price=None)
        if period.on_paper and not reported and order.room_mwh is None:
            # Prices that were imported later may have changed what the earlier markets gave.
            position = position_mwh(assumed)
            curve = curve._replace(
                volume_mwh=exact_mwh(order.target_mwh - position), volume_below_limit_mwh=exact_mwh(-position)
            )
        if any(curve.outcomes_mwh()):
            assumed.append(
                Trade(market, curve.volume_at(last_price), None if market == "day_ahead" else price)
            )
    return assumed


def real_area(period: Period, held: Mapping[MarketName, Order]) -> tuple[bool, Area | None]:
    """Tell whether anything real has been traded or ordered for the period, and in which area."""
    areas = [trade.area for trade in period.all_reported if not trade.paper]
    areas += [
        held[market].area for market in in_closing_order(period) if market in held and not held[market].paper
    ]
    return bool(areas), next(filter(None, areas), None)


def on_traded_terms(period: Period, held: Mapping[MarketName, Order]) -> Period:
    """Keep a period real, and in its area, once it has a real trade or order, whatever the asset has become."""
    is_real, area = real_area(period, held)
    if not is_real:
        return period
    terms: dict[str, Any] = {
        "paper_technology": None,
        "market_area": period.market_area and (area or period.market_area),
    }
    offered, period = period.as_offered(), period._replace(**terms)
    names = {*terms, *(period.offered_terms or ())}
    own = {name: getattr(offered, name) for name in names if getattr(offered, name) != getattr(period, name)}
    return period._replace(offered_terms=own or None)


def lost_markets(
    period: Period, held: Mapping[MarketName, Order], restored: Sequence[Restore]
) -> list[MarketName]:
    """Return the auctions in which a restore may have wiped out an order, and for which no trade is reported."""
    if not restored or period.on_paper:
        return []
    known = {*held, *(trade.market for trade in period.reported)}
    return [
        market
        for market in period.markets or ()
        if market not in known
        and any(
            each.made_at < gate_of(market, period.delivery_start, 0)
            and gate_of(market, period.delivery_start, 24 * 60) <= each.restored_at + ORDERED_WITHIN
            for each in restored
        )
    ]


def with_position(
    period: Period, held: Mapping[MarketName, Order], stored: MarketPrices, restored: Sequence[Restore]
) -> Period:
    """Return a period of an asset with `markets` with its assumed trades, its position, and how sure that is."""
    prices = known_prices(period, stored, held)
    cleared = [prices[market] for market in in_closing_order(period) if market in prices]
    assumed = assumed_trades(period, held, prices) if period.given_sold_mwh is None else []
    period = period._replace(
        assumed_trades=list(map(list, assumed)),
        market_prices=dict(stored),
        auction_price=cleared[-1] if cleared else None,
    )
    if period.given_sold_mwh is not None:
        return period._replace(**given_sale(period, period.given_sold_mwh)._asdict())
    is_in_doubt = bool(assumed or lost_markets(period, held, restored))
    confirmed = not is_in_doubt if (is_in_doubt or period.reported) and not period.on_paper else None
    return period._replace(sold_mwh=position_mwh(period.trades), confirmed=confirmed)


def with_sales(
    connection: Connection,
    periods: Sequence[Period],
    now: datetime | None = None,
    market: Market | None = None,
) -> list[tuple[Period, Sale]]:
    """Return each period as it stands: on the terms that its receiver holds, with its trades and position so far.

    Without `market`, open orders are judged only by the prices of reported trades.
    """
    unsettled = [period for period in periods if period.settled_at is None]
    deliveries, orders = Deliveries(connection, unsettled), PeriodOrders(connection)
    orders.load_for(unsettled)
    restored = restores.read(connection) if any(each.markets is not None for each in unsettled) else []

    def so_far(period: Period) -> Period:
        if period.settled_at is not None:
            return period
        held = held_orders(orders.of(period), None)
        period = deliveries.on_held_terms(period) if period.markets is None else period.as_offered()
        period = on_traded_terms(period, held)
        if period.markets is not None:
            return with_position(period, held, stored_prices(market, period, ordered=held), restored)
        return period._replace(**deliveries.so_far(period, now)._asdict())

    return [(each, Sale(each.position_mwh, each.confirmed)) for each in map(so_far, periods)]


def sales_of(connection: Connection, periods: Sequence[Period], now: datetime | None = None) -> list[Sale]:
    """Return what stands as sold for each period, settled or not."""
    return [sale for _, sale in with_sales(connection, periods, now)]
