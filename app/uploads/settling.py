"""Entering an upload's readings and trades in the ledger: at once, or in queued steps of whole days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from app.controls.actor import Actor, record
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_if_missed
from app.ledger.period import Period
from app.ledger.service import UnitOfWork
from app.ledger.settlement import SettlementInput, changed_trade, take_report, takes_traded_price
from app.tables import settlement_steps
from windbid.market.periods import MINUTE, danish_day, epoch_s, from_epoch_s

STEP_PERIODS = 250  # a step ends with the day that brings it to this many

_c = settlement_steps.c


class UploadEntry(NamedTuple):
    """An upload's values for one period. The `held_` fields are the ledger's when the upload was stored."""

    start_s: int
    production_mwh: float | None
    sold_mwh: float | None
    forward_price: float | None
    held_production_mwh: float | None = None
    held_sold_mwh: float | None = None
    held_price: float | None = None


class SettlementStep(NamedTuple):
    entries: Sequence[UploadEntry]
    by: Actor | None


@dataclass
class SettlementTally:
    """Counts of an upload's periods. `unplaced_s` are the starts of trades that the ledger has no place for."""

    settled: int = 0
    corrected: int = 0
    trades: int = 0
    unplaced_s: list[float] = field(default_factory=list)


def in_steps(entries: Sequence[UploadEntry], by: Actor | None) -> Iterator[SettlementStep]:
    """Split an upload's entries between Danish days, since the loss limit judges a day as a whole."""
    step: list[UploadEntry] = []
    for _, day in groupby(entries, lambda entry: danish_day(from_epoch_s(entry.start_s))):
        step += day
        if len(step) >= STEP_PERIODS:
            yield SettlementStep(step, by)
            step = []
    if step:
        yield SettlementStep(step, by)


def settle_step(work: UnitOfWork, ledger: AssetLedger, step: SettlementStep, tally: SettlementTally) -> None:
    """Settle or restate a step's periods, and count them in `tally`. The caller then judges the loss limit."""
    starts, corrected = [from_epoch_s(entry.start_s) for entry in step.entries], 0
    for _, run in groupby(starts, danish_day):
        day = list(run)
        work.load(day[0], day[-1] + MINUTE)
    for start, entry in zip(starts, step.entries, strict=True):
        before = ledger.periods.get(start)
        if before is None and (entry.sold_mwh, entry.forward_price) != (None, None):
            before = book_if_missed(work, ledger, start, is_sold=entry.sold_mwh is not None)
        if before is None or (entry.forward_price is not None and not takes_traded_price(before)):
            tally.unplaced_s.append(entry.start_s)
        if before is not None and (report := _report(before, entry)) is not None:
            tally.trades += bool(changed_trade(before, report))
            after = take_report(work, ledger, before, report, by_upload=True)
            tally.settled += before.settled_at is None and after.settled_at is not None
            corrected += after.corrections > before.corrections
    tally.corrected += corrected
    if corrected and step.by is not None:
        record(work, step.by, "correct", ledger.asset.id, periods=corrected)


def trade_report(period: Period, sold_mwh: float | None, price: float | None) -> SettlementInput:
    """Return an uploaded trade as a report, without a price that the period cannot take."""
    has_price = price is not None and takes_traded_price(period)
    return SettlementInput(prices={"forward_price": price or 0.0} if has_price else None, sold_mwh=sold_mwh)


def _report(period: Period, entry: UploadEntry) -> SettlementInput | None:
    """Return what an entry tells its period, if anything. A value that came after the upload stands."""
    trade = trade_report(
        period,
        entry.sold_mwh if period.given_sold_mwh == entry.held_sold_mwh else None,
        entry.forward_price if period.traded_price == entry.held_price else None,
    )
    is_current = period.production_mwh in {entry.held_production_mwh, entry.production_mwh}
    production_mwh = entry.production_mwh if is_current and period.paper_technology is None else None
    if changed_trade(period, trade) and not period.standing_trades:
        return trade._replace(production_mwh=production_mwh, correction=True)
    return None if production_mwh is None else SettlementInput(production_mwh, correction=True)


def queue(work: UnitOfWork, asset_id: str, steps: Sequence[SettlementStep]) -> None:
    """Store an upload's steps in the transaction that stores its values, so that no kill can part them."""
    rows = [
        {"first_s": entries[0].start_s, "entries": list(map(list, entries)), "actor": by and list(by)}
        for entries, by in steps
    ]
    work.connection.execute(
        insert(settlement_steps).values(asset=asset_id, queued_at_s=epoch_s(work.now)), rows
    )


def take_next(connection: Connection, asset_id: str) -> SettlementStep | None:
    """Take an asset's earliest step off the queue. Hold the asset's lock, and settle it in the same transaction."""
    query = select(settlement_steps).where(_c.asset == asset_id).order_by(_c.first_s).limit(1)
    if (row := connection.execute(query).first()) is None:
        return None
    connection.execute(delete(settlement_steps).where(_c.asset == asset_id, _c.first_s == row.first_s))
    return SettlementStep(list(map(UploadEntry._make, row.entries)), row.actor and Actor(*row.actor))


def assets_with_steps(connection: Connection, queued_before: datetime | None = None) -> list[str]:
    query = select(_c.asset).distinct()
    if queued_before is not None:
        query = query.where(_c.queued_at_s < epoch_s(queued_before))
    return list(connection.scalars(query))
