"""An asset's position in the periods to come, against its newest forecast."""

from datetime import datetime

from pydantic import BaseModel, Field

from app.assets.offer_limits import OfferLimits
from app.ledger import period_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.order_rows import TrackedOrder
from app.ledger.period import Period
from app.ledger.positions import with_sales
from app.ledger.service import UnitOfWork
from app.offer_inputs.reader import AHEAD, MissingInputError, OfferInputReader
from windbid.signals.known_series import FULL_PCT


class OpenPosition(BaseModel):
    """The sums over the periods that have an order or a trade and have not begun, at most two days ahead."""

    delivery_start: datetime
    delivery_end: datetime
    position_mwh: float
    forecast_mwh: float | None = Field(description="The newest, within outages. Null if a period has none.")
    unconfirmed_periods: int = Field(description="Their position rests on an assumed trade.")


def open_position(work: UnitOfWork, ledger: AssetLedger) -> OpenPosition | None:
    found = period_rows.page(work.connection, ledger.asset.id, work.now, work.now + AHEAD)
    periods = [period for period, _ in with_sales(work.connection, found, work.now, work.market)]
    if not (periods := [period for period in periods if period.on_paper == ledger.config.on_paper]):
        return None
    work.period_orders.load_for(periods)
    forecasts_mwh = [_newest_mwh(work, ledger, each, work.period_orders.of(each)) for each in periods]
    return OpenPosition(
        delivery_start=periods[0].delivery_start,
        delivery_end=periods[-1].delivery_end,
        position_mwh=sum(period.position_mwh for period in periods),
        forecast_mwh=None if None in forecasts_mwh else sum(filter(None, forecasts_mwh)),
        unconfirmed_periods=sum(period.confirmed is False for period in periods),
    )


def _newest_mwh(
    work: UnitOfWork, ledger: AssetLedger, period: Period, orders: list[TrackedOrder]
) -> float | None:
    """Return the forecast that the caller gave with the last order, or else the one that is known now."""
    config, start = ledger.config, period.delivery_start
    last = max((each.order for each in orders[::-1]), key=lambda order: order.made_at, default=None)
    forecast_mwh = None if last is None else (last.request or {}).get("forecast_mwh")
    if forecast_mwh is None:
        reader = OfferInputReader(work.farm(ledger), work.market, start, work.now, {})
        try:
            forecast_mwh = reader.forecast(ledger.model.enhancement)[1] * config.capacity_mwh / FULL_PCT
        except MissingInputError:
            return None
    limits = OfferLimits.of(config, start, forecast_mwh)
    return min(limits.forecast_mwh, limits.available_mwh)
