"""The trades that the markets gave."""

from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter, Path, Query
from pydantic import BaseModel, BeforeValidator, Field

from app.api.common import DRY_RUN, AssetId, Span, TheCaller, TheService, Why
from app.api.requests import Price
from app.assets import asset_rows
from app.controls.actor import Actor, record
from app.controls.dry_run import desk_for
from app.ledger import trade_rows
from app.ledger.service import UnitOfWork
from app.ledger.trade_rows import TradeRow
from app.ledger.trades import NewTrade, RecordedTrades, cancel_trade, record_trades
from windbid.errors import InvalidInputError
from windbid.fields import ONE_LINE, Checked, Flag, Number, Time, parse_time
from windbid.market.markets import MarketName
from windbid.market.periods import iso

router = APIRouter(tags=["Trades"])

MAX_TRADES = 10_000
MAX_ID_LENGTH = 128
CORRECTION = Field(default=False, description="Restate periods that are settled.")
TradeId = Annotated[
    str,
    Field(min_length=1, max_length=MAX_ID_LENGTH, pattern=ONE_LINE),
    BeforeValidator(lambda given: str(given) if type(given) is int else given),
]


class TradeItem(Checked):
    id: TradeId = Field(description="Your own. The same id again changes nothing.", examples=["ida1-4711"])
    delivery_start: Time
    delivery_end: Time | None = Field(None, description="For several periods, which share the volume evenly.")
    market: MarketName
    volume_mwh: Number = Field(
        description="Selling is positive. 0 reports that nothing filled in this market."
    )
    price: Price | None = Field(None, description="In EUR/MWh. Only a volume of 0 needs none.")


class TradeBatch(Why):
    items: list[TradeItem] = Field(min_length=1, max_length=MAX_TRADES)
    correction: Flag = CORRECTION
    dry_run: Flag = DRY_RUN


class TradePage(Span):
    limit: int = Field(100, ge=1, le=MAX_TRADES)
    cursor: str | None = Field(None, pattern=ONE_LINE, description="The `next_cursor` of the page before.")
    cancelled: bool = Field(default=False, description="List the cancelled trades too.")

    def after(self) -> tuple[datetime, str] | None:
        start, _, trade_id = (self.cursor or "").partition("_")
        try:
            return None if self.cursor is None else (parse_time(start), trade_id)
        except ValueError:
            raise InvalidInputError("cursor: must be the next_cursor of an earlier page", "cursor") from None


class Cancellation(Why):
    correction: bool = CORRECTION
    dry_run: bool = DRY_RUN


class TradeLine(BaseModel):
    id: str
    delivery_start: datetime
    delivery_end: datetime
    market: MarketName
    volume_mwh: float
    price: float | None
    paper: bool
    cancelled: bool
    recorded_at: datetime = Field(description="When it was reported, or else cancelled.")
    actor: str

    @classmethod
    def of(cls, row: TradeRow) -> Self:
        return cls.model_validate(row._asdict())


class TradeList(BaseModel):
    items: list[TradeLine]
    next_cursor: str | None


class TradeReceipt(BaseModel):
    items: list[TradeLine]
    added: int = Field(description="The rest were on record already.")
    corrected: int = Field(description="Settled periods that were restated.")


@router.post("/assets/{asset}/trades")
def report_trades(
    service: TheService, caller: TheCaller, asset_id: AssetId, body: TradeBatch
) -> TradeReceipt:
    """Record trades, all or none. They replace what was assumed from the offer, or from that market's order."""
    trades, by = [NewTrade(**item.model_dump()) for item in body.items], caller.because(body.reason)
    with desk_for(service, dry_run=body.dry_run) as work:
        done = record_trades(work, work.book(asset_id), trades, by.actor, correction=body.correction)
        _record_correction(work, by, asset_id, done)
    return TradeReceipt(
        items=list(map(TradeLine.of, done.rows)), added=done.changed, corrected=done.corrected
    )


@router.get("/assets/{asset}/trades")
def list_trades(service: TheService, asset_id: AssetId, page: Annotated[TradePage, Query()]) -> TradeList:
    """List the trades that stand, by delivery start."""
    with service.database.snapshot() as connection:
        asset_rows.get(connection, asset_id)
        found = trade_rows.page(
            connection,
            asset_id,
            page.first,
            page.end,
            after=page.after(),
            limit=page.limit + 1,
            with_cancelled=page.cancelled,
        )
    items = list(map(TradeLine.of, found[: page.limit]))
    has_more = len(found) > page.limit
    return TradeList(
        items=items, next_cursor=f"{iso(items[-1].delivery_start)}_{items[-1].id}" if has_more else None
    )


@router.delete("/assets/{asset}/trades/{trade:path}")
def delete_trade(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    trade: Annotated[str, Path(max_length=MAX_ID_LENGTH, pattern=ONE_LINE)],
    query: Annotated[Cancellation, Query()],
) -> TradeLine:
    """Cancel a trade. It stays on record, and nothing is assumed in its place."""
    by = caller.because(query.reason)
    with desk_for(service, dry_run=query.dry_run) as work:
        done = cancel_trade(work, work.book(asset_id), trade, by.actor, correction=query.correction)
        if done.changed:
            record(work, by, "cancel_trade", asset_id, trade=trade)
        _record_correction(work, by, asset_id, done)
    return TradeLine.of(done.rows[0])


def _record_correction(work: UnitOfWork, by: Actor, asset_id: str, done: RecordedTrades) -> None:
    if done.corrected:
        record(work, by, "correct", asset_id, periods=done.corrected)
