"""What a settled period adds to its month's statement."""

from app.ledger.money import is_unsold
from app.ledger.period import Period
from app.ledger.statement_sums import AccountKey, StatementSums
from windbid.market.periods import danish_day


def _account_of(period: Period) -> StatementSums:
    """Split a settled period's revenue: sales at the forward price, fees, and the rest for its imbalance."""
    sold_mwh, revenue_eur, is_unconfirmed = period.position_mwh, period.revenue_eur, period.confirmed is False
    sales_eur = fees_eur = 0.0
    if revenue_eur is not None and (delivery := period.traded_delivery()) is not None:
        share_mwh = sold_mwh / len(delivery.prices)
        sales_eur = share_mwh * sum(prices.forward or 0.0 for prices in delivery.prices)
        fees_eur = period.fee_eur_per_mwh * sum(abs(mwh - share_mwh) for mwh in delivery.production_mwh)
    return StatementSums(
        periods=1,
        unsold_periods=int(is_unsold(period)),
        unpriced_periods=int(revenue_eur is None),
        day_ahead_periods=int(period.price_basis == "day_ahead"),
        unconfirmed_periods=int(is_unconfirmed),
        corrections=period.corrections,
        sold_mwh=sold_mwh,
        production_mwh=period.production_mwh or 0.0,
        unconfirmed_mwh=sold_mwh * is_unconfirmed,
        sales_eur=sales_eur,
        fees_eur=fees_eur,
        revenue_eur=revenue_eur or 0.0,
        gain_eur=(period.forecast_cost_eur or 0.0) - (period.deviation_cost_eur or 0.0),
        corrections_eur=period.corrections_eur or 0.0,
        unconfirmed_revenue_eur=(revenue_eur or 0.0) * is_unconfirmed,
    )


def add_to(sums: dict[AccountKey, StatementSums], period: Period | None, times: int = 1) -> None:
    """Add a period to its month, if it is settled."""
    if period is not None and period.settled_at is not None:
        month = danish_day(period.delivery_start).replace(day=1)
        key = AccountKey(period.asset, month, period.paper_technology is not None)
        sums[key] = sums.get(key, StatementSums()).plus(_account_of(period), times)
