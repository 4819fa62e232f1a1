"""The advice to run or stop."""

from collections import defaultdict
from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.api.common import AssetId, Span, TheCaller, TheService
from app.api.views import Delivery
from app.assets import asset_rows, fleet
from app.delivery import outbox
from app.ledger import advice_rows, period_rows
from app.ledger.advice import QUARTER, is_paper_quarter
from app.ledger.advice_rows import AdviceRow
from app.ledger.positions import with_sales
from windbid.fields import Time
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.floor import Action
from windbid.market.periods import floor_to, from_epoch_s, iso

router = APIRouter(tags=["Advice"])

EARLIEST, LATEST = from_epoch_s(0), from_epoch_s(2**33)


class AdvicePage(Span):
    limit: int = Field(3000, ge=1, le=10_000)
    cursor: Time | None = Field(None, description="The `next_cursor` of the page before.")


class QuarterAdvice(BaseModel):
    asset: str
    start: datetime
    end: datetime = Field(
        description="Here the advice lapses, and the farm runs unless it is told otherwise."
    )
    action: Action
    price: float | None = Field(description="The price that was compared with the floor, in EUR/MWh.")
    reason: str
    warning: str | None
    given_at: datetime
    delivery: Delivery | None = Field(None, description="Its way to the webhook. Null if it is not sent.")

    @classmethod
    def of(cls, given: AdviceRow, **more: object) -> Self:
        start = from_epoch_s(given.start_s)
        return cls.model_validate(given._asdict() | {"start": start, "end": start + QUARTER} | more)


class AdviceList(BaseModel):
    items: list[QuarterAdvice]
    next_cursor: str | None = None


class PresentAdvice(QuarterAdvice):
    paper: bool = Field(description="The quarter is traded on paper, so there is no turbine to stop.")


class PresentAdviceList(BaseModel):
    items: list[PresentAdvice]


@router.get("/assets/{asset}/advice")
def list_advice(service: TheService, asset_id: AssetId, page: Annotated[AdvicePage, Query()]) -> AdviceList:
    """List each quarter's advice as it was given before the quarter began. Until then it can change."""
    first = max(filter(None, [EARLIEST, page.first, page.cursor]))
    with service.database.snapshot() as connection:
        asset_rows.get(connection, asset_id)
        found = advice_rows.between(connection, [asset_id], first, page.end or LATEST, page.limit + 1)
        deliveries = _deliveries(connection, found)
    items = [QuarterAdvice.of(each, delivery=deliveries.get(each.message_id)) for each in found]
    next_cursor = iso(items[-1].start) if len(items) > page.limit else None
    return AdviceList(items=items[: page.limit], next_cursor=next_cursor)


@router.get("/advice")
def present_advice(service: TheService, caller: TheCaller) -> PresentAdviceList:
    """List the advice for this quarter and the next, for every asset that the key may see."""
    running = floor_to(service.clock(), QUARTER_MINUTES)
    with service.database.snapshot() as connection:
        advised = asset_rows.advised_ids(connection)
        if caller.assets is not None:
            advised = [each for each in advised if each in caller.assets]
        found = advice_rows.between(connection, advised, running, running + 2 * QUARTER)
        members = fleet.members(connection, advised)
        on_paper = {each.id for each in members if each.config["production"] == "area"}
        deliveries, periods = _deliveries(connection, found), defaultdict(list)
        near = period_rows.in_brief(connection, advised, floor_to(running, 60), running + 2 * QUARTER)
        for period, _ in with_sales(connection, near):
            periods[period.asset].append(period)
    items = []
    for each in found:
        start = from_epoch_s(each.start_s)
        paper = is_paper_quarter(start, periods[each.asset], asset_on_paper=each.asset in on_paper)
        items.append(PresentAdvice.of(each, paper=paper, delivery=deliveries.get(each.message_id)))
    return PresentAdviceList(items=items)


def _deliveries(connection: Connection, found: list[AdviceRow]) -> dict[str | None, dict[str, object]]:
    messages = outbox.by_id(connection, [each.message_id for each in found if each.message_id])
    return {message.id: message._asdict() for message in messages.values()}
