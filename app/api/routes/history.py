"""The ledger, and the record of actions."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, Field

from app.api.common import AssetId, Span, TheCaller, TheService
from app.api.views import Explanation, LedgerLine
from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.controls import actions
from app.delivery import outbox
from app.ledger import period_rows
from app.ledger.order_rows import PeriodOrders
from app.ledger.positions import in_closing_order, with_sales
from windbid.errors import NotFoundError
from windbid.fields import Checked, Id, Time
from windbid.market.markets import MarketGates
from windbid.market.periods import iso

router = APIRouter(tags=["History"])

DeliveryStart = Annotated[Time, Path(examples=["2026-01-15T12:00:00Z"])]


class OfferPage(Span):
    limit: int = Field(100, ge=1, le=10_000)
    cursor: Time | None = Field(None, description="The `next_cursor` of the page before.")


class Ledger(BaseModel):
    items: list[LedgerLine]
    next_cursor: str | None


class ActionPage(Checked):
    asset: Id | None = None
    limit: int = Field(100, ge=1, le=1000)
    cursor: int | None = Field(None, ge=0, lt=2**53)


class ActionLine(BaseModel):
    at: datetime
    actor: str
    kind: str
    asset: str | None
    reason: str | None
    details: dict[str, Any]


class Actions(BaseModel):
    items: list[ActionLine]
    next_cursor: str | None


@router.get("/assets/{asset}/offers")
def list_offers(service: TheService, asset_id: AssetId, page: Annotated[OfferPage, Query()]) -> Ledger:
    """List the asset's periods by delivery time, with their money once settled."""
    first, now = max(filter(None, [page.first, page.cursor]), default=None), service.clock()
    with service.database.snapshot() as connection:
        asset_rows.get(connection, asset_id)
        found = period_rows.page(connection, asset_id, first, page.end, page.limit + 1)
        messages = outbox.by_id(connection, [period.message_id for period in found if period.message_id])
        lines = with_sales(connection, found[: page.limit], now, service.market(connection, now))
    return Ledger(
        items=[
            LedgerLine.with_delivery(period, messages.get(period.message_id or ""), **sale._asdict())
            for period, sale in lines
        ],
        next_cursor=iso(found[-1].delivery_start) if len(found) > page.limit else None,
    )


@router.get("/assets/{asset}/offers/{delivery_start}")
def explain_offer(service: TheService, asset_id: AssetId, delivery_start: DeliveryStart) -> Explanation:
    """Show what an offer knew, how each feature and limit moved it, and its earlier versions."""
    with service.database.snapshot() as connection:
        rule = stored_config(asset_rows.get(connection, asset_id).config).gate_rule
        period = period_rows.get(connection, asset_id, delivery_start)
        if period is None:
            raise NotFoundError(f"The asset has no offer for {iso(delivery_start)}", "delivery_start")
        earlier = period_rows.superseded_of(connection, asset_id, delivery_start)
        now = service.clock()
        ((period, sale),) = with_sales(connection, [period], now, service.market(connection, now))
        message = outbox.get(connection, period.message_id)
        closing, orders = in_closing_order(period), PeriodOrders(connection).of(period)
    orders = sorted(orders, key=lambda each: closing.index(each.order.market))
    lines = [each.order._asdict() | {"state": each.state} for each in orders]
    gates = rule.of(delivery_start) if isinstance(rule, MarketGates) else {}
    return Explanation.with_history(period, message, earlier, orders=lines, gates=gates, **sale._asdict())


@router.get("/actions")
def list_actions(service: TheService, caller: TheCaller, page: Annotated[ActionPage, Query()]) -> Actions:
    """List who changed, paused, overrode or restored what, when and why. Newest first."""
    if page.asset is not None:
        caller.check(page.asset)
    only = [page.asset] if page.asset else caller.assets
    with service.database.read() as connection:
        found = actions.newest(connection, only, page.cursor, page.limit + 1)
    ids = list(found)[: page.limit]
    items = [ActionLine(**found[each]._asdict()) for each in ids]
    return Actions(items=items, next_cursor=str(ids[-1]) if len(found) > page.limit else None)
