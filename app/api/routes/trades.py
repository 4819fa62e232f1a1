"""The trades that the markets gave."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated, Any, Self

from fastapi import APIRouter, Body, Path, Query
from pydantic import BaseModel, BeforeValidator, Field, PlainValidator

from app.api.common import DRY_RUN, FILE_BODY, AssetId, Span, TheCaller, TheService, Why
from app.api.requests import Price
from app.assets import asset_rows
from app.controls.actor import Actor, record
from app.ledger import period_rows, trade_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.positions import with_sales
from app.ledger.service import UnitOfWork
from app.ledger.trade_rows import TradeRow
from app.ledger.trades import NewTrade, RecordedTrades, cancel_trade, record_trades
from windbid.errors import InvalidInputError, WindbidError
from windbid.fields import ONE_LINE, Checked, Flag, Number, Reason, Time, parse_time
from windbid.files.options import ReadOptions
from windbid.files.source import Source
from windbid.files.trades import MAX_ID_LENGTH, read_trade_rows
from windbid.market.markets import MarketName
from windbid.market.periods import MINUTE, iso

router = APIRouter(tags=["Trades"])

MAX_TRADES = 10_000
THE_FILE = "the file"
CHANGES = "In a dry run: the periods whose position or revenue would move."
CORRECTION = Field(default=False, description="Restate periods that are settled.")
TradeId = Annotated[
    str,
    Field(min_length=1, max_length=MAX_ID_LENGTH, pattern=ONE_LINE),
    BeforeValidator(lambda given: str(given) if type(given) is int else given),
]


EXAMPLE = {
    "id": "ida1-4711",
    "delivery_start": "2026-01-22T12:00:00Z",
    "market": "ida1",
    "volume_mwh": -0.5,
    "price": 61.2,
}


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
    items: list[TradeItem] = Field(min_length=1, max_length=MAX_TRADES, examples=[[EXAMPLE]])
    correction: Flag = CORRECTION
    dry_run: Flag = DRY_RUN


def _batch_or_file(body: object) -> TradeBatch | bytes:
    return body if isinstance(body, bytes) else TradeBatch.model_validate(body)


BatchOrFile = Annotated[Any, PlainValidator(_batch_or_file, json_schema_input_type=TradeBatch), Body()]


class TradeQuery(ReadOptions):
    reason: Reason | None = None
    correction: bool = CORRECTION
    dry_run: bool = DRY_RUN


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


class TradeChange(Why):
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


class PeriodFigures(BaseModel):
    position_mwh: float
    revenue_eur: float | None


class PeriodChange(BaseModel):
    delivery_start: datetime
    before: PeriodFigures
    after: PeriodFigures


class CancelledTrade(TradeLine):
    changes: list[PeriodChange] = Field([], description=CHANGES)


class TradeReceipt(BaseModel):
    items: list[TradeLine]
    added: int = Field(description="The rest were on record already.")
    corrected: int = Field(description="Settled periods that were restated.")
    changes: list[PeriodChange] = Field([], description=CHANGES)


@router.post("/assets/{asset}/trades", openapi_extra={"requestBody": FILE_BODY})
def report_trades(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    body: BatchOrFile,
    query: Annotated[TradeQuery, Query()],
) -> TradeReceipt:
    """Record trades, all or none. They replace what was assumed from the offer, or from that market's order.

    A body that is not JSON is a CSV or xlsx file, with the fields of an item as its columns.
    """
    rows, how = None, TradeChange(**query.model_dump(include=set(TradeChange.model_fields)))
    if isinstance(body, bytes):
        rows, trades = _read_file(body, query)
    else:
        trades = [NewTrade(**item.model_dump()) for item in body.items]
        how = TradeChange(**{name: getattr(body, name) or given for name, given in how})
    by = caller.because(how.reason)
    with service.desk(dry_run=how.dry_run) as work, _naming_rows(rows):
        ledger = work.book(asset_id)
        with _watching(work, ledger, trades if how.dry_run else []) as changes:
            done = record_trades(work, ledger, trades, by.actor, correction=how.correction)
        _record_correction(work, by, asset_id, done)
    return TradeReceipt(
        items=list(map(TradeLine.of, done.rows)),
        added=done.changed,
        corrected=done.corrected,
        changes=changes,
    )


def _read_file(content: bytes, options: ReadOptions) -> tuple[list[int], list[NewTrade]]:
    """Return each trade's row in the file, and the trades."""
    if content.lstrip().startswith(b"{"):
        raise InvalidInputError("Send JSON as Content-Type: application/json", "body")
    if re.match(rb"(?i)--\S+\r\ncontent-", content):
        raise InvalidInputError("Send the file itself as the body, not in a form: curl --data-binary", "body")
    found = read_trade_rows(Source(THE_FILE, content), options)
    if len(found) > MAX_TRADES:
        raise InvalidInputError(f"{THE_FILE}: holds more than the limit of {MAX_TRADES:,} trades; split it")
    return [each.row for each in found], [NewTrade(*each[1:]) for each in found]


@contextmanager
def _naming_rows(rows: list[int] | None) -> Iterator[None]:
    """Name a file's row where a refusal names an item."""
    try:
        yield
    except WindbidError as error:
        if rows is None or not (item := re.fullmatch(r"items\.(\d+)\.(.*)", error.field or "")):
            raise
        cause = error.message.removeprefix(f"items.{item[1]}")
        raise type(error)(f"{THE_FILE}, row {rows[int(item[1])]}{cause}", item[2]) from None


@contextmanager
def _watching(
    work: UnitOfWork, ledger: AssetLedger, trades: Sequence[NewTrade | TradeRow]
) -> Iterator[list[PeriodChange]]:
    """Yield a list that afterwards holds the periods whose position or revenue these trades moved."""
    changes: list[PeriodChange] = []
    if not trades:
        yield changes
        return
    first = min(trade.delivery_start for trade in trades)
    end = max(trade.delivery_end or trade.delivery_start + MINUTE for trade in trades)

    def figures() -> dict[datetime, PeriodFigures]:
        periods = period_rows.page(work.connection, ledger.asset.id, first, end)
        return {
            period.delivery_start: PeriodFigures(position_mwh=sale.sold_mwh, revenue_eur=period.revenue_eur)
            for period, sale in with_sales(work.connection, periods, work.now, work.market)
        }

    before, nothing = figures(), PeriodFigures(position_mwh=0.0, revenue_eur=None)
    yield changes
    work.save([ledger])
    changes += [
        PeriodChange(delivery_start=start, before=before.get(start, nothing), after=after)
        for start, after in figures().items()
        if after != before.get(start, nothing)
    ]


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
    query: Annotated[TradeChange, Query()],
) -> CancelledTrade:
    """Cancel a trade. It stays on record, and nothing is assumed in its place."""
    by = caller.because(query.reason)
    with service.desk(dry_run=query.dry_run) as work:
        ledger = work.book(asset_id)
        watched = trade_rows.by_id(work.connection, asset_id, [trade] if query.dry_run else [])
        with _watching(work, ledger, list(watched.values())) as changes:
            done = cancel_trade(work, ledger, trade, by.actor, correction=query.correction)
        if done.changed:
            record(work, by, "cancel_trade", asset_id, trade=trade)
        _record_correction(work, by, asset_id, done)
    return CancelledTrade.model_validate(done.rows[0]._asdict() | {"changes": changes})


def _record_correction(work: UnitOfWork, by: Actor, asset_id: str, done: RecordedTrades) -> None:
    if done.corrected:
        record(work, by, "correct", asset_id, periods=done.corrected)
