"""Orders and trades. Volumes are signed, and selling is positive; a position is the sum of a period's trades."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from windbid.market.floor import is_below_floor
from windbid.market.markets import MarketName

VOLUME_DIGITS = 12  # rounding here keeps a sale and its buy-back from leaving a trace


class Trade(NamedTuple):
    """One period's share of a trade, at `price` in EUR/MWh. With no price, the day-ahead price stands in.

    A trade without an `id` was not reported, but assumed from an order or an offer.
    """

    market: MarketName
    volume_mwh: float
    price: float | None = None
    id: str | None = None

    def price_or(self, day_ahead_price: float) -> float:
        return day_ahead_price if self.price is None else self.price


class OrderCurve(NamedTuple):
    """What an order trades at each price.

    At or above `limit_price` it trades `volume_mwh`, and below it `volume_below_limit_mwh`. It buys nothing above
    `max_buy_price`, and sells nothing below `min_sell_price`.
    """

    volume_mwh: float
    limit_price: float | None = None
    volume_below_limit_mwh: float = 0.0
    max_buy_price: float | None = None
    min_sell_price: float | None = None

    @classmethod
    def to_target(
        cls,
        target_mwh: float,
        position_mwh: float,
        floor: float | None = None,
        day_ahead_price: float | None = None,
        max_spread: float | None = None,
    ) -> Self:
        """Trade from the position to the target, or back to nothing below the floor.

        >>> order = OrderCurve.to_target(7.0, position_mwh=10.0, floor=0.0, day_ahead_price=50.0, max_spread=20.0)
        >>> [order.volume_at(price) for price in (-5.0, 0.0, 70.0, 70.01)]
        [-10.0, -3.0, -3.0, 0.0]
        """
        order = cls(exact_mwh(target_mwh - position_mwh), floor, exact_mwh(-position_mwh))
        if day_ahead_price is None or max_spread is None:
            return order
        return order._replace(
            max_buy_price=round(day_ahead_price + max_spread, 9),
            min_sell_price=round(day_ahead_price - max_spread, 9),
        )

    def volume_at(self, price: float | None) -> float:
        """Return what fills if the market clears at `price`. With no price, no limit is taken to bite."""
        is_below = is_below_floor(price, self.limit_price)
        volume_mwh = self.volume_below_limit_mwh if is_below else self.volume_mwh
        if price is None:
            return volume_mwh
        is_too_dear = volume_mwh < 0 and self.max_buy_price is not None and price > self.max_buy_price
        is_too_cheap = volume_mwh > 0 and self.min_sell_price is not None and price < self.min_sell_price
        return 0.0 if is_too_dear or is_too_cheap else volume_mwh

    def within(self, most_bought_mwh: float, most_sold_mwh: float) -> Self:
        """Return the order with neither of its volumes beyond what may be bought and sold."""
        above, below = (
            exact_mwh(min(max(mwh, -most_bought_mwh), most_sold_mwh))
            for mwh in (self.volume_mwh, self.volume_below_limit_mwh)
        )
        return self._replace(volume_mwh=above, volume_below_limit_mwh=below)

    def outcomes_mwh(self) -> set[float]:
        """Return every volume that a whole fill can come to."""
        below = {self.volume_below_limit_mwh} if self.limit_price is not None else set()
        unfilled = set() if self.max_buy_price is None and self.min_sell_price is None else {0.0}
        return {self.volume_mwh} | below | unfilled


def exact_mwh(volume_mwh: float) -> float:
    """Round away the noise of adding volumes, and a negative zero."""
    return round(volume_mwh, VOLUME_DIGITS) + 0.0


def position_mwh(trades: Iterable[Trade]) -> float:
    return exact_mwh(sum(trade.volume_mwh for trade in trades))


def mean_price(trades: Iterable[Trade]) -> float | None:
    """Return the mean price of trades, weighted by their size. Those of no volume or no price say nothing."""
    priced = [
        (abs(each.volume_mwh), each.price) for each in trades if each.volume_mwh and each.price is not None
    ]
    if len(priced) < 2:
        return priced[0][1] if priced else None
    return sum(mwh * price for mwh, price in priced) / sum(mwh for mwh, _ in priced)
