"""What a settled period adds to the totals, as traded and under each strategy."""

from app.ledger.period import Period
from app.ledger.totals import TRADED, Sums
from windbid.market.settlement import DeliveredPeriod, imbalance_cost_eur, penalties


def sums_of(period: Period | None) -> dict[str, Sums]:
    delivery = None if period is None else period.traded_delivery()
    if period is None or delivery is None:
        return {}
    production_mwh, clipped = sum(delivery.production_mwh), penalties(delivery.prices)
    baseline_mwh = period.baseline_mwh
    common = Sums(
        periods=1,
        production_mwh=production_mwh,
        forecast_mwh=baseline_mwh,
        forecast_cost_eur=delivery.deviation_cost_eur(baseline_mwh),
        forecast_penalty_cost_eur=imbalance_cost_eur(production_mwh - baseline_mwh, clipped),
    )
    offered_mwh = {} if period.basis is None else period.basis["candidates_mwh"]
    candidates_mwh = {label: period.cleared_mwh(mwh) for label, mwh in offered_mwh.items()}
    sold_mwh = period.position_mwh
    by_offer = {mwh: _offering(mwh, delivery, common) for mwh in {sold_mwh, *candidates_mwh.values()}}
    traded = by_offer[sold_mwh]._replace(
        unsold_periods=int(is_unsold(period)), unconfirmed_periods=int(period.confirmed is False)
    )
    return {TRADED: traded} | {label: by_offer[mwh] for label, mwh in candidates_mwh.items()}


def is_unsold(period: Period) -> bool:
    """Tell whether a settled period sold nothing, other than by choice."""
    return period.position_mwh == 0 and (
        period.status != "offered" or period.cleared_mwh(period.offer_mwh) != 0
    )


def _offering(offer_mwh: float, delivery: DeliveredPeriod, common: Sums) -> Sums:
    revenue_eur, imbalance_mwh = delivery.revenue_eur(offer_mwh), common.production_mwh - offer_mwh
    return common._replace(
        unpriced_periods=int(revenue_eur is None),
        offer_mwh=offer_mwh,
        imbalance_mwh=abs(imbalance_mwh),
        revenue_eur=revenue_eur or 0.0,
        deviation_cost_eur=delivery.deviation_cost_eur(offer_mwh),
        penalty_cost_eur=imbalance_cost_eur(imbalance_mwh, penalties(delivery.prices)),
    )
