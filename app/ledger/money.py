"""What a settled period adds to the totals, as traded and under each strategy."""

from operator import add
from typing import NamedTuple

from app.ledger.period import Period
from windbid.market.markets import MarketName
from windbid.market.settlement import DeliveredPeriod, imbalance_cost_eur, penalties
from windbid.market.trades import Trade

TRADED = "traded"  # in place of a strategy: what was really sold
NEGLIGIBLE = 1e-9  # what a correction can leave of a sum that should be zero
STAND_IN_NOTE = (
    "The day-ahead price stands in for an intraday price. A gain at that price proves nothing: where such gains "
    "were checked at real intraday prices, little was left. For real prices, report your trades, or list the "
    "asset's markets and import their prices."
)


class Sums(NamedTuple):
    """The energy and money of some settled periods. Each field is a column of the table `totals`."""

    periods: int = 0
    unsold_periods: int = 0  # missed, paused, without data, or offered in vain
    unconfirmed_periods: int = 0
    unpriced_periods: int = 0  # settled on penalties alone, so not in the revenue
    production_mwh: float = 0.0
    offer_mwh: float = 0.0  # for `TRADED`, what was sold
    forecast_mwh: float = 0.0
    imbalance_mwh: float = 0.0
    revenue_eur: float = 0.0
    deviation_cost_eur: float = 0.0
    forecast_cost_eur: float = 0.0
    penalty_cost_eur: float = 0.0
    forecast_penalty_cost_eur: float = 0.0
    # These seven are for the statement, and are zero except for `TRADED`.
    day_ahead_periods: int = 0  # the day-ahead price stands in for a traded one
    corrections: int = 0
    corrections_eur: float = 0.0
    unconfirmed_mwh: float = 0.0
    unconfirmed_revenue_eur: float = 0.0
    sales_eur: float = 0.0  # what was sold, at its forward price
    fees_eur: float = 0.0
    # For a strategy, those whose gain rests on a stand-in price; for `TRADED`, also those whose sales do.
    stand_in_periods: int = 0

    @property
    def gain_eur(self) -> float:
        return self.forecast_cost_eur - self.deviation_cost_eur

    @property
    def gain_eur_per_mwh(self) -> float | None:
        return self.gain_eur / self.production_mwh if self.production_mwh > NEGLIGIBLE else None

    @property
    def improvement_pct(self) -> float | None:
        baseline_eur = self.forecast_penalty_cost_eur
        return 100 * (1 - self.penalty_cost_eur / baseline_eur) if baseline_eur > NEGLIGIBLE else None

    def plus(self, other: "Sums", times: int = 1) -> "Sums":
        return Sums._make(map(add, self, other if times == 1 else [times * each for each in other]))


NOTHING = Sums()


def sums_of(period: Period | None) -> dict[str, Sums]:
    """Return a period's sums under `TRADED` and under each strategy's label; nothing until it is settled."""
    delivery = None if period is None else period.traded_delivery()
    if period is None or delivery is None:
        return {}
    production_mwh, clipped = sum(delivery.production_mwh), penalties(delivery.prices)
    forecast_mwh, margin_eur = period.baseline_mwh, period.trading_margin_eur()
    forecast_cost_eur = delivery.deviation_cost_eur(forecast_mwh)
    forecast_penalty_cost_eur = imbalance_cost_eur(production_mwh - forecast_mwh, clipped)

    stand_in_periods = int(gain_rests_on_stand_in(period))

    def selling(offer_mwh: float) -> Sums:
        revenue_eur = delivery.revenue_eur(offer_mwh)
        return Sums(
            periods=1,
            unpriced_periods=int(revenue_eur is None),
            production_mwh=production_mwh,
            offer_mwh=offer_mwh,
            forecast_mwh=forecast_mwh,
            imbalance_mwh=abs(production_mwh - offer_mwh),
            revenue_eur=(revenue_eur or 0.0) + margin_eur,
            deviation_cost_eur=delivery.deviation_cost_eur(offer_mwh),
            forecast_cost_eur=forecast_cost_eur,
            penalty_cost_eur=imbalance_cost_eur(production_mwh - offer_mwh, clipped),
            forecast_penalty_cost_eur=forecast_penalty_cost_eur,
            stand_in_periods=stand_in_periods,
        )

    offered_mwh = {} if period.basis is None else period.basis["candidates_mwh"]
    candidates_mwh = {label: period.cleared_mwh(mwh) for label, mwh in offered_mwh.items()}
    sold_mwh = period.position_mwh
    by_offer = {mwh: selling(mwh) for mwh in {sold_mwh, *candidates_mwh.values()}}
    traded = _as_traded(period, delivery, by_offer[sold_mwh])
    return {TRADED: traded} | {label: by_offer[mwh] for label, mwh in candidates_mwh.items()}


def sums_by_market(period: Period) -> dict[MarketName, Sums]:
    """Return what a period has traded in each market: `offer_mwh` net of buy-backs, and once settled `sales_eur`."""
    delivery = period.delivery()
    day_ahead_price = None if delivery is None else delivery.mean_forward_price
    found: dict[MarketName, Sums] = {}
    for trade in period.trades:
        if trade.volume_mwh:
            before = found.get(trade.market, NOTHING)
            price = 0.0 if day_ahead_price is None else trade.price_or(day_ahead_price)
            found[trade.market] = Sums(
                periods=1,
                offer_mwh=before.offer_mwh + trade.volume_mwh,
                sales_eur=before.sales_eur + trade.volume_mwh * price,
                stand_in_periods=int(before.stand_in_periods or _is_at_stand_in(period, trade)),
            )
    return found


def gain_rests_on_stand_in(period: Period) -> bool:
    """Tell whether the day-ahead price values an offer that was made after that auction."""
    if period.offer_market == "day_ahead" or period.markets == [] or not _has_day_ahead_price(period):
        return False
    if period.reference_price is None:
        return True
    # A rolling gate's offer cannot have been sold in the day-ahead auction, whatever was reported there.
    has_rolling_gate = period.markets is None and period.market_area is not None
    filled = {trade.market for trade in period.standing_trades if trade.volume_mwh}
    return has_rolling_gate and period.traded_price is None and filled == {"day_ahead"}


def rests_on_stand_in(period: Period) -> bool:
    """Tell whether a settled period's gain, or any of its sales, rests on a stand-in price."""
    return gain_rests_on_stand_in(period) or any(_is_at_stand_in(period, trade) for trade in period.trades)


def _is_at_stand_in(period: Period, trade: Trade) -> bool:
    lacks_price = trade.price is None and trade.market != "day_ahead"
    return lacks_price and trade.volume_mwh != 0 and _has_day_ahead_price(period)


def _has_day_ahead_price(period: Period) -> bool:
    """Tell whether a period is settled on the day-ahead price. A caller's price for its one offer is a traded one."""
    if period.intervals is None:
        return False
    if period.given_prices is None:
        return True
    return "forward_price" in period.given_prices and (period.markets is not None or bool(period.reported))


def is_unsold(period: Period) -> bool:
    """Tell whether a settled period sold nothing, other than by choice."""
    return period.position_mwh == 0 and (
        period.status != "offered" or period.cleared_mwh(period.offer_mwh) != 0
    )


def _as_traded(period: Period, delivery: DeliveredPeriod, sums: Sums) -> Sums:
    """Add the statement's figures to the sums of what a period really sold."""
    is_unconfirmed, share_mwh = period.confirmed is False, sums.offer_mwh / len(delivery.prices)
    sales_eur = fees_eur = 0.0
    if not sums.unpriced_periods:
        sales_eur = (
            share_mwh * sum(prices.forward or 0.0 for prices in delivery.prices) + period.trading_margin_eur()
        )
        fees_eur = period.fee_eur_per_mwh * sum(abs(mwh - share_mwh) for mwh in delivery.production_mwh)
    return sums._replace(
        unsold_periods=int(is_unsold(period)),
        unconfirmed_periods=int(is_unconfirmed),
        day_ahead_periods=int(period.price_basis == "day_ahead"),
        corrections=period.corrections,
        corrections_eur=period.corrections_eur or 0.0,
        unconfirmed_mwh=sums.offer_mwh * is_unconfirmed,
        unconfirmed_revenue_eur=sums.revenue_eur * is_unconfirmed,
        sales_eur=sales_eur,
        fees_eur=fees_eur,
        stand_in_periods=int(rests_on_stand_in(period)),
    )
