"""What an offer earns once production and prices are known, under two prices or one."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple

Rule = Literal["single_price", "two_price"]
TWO_PRICES_ENDED = date(2021, 11, 1)
QUARTERLY_PRICES_FROM = datetime(2025, 3, 4, 12, tzinfo=UTC)


class Penalties(NamedTuple):
    """The imbalance penalties ψ⁺ and ψ⁻ that a strategy learns from, in EUR/MWh and never negative."""

    surplus: float
    shortfall: float


class Prices(NamedTuple):
    """The prices of one settlement interval, in EUR/MWh.

    `surplus` and `shortfall` are lost on each MWh above and below the offer. Under a single price
    one of them is negative. `forward` is None when only the penalties are known.
    """

    forward: float | None
    surplus: float
    shortfall: float


def two_prices(forward: float, up: float, down: float) -> Prices:
    return Prices(forward, max(forward - down, 0.0), max(up - forward, 0.0))


def one_price(forward: float, imbalance: float, rule: Rule = "single_price") -> Prices:
    """Price an interval that has one imbalance price. Under `two_price` a helpful imbalance gains nothing."""
    if rule == "two_price":
        return two_prices(forward, imbalance, imbalance)
    return Prices(forward, forward - imbalance, imbalance - forward)


def penalties(intervals: Sequence[Prices]) -> Penalties:
    """Return a period's mean penalties, clipped at zero: signed ones would drive offers to all or nothing."""
    count = len(intervals)
    return Penalties(
        max(sum(prices.surplus for prices in intervals) / count, 0.0),
        max(sum(prices.shortfall for prices in intervals) / count, 0.0),
    )


def imbalance_cost_eur(
    imbalance_mwh: float, rates: Prices | Penalties, fee_eur_per_mwh: float = 0.0
) -> float:
    """Return what is lost against a perfect offer; `imbalance_mwh` is production minus offer.

    >>> imbalance_cost_eur(-5.0, two_prices(forward=50.0, up=60.0, down=50.0))
    50.0
    """
    rate = rates.surplus if imbalance_mwh > 0 else rates.shortfall
    return (rate + fee_eur_per_mwh) * abs(imbalance_mwh)


class DeliveredPeriod(NamedTuple):
    """A period's production and prices, interval by interval. An offer is a flat block across them."""

    production_mwh: Sequence[float]
    prices: Sequence[Prices]
    fee_eur_per_mwh: float = 0.0

    @property
    def mean_forward_price(self) -> float | None:
        """Return the price of a flat block, or None if only penalties are known."""
        forward = [prices.forward for prices in self.prices if prices.forward is not None]
        return sum(forward) / len(forward) if forward else None

    def traded_at(self, price: float | None) -> "DeliveredPeriod":
        """Put a traded price in place of the forward price. What an imbalance is paid stays the same.

        >>> DeliveredPeriod([7.0], [one_price(forward=80.0, imbalance=20.0)]).traded_at(50.0).revenue_eur(2.5)
        215.0
        """
        if price is None:
            return self
        traded = []
        for each in self.prices:
            rise = None if each.forward is None else price - each.forward
            traded.append(each if rise is None else Prices(price, each.surplus + rise, each.shortfall - rise))
        return self._replace(prices=traded)

    def deviation_cost_eur(self, offer_mwh: float) -> float:
        share_mwh = offer_mwh / len(self.prices)
        return sum(
            imbalance_cost_eur(produced_mwh - share_mwh, prices, self.fee_eur_per_mwh)
            for produced_mwh, prices in zip(self.production_mwh, self.prices, strict=True)
        )

    def revenue_eur(self, offer_mwh: float) -> float | None:
        perfect_eur = 0.0
        for produced_mwh, prices in zip(self.production_mwh, self.prices, strict=True):
            if prices.forward is None:
                return None
            perfect_eur += prices.forward * produced_mwh
        return perfect_eur - self.deviation_cost_eur(offer_mwh)
