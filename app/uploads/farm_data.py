"""Taking in a farm's own forecasts and meter readings in bulk, all or nothing."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig
from app.assets.checks import check_energy, check_on_grid
from app.controls.actor import Actor
from app.cycle import warm_up
from app.ledger import period_rows, restores
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import offer_open_periods
from app.ledger.loss_limit import judge_losses
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import UnitOfWork
from app.ledger.settlement import changed_trade
from app.uploads import farm_values
from app.uploads.farm_values import QUANTITIES, FarmKey, FarmValue, LedgerReading
from app.uploads.settling import SettlementStep, SettlementTally, UploadEntry, settle_step, trade_report
from app.weather import forecast_models
from windbid.errors import ConflictError, InvalidInputError, WindbidError
from windbid.files.farm import VALUES, FarmRow, FarmRows
from windbid.files.names import FORWARD_PRICE, SOLD
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import MINUTE, epoch_s, from_epoch_s, iso

WINDOW_PERIODS = 10_000  # what is on record is read for this many at a time
NAMED_FAULTS = 10
REFIT_AFTER_MINUTES = 7 * 24 * 60  # of changed readings; a meter's usual corrections are far fewer
_TRADE_COLUMNS = [VALUES.index(SOLD), VALUES.index(FORWARD_PRICE)]


class Intake(BaseModel):
    """Counts of new or changed values, and of the periods that they settled or restated."""

    forecasts: int
    readings: int
    settled: int
    corrected: int
    trades: int = Field(0, description="Periods with a new `sold_mwh` or traded price.")
    warnings: list[str] = []


class NewValues(NamedTuple):
    """The values of an upload that differ from those stored, by time. `replaces` is false for a period's first."""

    starts_s: Ints
    is_reading: NDArray[np.bool_]
    energy_mwh: Floats
    replaces: NDArray[np.bool_]

    def received(self, now: datetime, part: slice) -> list[FarmValue]:
        columns = (each[part].tolist() for each in (self.is_reading, self.starts_s, self.energy_mwh))
        rows, now_s = zip(*columns, strict=True), epoch_s(now)
        return [FarmValue(QUANTITIES[is_reading], start_s, mwh, now_s) for is_reading, start_s, mwh in rows]

    def intake(self, tally: SettlementTally, *more_warnings: str) -> Intake:
        """Return the answer to an upload of these values."""
        readings, warnings = int(np.count_nonzero(self.is_reading)), []
        if tally.unplaced_s:
            warnings.append(
                f"sold_mwh or forward_price was left out for {len(tally.unplaced_s):,} periods from "
                f"{iso(from_epoch_s(min(tally.unplaced_s)))}: "
                "they are not in the ledger, or have no imbalance price for a traded price to go with."
            )
        return Intake(
            forecasts=len(self.starts_s) - readings,
            readings=readings,
            settled=tally.settled,
            corrected=tally.corrected,
            trades=tally.trades,
            warnings=[*warnings, *more_warnings],
        )


def take_rows(
    desk: UnitOfWork, asset_id: str, rows: Sequence[FarmRow], *, correction: bool, by: Actor | None = None
) -> Intake:
    """Store a farm's rows, and settle the periods that they complete, all in the caller's transaction.

    A reading that differs from the record needs `correction`. With `by`, the action record says who corrected.
    """
    config, ordered = desk.book(asset_id).config, FarmRows.of(rows)
    desk.save()
    new = compare_rows(desk.connection, asset_id, config, ordered, desk.now, correction=correction)
    entries, tally = ledger_entries(desk, asset_id, ordered, correction=correction)
    farm_values.add(desk.connection, asset_id, new.received(desk.now, slice(None)))
    enter_values(desk, asset_id, new, SettlementStep(entries, by), tally)
    return new.intake(tally)


def compare_rows(
    connection: Connection,
    asset_id: str,
    config: AssetConfig,
    rows: FarmRows,
    now: datetime,
    *,
    correction: bool,
) -> NewValues:
    """Refuse an upload's bad rows, and return its values that are new. This only reads, so it needs no lock."""
    faults, contradictions, parts = _Faults(), _Faults(), []
    for window, first, end in _windows(rows, config):
        booked = farm_values.in_ledger(connection, asset_id, first, end)
        stored, given = farm_values.newest(connection, asset_id, first, end), list(window)
        faults.add(_faults(config, given, booked, now))
        if not correction:
            contradictions.add(_contradictions(given, booked, stored))
        new = [
            (epoch_s(row.start), quantity == "production", mwh, (quantity, row.start) in stored)
            for row in given
            for quantity, mwh in zip(QUANTITIES, (row.forecast_mwh, row.production_mwh), strict=True)
            if mwh is not None and stored.get((quantity, row.start)) != mwh
        ]
        parts.append(np.array(new, dtype="i8,?,f8,?"))
    faults.refuse(InvalidInputError)
    contradictions.refuse(ConflictError)
    table = np.concatenate(parts)
    return NewValues(*(table[name] for name in table.dtype.names or ()))


def without_settled_trades(
    connection: Connection, asset_id: str, config: AssetConfig, rows: FarmRows, *, correction: bool = False
) -> FarmRows:
    """Blank the trades that periods are already settled on, and refuse any that contradicts its settlement.

    A `correction` is refused only where trades have been reported. This only reads, so it needs no lock.
    """
    values, contradictions = rows.values.copy(), _Faults()
    for window, first, end in _windows(rows[_is_traded(rows)], config):
        booked = period_rows.in_brief(connection, [asset_id], first, end)
        periods = {each.delivery_start: each for each in booked}
        for row in window:
            if (period := periods.get(row.start)) is None:
                continue
            report = trade_report(period, row.sold_mwh, row.forward_price)
            if (changed := changed_trade(period, report)) and period.standing_trades:
                cause = (
                    f"it has reported trades, from which {changed[0]} follows; add or cancel a trade instead"
                )
                contradictions.add(iter([f"{iso(row.start)}: {cause}"]))
            elif correction or period.settled_at is None:
                continue
            elif changed:
                cause = f"it is settled on another {changed[0]}, and only a correction changes that"
                contradictions.add(iter([f"{iso(row.start)}: {cause}"]))
            elif report.traded_price == row.forward_price:
                values[np.searchsorted(rows.starts_s, epoch_s(row.start)), _TRADE_COLUMNS] = np.nan
    contradictions.refuse(ConflictError)
    return FarmRows(rows.starts_s, values)


def ledger_entries(
    work: UnitOfWork, asset_id: str, rows: FarmRows, *, correction: bool
) -> tuple[list[UploadEntry], SettlementTally]:
    """Return the rows that can change the ledger, and a tally of the trades that it has no place for.

    The ledger may have moved on since `compare_rows`, so what contradicts it is refused here too.
    """
    ledger, contradictions = work.book(asset_id), _Faults()
    rows = without_settled_trades(work.connection, asset_id, ledger.config, rows, correction=correction)
    is_traded, entries = _is_traded(rows), {}
    for _, first, end in _windows(rows, ledger.config):
        booked = farm_values.in_ledger(work.connection, asset_id, first, end)
        places = np.searchsorted(rows.starts_s, [epoch_s(start) for start in booked])
        for (start, period), at in zip(booked.items(), places.tolist(), strict=True):
            if at == len(rows) or (row := rows[at]).start != start:
                continue
            is_done = period.on_paper or (period.is_settled and period.production_mwh == row.production_mwh)
            if is_traded[at] or (row.production_mwh is not None and not is_done):
                held = period.production_mwh, period.given_sold_mwh, period.traded_price
                entries[at] = UploadEntry._make((epoch_s(start), *row[2:], *held))
                if not correction:
                    contradictions.add(_contradictions([row], booked, {}))
    contradictions.refuse(ConflictError)
    is_traded[list(entries)] = False
    may_be_missed = _may_be_missed(work, ledger, rows.starts_s)
    for at in np.flatnonzero(is_traded & may_be_missed).tolist():
        entries[at] = UploadEntry(epoch_s(rows[at].start), *rows[at][2:])
    unplaced_s = rows.starts_s[is_traded & ~may_be_missed].tolist()
    return [entries[at] for at in sorted(entries)], SettlementTally(unplaced_s=unplaced_s)


def enter_values(
    work: UnitOfWork, asset_id: str, new: NewValues, step: SettlementStep, tally: SettlementTally
) -> None:
    """Bring the asset into line with values just stored: settle `step`, and redo open offers on new forecasts."""
    ledger = work.book(asset_id)
    ledger.change(has_uploads=True)
    changed = np.count_nonzero(new.is_reading & new.replaces)
    if changed * ledger.config.period_minutes >= REFIT_AFTER_MINUTES:
        forecast_models.forget_readings(work.connection, asset_id)
    settle_step(work, ledger, step, tally)
    _warm_up_again_on_new_history(work, ledger, new)
    is_stopped = judge_losses(work, ledger)
    work.save()
    offer_open_periods(work, ledger, again=is_stopped or not new.is_reading.all())


def _is_traded(rows: FarmRows) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(rows.values[:, _TRADE_COLUMNS]).all(axis=1))


def _windows(rows: FarmRows, config: AssetConfig) -> Iterator[tuple[FarmRows, datetime, datetime]]:
    """Split an upload's rows by time, and give each part's first start and a moment past its last."""
    numbers = (rows.starts_s - rows.starts_s[:1]) // (WINDOW_PERIODS * config.period_minutes * 60)
    for first, end in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(rows)]):
        yield rows[first:end], rows[first].start, rows[end - 1].start + MINUTE


def _may_be_missed(work: UnitOfWork, ledger: AssetLedger, starts_s: Floats) -> NDArray[np.bool_]:
    """Mark the periods that downtime or a restore may have kept out of the ledger, for `book_if_missed`."""
    spans = [(each.made_at, each.restored_at) for each in restores.read(work.connection)]
    if ledger.asset.booked_until is not None:
        spans.append((ledger.asset.booked_until, work.now))
    is_within = np.zeros(len(starts_s), dtype=bool)
    for first, last in spans:
        is_within |= (starts_s >= epoch_s(first)) & (starts_s <= epoch_s(last + OPEN_SPAN))
    return is_within


def _warm_up_again_on_new_history(work: UnitOfWork, ledger: AssetLedger, values: NewValues) -> None:
    """Warm the learner up again when an upload adds a whole week of history from before the farm began to bid."""
    config, (first, end) = ledger.config, warm_up.span_before_bidding(ledger, work.now)
    is_added = ~values.replaces & (values.starts_s >= first.timestamp()) & (values.starts_s < end.timestamp())
    new = Counter(QUANTITIES[is_reading] for is_reading in values.is_reading[is_added].tolist())
    if not config.autonomous or not new:
        return
    stored = farm_values.newest(work.connection, ledger.asset.id, first, end)
    held = Counter(quantity for quantity, _ in stored)
    week = warm_up.MIN_OWN_HISTORY // (config.period_minutes * MINUTE)
    if any(held[quantity] // week > (held[quantity] - new[quantity]) // week for quantity in new):
        warm_up.call_for_another(ledger, work.now)


def _faults(
    config: AssetConfig, rows: Sequence[FarmRow], booked: Mapping[datetime, LedgerReading], now: datetime
) -> Iterator[str]:
    seen, todays_mwh, has_gate = set(), config.capacity_mwh, config.gate_rule is not None
    length = config.period_minutes * MINUTE
    for row in rows:
        try:
            check_on_grid(config, row.start)
            period = booked.get(row.start)  # the capacity may have been lowered since its offer
            capacity_mwh = todays_mwh if period is None else max(todays_mwh, period.capacity_mwh)
            check_energy("forecast_mwh", row.forecast_mwh, capacity_mwh)
            check_energy("production_mwh", row.production_mwh, capacity_mwh)
            check_energy("sold_mwh", row.sold_mwh, capacity_mwh)
        except InvalidInputError as fault:
            yield f"{iso(row.start)}: {fault.message}"
        if row.start in seen:
            yield f"{iso(row.start)}: the period is given twice"
        seen.add(row.start)
        if row.sold_mwh is not None and row.sold_mwh < 0:
            yield f"{iso(row.start)}: sold_mwh cannot be negative"
        if row.production_mwh is None:
            if row.forecast_mwh is None and row.sold_mwh is None and row.forward_price is None:
                yield f"{iso(row.start)}: give forecast_mwh or production_mwh; or sold_mwh or forward_price"
        elif config.on_paper:
            yield f"{iso(row.start)}: the asset trades on paper, and takes no readings"
        elif has_gate and row.start + length > now:
            yield f"{iso(row.start)}: the period has not ended, so it has no reading yet"


def _contradictions(
    rows: Sequence[FarmRow], booked: Mapping[datetime, LedgerReading], stored: Mapping[FarmKey, float]
) -> Iterator[str]:
    for row in rows:
        period = booked.get(row.start)
        in_ledger_mwh = None if period is None or period.on_paper else period.production_mwh
        on_record_mwh = stored.get(("production", row.start)) if in_ledger_mwh is None else in_ledger_mwh
        if row.production_mwh is not None and on_record_mwh not in {None, row.production_mwh}:
            yield f"{iso(row.start)}: {on_record_mwh} MWh is on record, and only a correction changes it"


class _Faults:
    """Keeps an upload's first few faults for its refusal, and counts the rest."""

    def __init__(self) -> None:
        self._named: list[str] = []
        self._more = 0

    def add(self, faults: Iterator[str]) -> None:
        self._named += islice(faults, NAMED_FAULTS - len(self._named))
        self._more += sum(1 for _ in faults)

    def refuse(self, kind: type[WindbidError]) -> None:
        if self._named:
            more = f"; and {self._more} more" if self._more else ""
            raise kind(f"Nothing was stored. {'; '.join(self._named)}{more}", "rows")
