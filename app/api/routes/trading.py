"""Offers and settlements: one at a time, in batches, or as a preview."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from http import HTTPStatus
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.api.access import Caller
from app.api.common import AssetId, TheCaller, TheService, reply
from app.api.requests import OFFER_EXAMPLE, SETTLE_EXAMPLE, OfferRequest, SettleRequest
from app.api.views import Explanation, MadeOffer, OrderFields, Settlement, order_fields
from app.controls.actor import record
from app.ledger import offers, settlement
from app.ledger.advice import advise_on_offer
from app.ledger.orders import order_for_caller
from app.ledger.positions import with_sales
from app.ledger.preview import preview_with_order
from app.ledger.service import Service, UnitOfWork
from windbid.errors import InvalidInputError, UnavailableError, WindbidError
from windbid.fields import Checked, Time, refusal
from windbid.market.markets import MarketName
from windbid.market.periods import iso

router = APIRouter(tags=["Trading"])

MAX_BATCH = 1000
Item = TypeVar("Item", OfferRequest, SettleRequest)
Answer = TypeVar("Answer")


class OfferBatch(Checked):
    model_config = ConfigDict(json_schema_extra={"examples": [{"items": [OFFER_EXAMPLE]}]})

    items: list[OfferRequest] = Field(min_length=1, max_length=MAX_BATCH)


class SettleBatch(Checked):
    model_config = ConfigDict(json_schema_extra={"examples": [{"items": [SETTLE_EXAMPLE]}]})

    items: list[SettleRequest] = Field(min_length=1, max_length=MAX_BATCH)


class Offers(BaseModel):
    items: list[MadeOffer]


class Settlements(BaseModel):
    items: list[Settlement]


@router.post("/offer", response_model=MadeOffer)
def offer(request: Request, body: OfferRequest | None = None) -> Response:
    """Make an offer. The same request again returns the stored one; other inputs replace it before the gate."""
    body = body or OfferRequest()
    with _desk_for(request, body.asset) as work:
        answer = _offer(work, body)
    return reply(answer)


@router.post(
    "/settle",
    response_model=Settlement,
    responses={202: {"model": Settlement, "description": "Stored; production or prices are still to come."}},
)
def settle(request: Request, body: SettleRequest) -> Response:
    """Report production, prices or both. When both are in, the money is settled and the learner steps once."""
    with _desk_for(request, body.asset) as work:
        answer = _settle(request.scope["caller"], work, body)
        settlement.apply_loss_limit(work, work.book(body.asset))
    return reply(answer, HTTPStatus.ACCEPTED if answer.waiting_for else HTTPStatus.OK)


@router.post("/settle/preview")
def preview_settlement(service: TheService, caller: TheCaller, body: SettleRequest) -> Settlement:
    """Answer as `/settle` would, and store nothing."""
    caller.check(body.asset)
    with service.desk(dry_run=True) as work:
        return _settle(caller, work, body)


@router.post("/offer/batch")
def offer_batch(service: TheService, caller: TheCaller, body: OfferBatch) -> Offers:
    """Make many offers, in order. If one is refused, none is stored."""
    return Offers(items=_all_or_nothing(service, caller, body.items, _offer))


@router.post("/settle/batch")
def settle_batch(service: TheService, caller: TheCaller, body: SettleBatch) -> Settlements:
    """Report on many periods, in order. If one is refused, none is stored."""
    return Settlements(items=_all_or_nothing(service, caller, body.items, partial(_settle, caller)))


def _desk_for(request: Request, asset_id: str) -> AbstractContextManager[UnitOfWork]:
    """Open a unit of work for an asset that the caller may trade. FastAPI's dependencies are too slow here."""
    request.scope["caller"].check(asset_id)
    service: Service = request.app.state.service
    return service.desk()


def _offer(work: UnitOfWork, body: OfferRequest) -> MadeOffer:
    ledger = work.book(body.asset)
    if not ledger.config.markets and body.market is None:
        return MadeOffer.of(offers.offer(work, body.asset, body.delivery_start, body.inputs()))
    period, order = order_for_caller(work, ledger, body.delivery_start, body.market, body.inputs())
    advise_on_offer(work, ledger, period)
    return MadeOffer.with_order(period, order)


def _settle(caller: Caller, work: UnitOfWork, body: SettleRequest) -> Settlement:
    before = work.period(work.book(body.asset), body.delivery_start) if body.correction else None
    period = settlement.settle_in_batch(work, body.asset, body.delivery_start, body.report())
    if before is not None and period.corrections > before.corrections:
        by, start = caller.because(None), iso(body.delivery_start)
        money = {"from_eur": before.revenue_eur, "to_eur": period.revenue_eur}
        record(work, by, "correct", body.asset, delivery_start=start, **money)
    sale = None
    if period.settled_at is None:
        ((_, sale),) = with_sales(work.connection, [period], work.now, work.market)
    return Settlement.of(period, work.book(body.asset).asset.model_version, sale)


def _all_or_nothing(
    service: Service, caller: Caller, items: Sequence[Item], work: Callable[[UnitOfWork, Item], Answer]
) -> list[Answer]:
    asset_ids = list({item.asset for item in items})
    for asset_id in asset_ids:
        caller.check(asset_id)
    answers = []
    with service.desk() as unit_of_work:
        unit_of_work.lock(asset_ids)
        for number, item in enumerate(items):
            try:
                answers.append(work(unit_of_work, item))
            except UnavailableError:
                raise
            except WindbidError as error:
                message = f"items.{number}: {error.message}. Nothing was stored."
                raise type(error)(message, f"items.{number}.{error.field}") from None
            unit_of_work.save([unit_of_work.book(item.asset)])
        for ledger in unit_of_work.books.values():
            settlement.apply_loss_limit(unit_of_work, ledger)
    return answers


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
            pairs = (each.rsplit("=", 1) for each in self.feature)
            features = {name: float(number) for name, number in pairs}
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
