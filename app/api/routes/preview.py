"""An offer that is worked out, but neither stored nor sent."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field, ValidationError

from app.api.common import AssetId, TheService
from app.api.requests import OfferRequest
from app.api.views import Explanation, OrderFields, order_fields
from app.ledger.preview import preview_with_order
from windbid.errors import InvalidInputError
from windbid.fields import Checked, Time, refusal
from windbid.market.markets import MarketName

router = APIRouter(tags=["Trading"])


class OfferQuery(Checked):
    """The inputs of `/offer`, as a query can hold them."""

    delivery_start: Time | None = Field(None, description="If not given: the next open period.")
    market: MarketName | None = Field(None, description="If not given: the one that closes next.")
    forecast_mwh: float | None = None
    next_forecast_mwh: float | None = None
    forward_price: float | None = None
    activation_mw: float | None = None
    activation_price: float | None = None
    feature: list[str] = Field([], description="A feature's value, as name=number. Repeatable.")

    def as_body(self) -> OfferRequest:
        try:
            features = {
                name: float(number) for name, number in (each.rsplit("=", 1) for each in self.feature)
            }
        except ValueError:
            raise InvalidInputError("feature: must be of the form name=number", "feature") from None
        try:
            return OfferRequest(**self.model_dump(exclude={"feature"}), features=features)
        except ValidationError as invalid:
            raise refusal(invalid.errors()) from None


class OfferPreview(Explanation, OrderFields):
    standing_mwh: float | None = Field(description="The offer that the ledger has for the period.")
    obstacle: str | None = Field(description="Why this offer could not be made now, such as a closed gate.")


@router.get("/assets/{asset}/preview")
def preview_offer(
    service: TheService, asset_id: AssetId, query: Annotated[OfferQuery, Query()]
) -> OfferPreview:
    """Show what would be offered on what is known now, and why. Nothing is stored or sent."""
    body = query.as_body()
    (period, standing_mwh, obstacle), order = preview_with_order(
        service, asset_id, body.delivery_start, body.inputs(), body.market
    )
    unsold = {"sold_mwh": 0.0, "confirmed": None, "trades": []} | order_fields(order)
    return OfferPreview.with_history(period, None, [], standing_mwh=standing_mwh, obstacle=obstacle, **unsold)
