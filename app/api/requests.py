"""The bodies of `/offer` and `/settle`."""

from typing import Annotated, Any, cast

from pydantic import ConfigDict, Field

from app.assets.asset_config import MAX_FEATURES
from app.ledger.period import CallerInputs
from app.ledger.settlement import SettlementInput
from windbid.fields import Checked, Flag, Id, Name, Number, Time
from windbid.market.given_prices import PRICE_FIELDS
from windbid.market.markets import MarketName
from windbid.market.plausible_bounds import MAX_AREA_MW, MAX_FEATURE, MAX_PRICE_EUR_PER_MWH

Price = Annotated[Number, Field(ge=-MAX_PRICE_EUR_PER_MWH, le=MAX_PRICE_EUR_PER_MWH)]
Penalty = Annotated[Number, Field(ge=0, le=MAX_PRICE_EUR_PER_MWH)]
Feature = Annotated[Number, Field(ge=-MAX_FEATURE, le=MAX_FEATURE)]

OFFER_EXAMPLE: dict[str, Any] = {
    "asset": "default",
    "delivery_start": "2026-01-15T12:00:00Z",
    "forecast_mwh": 42.0,
}
SETTLE_EXAMPLE: dict[str, Any] = {
    "asset": "default",
    "delivery_start": "2026-01-15T12:00:00Z",
    "production_mwh": 45.5,
    "forward_price": 80.0,
    "up_price": 80.0,
    "down_price": 62.0,
}


class OfferRequest(Checked):
    model_config = ConfigDict(json_schema_extra={"examples": [OFFER_EXAMPLE]})

    asset: Id = "default"
    delivery_start: Time | None = Field(None, description="If not given: the next open period.")
    forecast_mwh: Number | None = Field(
        None, description="Used as given. If not given: from stored forecasts."
    )
    features: dict[Name, Feature] | None = Field(None, max_length=MAX_FEATURES)
    next_forecast_mwh: Number | None = Field(
        None, description="The next period's forecast; `mean` and its kin use it."
    )
    forward_price: Price | None = Field(
        None, description="The period's day-ahead price, if known; `quantile` uses it."
    )
    activation_mw: Annotated[Number, Field(ge=-MAX_AREA_MW, le=MAX_AREA_MW)] | None = Field(
        None,
        description="The newest scheduled mFRR request that is out by the gate, up less down. For quarters "
        "and a 60-minute gate it is that of four quarters before delivery. `nowcast` uses it.",
    )
    activation_price: Price | None = Field(None, description="Its price. Leave it out with no request.")
    market: MarketName | None = Field(
        None,
        description="For an asset with `markets`: the one to order in. If not given: the one that closes next.",
    )

    def inputs(self) -> CallerInputs:
        given = {name: getattr(self, name) for name in CallerInputs.__annotations__}
        return cast("CallerInputs", {name: value for name, value in given.items() if value not in (None, {})})


class SettleRequest(Checked):
    """Production, prices and what was sold may come in separate calls, in any order."""

    model_config = ConfigDict(json_schema_extra={"examples": [SETTLE_EXAMPLE]})

    asset: Id = "default"
    delivery_start: Time
    production_mwh: Number | None = None
    surplus_penalty: Penalty | None = None
    shortfall_penalty: Penalty | None = None
    forward_price: Price | None = Field(
        None, description="The traded price. It can come alone where Energinet supplies the imbalance price."
    )
    up_price: Price | None = None
    down_price: Price | None = None
    imbalance_price: Price | None = None
    curtailed: Flag | None = Field(None, description="Settle the period, but do not learn from it.")
    correction: Flag = Field(default=False, description="Restate the money; the learner does not step again.")

    sold_mwh: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="What was really sold. It overrules the offer and its deliveries."
    )

    def report(self) -> SettlementInput:
        prices = {name: price for name in PRICE_FIELDS if (price := getattr(self, name)) is not None}
        return SettlementInput(
            self.production_mwh, prices or None, self.curtailed, self.correction, self.sold_mwh
        )
