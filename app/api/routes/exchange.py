"""The orders at Nord Pool. Every route needs a key for all assets, since a portfolio's assets share its order."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, Field

from app.api.common import Span, TheCaller, TheService, Why
from app.exchange import curve_rows
from app.exchange.controls import (
    CurveOrder,
    CurvePreview,
    Withdrawal,
    curve_order,
    preview_curves,
    standing_orders,
    withdraw_all,
)
from app.exchange.member import ExchangeMember, needed, signed_in
from app.exchange.reconciliation import reconcile
from windbid.market.markets import MarketName
from windbid.sources.nordpool import Environment

router = APIRouter(tags=["Exchange"])


def _member(request: Request, service: TheService, caller: TheCaller) -> Iterator[ExchangeMember | None]:
    caller.check(None)
    with signed_in(service, request.app.state.settings) as member:
        yield member


TheMember = Annotated[ExchangeMember | None, Depends(_member)]


class CurveOrders(BaseModel):
    items: list[CurveOrder]


class CurvePreviews(BaseModel):
    items: list[CurvePreview]


class Reconciliation(CurveOrders):
    agrees: bool = Field(description="Every auction of the last week could be compared, and none differs.")
    fault: str | None


class RequestPage(Span):
    limit: int = Field(20, ge=1, le=1000)
    cursor: int = Field(0, ge=0, lt=2**31)


class RequestLine(BaseModel):
    sent_at: datetime
    environment: Environment
    portfolio: str
    area: str
    market: MarketName
    gate_closes: datetime
    method: str
    path: str
    body: dict[str, Any]
    status: int | None = Field(description="Null if no answer came.")
    answer: str | None


class RequestLines(BaseModel):
    items: list[RequestLine]
    next_cursor: str | None


@router.get("/exchange/orders")
def list_curve_orders(service: TheService, caller: TheCaller) -> CurveOrders:
    """List what stands at the exchange, and what the last auctions came to."""
    caller.check(None)
    with service.database.snapshot() as connection:
        return CurveOrders(items=standing_orders(connection, service.clock()))


@router.get("/exchange/preview")
def preview_curve_orders(member: TheMember, market: MarketName | None = None) -> CurvePreviews:
    """Show the curve that each portfolio would send to its next auction. Nothing is placed."""
    return CurvePreviews(items=preview_curves(needed(member), market))


@router.post("/withdraw")
def withdraw(
    service: TheService, caller: TheCaller, member: TheMember, body: Why | None = None
) -> Withdrawal:
    """Pause the service, withdraw every open order from the exchange, and confirm it by reading back."""
    return withdraw_all(service, member, caller.because((body or Why()).reason))


@router.post("/exchange/reconcile")
def reconcile_trades(service: TheService, member: TheMember) -> Reconciliation:
    """Compare the last week's trades with the exchange's, and book an auction that the ledger lacks."""
    rows, fault = reconcile(needed(member))
    items = [curve_order(row, service.clock()) for row in rows]
    agrees = fault is None and not any(each.difference for each in items)
    return Reconciliation(items=items, fault=fault, agrees=agrees)


@router.get("/exchange/requests")
def list_requests(
    service: TheService, caller: TheCaller, page: Annotated[RequestPage, Query()]
) -> RequestLines:
    """List every request that changed an order, with its answer, oldest first. `from` and `to` are when it was sent."""
    caller.check(None)
    with service.database.read() as connection:
        found = curve_rows.requests(connection, page.first, page.end, page.cursor, page.limit + 1)
    numbers = list(found)[: page.limit]
    shown = (found[number] for number in numbers)
    items = [RequestLine(**each._asdict() | {"body": orjson.loads(each.body)}) for each in shown]
    return RequestLines(items=items, next_cursor=str(numbers[-1]) if len(found) > page.limit else None)
