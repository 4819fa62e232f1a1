"""The market's published values, and when each usually becomes known."""

from datetime import datetime, time, timedelta
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from windbid.market.markets import MarketName, gate_of
from windbid.market.periods import MINUTE, day_before_at

Area = Literal["DK1", "DK2"]
Technology = Literal["onshore", "offshore"]
Quantity = Literal[
    "forward_price",
    "imbalance_price",
    "up_price",
    "down_price",
    "onshore_forecast",
    "offshore_forecast",
    "onshore_production",
    "offshore_production",
    "activation_mw",
    "activation_price",
    "fallback_price",  # the day-ahead price, as it is repeated beside the imbalance price
    "ida1_price",
    "ida2_price",
    "ida3_price",
    "continuous_price",
]
AREAS: tuple[Area, ...] = ("DK1", "DK2")
FORECAST: dict[Technology, Quantity] = {"onshore": "onshore_forecast", "offshore": "offshore_forecast"}
PRODUCTION: dict[Technology, Quantity] = {"onshore": "onshore_production", "offshore": "offshore_production"}
ACTIVATION: tuple[Quantity, ...] = ("activation_mw", "activation_price")
INTRADAY_PRICE: dict[MarketName, Quantity] = {
    "ida1": "ida1_price",
    "ida2": "ida2_price",
    "ida3": "ida3_price",
    "continuous": "continuous_price",
}
_MARKET_OF = {quantity: market for market, quantity in INTRADAY_PRICE.items()}
CREDIT = "Source: Energinet (www.energidataservice.dk)"


class MarketValue(NamedTuple):
    """A price in EUR/MWh, or an area's mean wind power or activation in MW, for `minutes` from `start`."""

    quantity: Quantity
    area: Area
    start: datetime
    minutes: int
    value: float

    @property
    def is_copy(self) -> bool:
        """Tell whether this is the day-ahead price that Energinet repeats beside the imbalance price."""
        return self.quantity == "fallback_price"

    def can_be_out_at(self, now: datetime) -> bool:
        """Tell whether this value can have been published by `now`: an outcome needs its interval to have ended."""
        if self.quantity == "forward_price" or self.quantity in FORECAST.values():
            return True
        if self.quantity in _MARKET_OF:
            return now >= gate_of(_MARKET_OF[self.quantity], self.start)
        length = self.minutes * MINUTE
        return now >= (self.start - length if self.quantity in ACTIVATION else self.start + length)


class Publication(BaseModel):
    """Usual publication times. Clock times are Danish, on the day before delivery."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    forward_price_at: time = time(13, 15)
    forecast_at: time = time(18, 15)
    production_delay_minutes: int = Field(3, ge=0)
    imbalance_price_delay_minutes: int = Field(22, ge=0)
    hourly_imbalance_price_delay_minutes: int = Field(45, ge=0)
    activation_lead_minutes: int = Field(4, ge=-24 * 60, le=15)  # before its quarter starts
    intraday_auction_delay_minutes: int = Field(20, ge=0)  # after its gate
    weather_run_delay_minutes: int = Field(7 * 60, ge=0, le=24 * 60)

    @property
    def weather_run_delay(self) -> timedelta:
        return self.weather_run_delay_minutes * MINUTE

    def usual_time(self, quantity: Quantity, start: datetime, minutes: int) -> datetime:
        if quantity == "forward_price":
            return day_before_at(start, self.forward_price_at)
        if quantity in FORECAST.values():
            return day_before_at(start, self.forecast_at)
        if quantity == "continuous_price":  # a mean of the last hours' trades
            return start
        if quantity in _MARKET_OF:
            return gate_of(_MARKET_OF[quantity], start) + self.intraday_auction_delay_minutes * MINUTE
        if quantity in ACTIVATION:
            return start - self.activation_lead_minutes * MINUTE
        if quantity in PRODUCTION.values():
            delay_minutes = self.production_delay_minutes
        elif minutes == 60:
            delay_minutes = self.hourly_imbalance_price_delay_minutes
        else:
            delay_minutes = self.imbalance_price_delay_minutes
        return start + (minutes + delay_minutes) * MINUTE
