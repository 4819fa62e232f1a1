"""Keeping the auctions' prices for shadows, paper assets and backtests, also where Windbid had no order."""

import logging
from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import Connection

from app.exchange.member import GATE_MAY_MOVE, KEEPS_RESULTS_FOR, ExchangeMember, gates_between
from app.exchange.portfolio_curves import QUARTER, auction_delivery
from windbid.history import coordination, market_values
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.markets import AUCTION_GATES, MarketName
from windbid.market.periods import MINUTE, period_starts
from windbid.market.values import AREAS, INTRADAY_PRICE, MarketValue
from windbid.sources.nordpool import Auction, Contract, ExchangeError

log = logging.getLogger(__name__)

RESULTS_AFTER_MINUTES: Mapping[MarketName, int] = {"day_ahead": 45, "ida1": 20, "ida2": 20, "ida3": 20}

AuctionPrices = Mapping[tuple[str, Contract], float | None]


def results_due_at(market: MarketName, gate: datetime) -> datetime:
    return gate + RESULTS_AFTER_MINUTES[market] * MINUTE


def store_prices(member: ExchangeMember, market: MarketName, gate: datetime, prices: AuctionPrices) -> None:
    """Keep an auction's prices, unless they are the test environment's. Energinet's day-ahead price stands."""
    if member.environment != "production":
        return
    quantity, now = INTRADAY_PRICE.get(market, "forward_price"), member.service.clock()
    values = [
        MarketValue(quantity, area, start, QUARTER_MINUTES, price)
        for area in AREAS
        for (priced_area, (start, end)), price in prices.items()
        if priced_area == area and end - start == QUARTER and price is not None
    ]
    with member.service.database.write() as connection:
        coordination.lock(connection)
        paired = market_values.with_stored(connection, values)
        new = [value for value, stored in paired if stored is None or market != "day_ahead"]
        market_values.store(connection, new, lambda _: min(results_due_at(market, gate), now), now)


def collect_prices(member: ExchangeMember) -> None:
    """Store the last week's intraday auctions that have no price yet. A failure is left to the next call."""
    if member.environment != "production" or member.is_told_to_wait():
        return
    with member.service.database.read() as connection:
        unpriced = _unpriced_auctions(connection, member.service.clock())
    if not unpriced:
        return
    gates = [gate for _, gate in unpriced]
    try:
        listed = member.client.auctions(min(gates) - GATE_MAY_MOVE, max(gates) + GATE_MAY_MOVE)
        for market, gate in unpriced:
            for auction in (each for each in listed if _has_results_of(each, market, gate)):
                if _is_final(prices := member.client.prices(auction.id), auction.delivery):
                    store_prices(member, market, gate, prices)
    except ExchangeError as error:
        member.heed(error)
        log.warning("The auctions' prices could not be read", extra={"cause": error.message})


def _unpriced_auctions(connection: Connection, now: datetime) -> list[tuple[MarketName, datetime]]:
    """Return them newest first, since those matter most to paper assets."""
    unpriced = [
        (market, gate)
        for market, quantity in INTRADAY_PRICE.items()
        if market in AUCTION_GATES
        for gate in gates_between(market, now - KEEPS_RESULTS_FOR, now)
        if results_due_at(market, gate) <= now
        and not any(
            len(market_values.between(connection, quantity, area, *auction_delivery(market, gate)))
            for area in AREAS
        )
    ]
    return sorted(unpriced, key=lambda auction: auction[1], reverse=True)


def _has_results_of(auction: Auction, market: MarketName, gate: datetime) -> bool:
    return (
        auction.state == "ResultsPublished"
        and abs(auction.gate - gate) <= GATE_MAY_MOVE
        and auction.delivery == auction_delivery(market, gate)
        and any(area in AREAS for _, area in auction.portfolios)
    )


def _is_final(prices: AuctionPrices, delivery: Contract) -> bool:
    quarters = [(start, start + QUARTER) for start in period_starts(*delivery, QUARTER_MINUTES)]
    priced_areas = {area for area, _ in prices if area in AREAS}
    return all((area, quarter) in prices for area in priced_areas for quarter in quarters)
