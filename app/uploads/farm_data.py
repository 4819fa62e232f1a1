"""Taking in a farm's own forecasts and meter readings in bulk, all or nothing."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig
from app.assets.checks import check_energy, check_on_grid
from app.controls.actor import Actor, record
from app.cycle import warm_up
from app.ledger import restores
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_if_missed, offer_open_periods
from app.ledger.loss_limit import judge_losses
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import UnitOfWork
from app.ledger.settlement import SettlementInput, changed_trade, take_report, takes_traded_price
from app.uploads import farm_values
from app.uploads.farm_values import QUANTITIES, FarmKey, FarmValue, LedgerReading
from app.weather import forecast_models
from windbid.errors import ConflictError, InvalidInputError, WindbidError
from windbid.files.farm import FarmRow, FarmRows
from windbid.files.names import FORWARD_PRICE, SOLD
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import MINUTE, epoch_s, from_epoch_s, iso

WINDOW_PERIODS = 10_000  # what is on record is read for this many at a time
NAMED_FAULTS = 10
REFIT_AFTER_MINUTES = 7 * 24 * 60  # of changed readings; a meter's usual corrections are far fewer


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
        columns, now_s = (self.is_reading, self.starts_s, self.energy_mwh), epoch_s(now)
        return [
            FarmValue(QUANTITIES[is_reading], start_s, energy_mwh, now_s)
            for is_reading, start_s, energy_mwh in zip(
                *(each[part].tolist() for each in columns), strict=True
            )
        ]


def take_rows(
    desk: UnitOfWork, asset_id: str, rows: Sequence[FarmRow], *, correction: bool, by: Actor | None = None
) -> Intake:
    """Store the rows, and settle what they complete. A reading that differs from the record needs `correction`.

    With `by`, the action record says who corrected.
    """
    config, ordered = desk.book(asset_id).config, FarmRows.of(rows)
    desk.save()
    new = compare_rows(desk.connection, asset_id, config, ordered, desk.now, correction=correction)

    def store(work: UnitOfWork) -> None:
        farm_values.add(work.connection, asset_id, new.received(work.now, slice(None)))

    return enter_rows(desk, asset_id, ordered, new, store, correction=correction, by=by)


def compare_rows(
    connection: Connection,
    asset_id: str,
    config: AssetConfig,
    rows: FarmRows,
    now: datetime,
    *,
    correction: bool,
) -> NewValues:
    """Refuse bad rows, and return the values that are new. This only reads, so it needs no lock."""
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


def enter_rows(
    work: UnitOfWork,
    asset_id: str,
    rows: FarmRows,
    new: NewValues,
    store: Callable[[UnitOfWork], None],
    *,
    correction: bool,
    by: Actor | None,
) -> Intake:
    """Have `store` make the compared values count, and bring the ledger and the open offers into line."""
    ledger = work.book(asset_id)
    is_traded = ~np.isnan(rows.column(SOLD)) | ~np.isnan(rows.column(FORWARD_PRICE))
    booked, is_for_ledger = _load_ledger(work, ledger, rows, is_traded)
    for_ledger = list(rows[is_for_ledger])
    readings = {row.start: row.production_mwh for row in for_ledger if row.production_mwh is not None}
    trades, left_out = _trades(work, ledger, for_ledger, rows.starts_s[is_traded & ~is_for_ledger])
    if not correction:
        contradictions = _Faults()
        contradictions.add(_contradictions(for_ledger, booked, {}))  # the ledger may have moved on
        contradictions.add(_late_trades(ledger, trades))
        contradictions.refuse(ConflictError)

    store(work)
    ledger.change(has_uploads=True)
    changed = np.count_nonzero(new.is_reading & new.replaces)
    if changed * ledger.config.period_minutes >= REFIT_AFTER_MINUTES:
        forecast_models.forget_readings(work.connection, asset_id)

    settled = corrected = 0
    for start in sorted(readings.keys() | trades.keys()):
        before = ledger.periods.get(start)
        if before is not None and (before.paper_technology is None or start in trades):
            production_mwh = None if before.paper_technology else readings.get(start)
            report = trades.get(start, SettlementInput())._replace(
                production_mwh=production_mwh, correction=True
            )
            after = take_report(work, ledger, before, report, by_upload=True)
            settled += before.settled_at is None and after.settled_at is not None
            corrected += after.corrections > before.corrections
    if corrected and by is not None:
        record(work, by, "correct", asset_id, periods=corrected)
    forecasts = int(np.count_nonzero(~new.is_reading))
    _warm_up_again_on_new_history(work, ledger, new)
    is_stopped = judge_losses(work, ledger)
    work.save()
    offer_open_periods(work, ledger, again=forecasts > 0 or is_stopped)
    return Intake(
        forecasts=forecasts,
        readings=len(new.starts_s) - forecasts,
        settled=settled,
        corrected=corrected,
        trades=len(trades),
        warnings=left_out,
    )


def _windows(rows: FarmRows, config: AssetConfig) -> Iterator[tuple[FarmRows, datetime, datetime]]:
    """Split the rows by time, and give each part's first start and a moment past its last."""
    numbers = (rows.starts_s - rows.starts_s[:1]) // (WINDOW_PERIODS * config.period_minutes * 60)
    for first, end in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(rows)]):
        yield rows[first:end], rows[first].start, rows[end - 1].start + MINUTE


def _load_ledger(
    work: UnitOfWork, ledger: AssetLedger, rows: FarmRows, is_traded: NDArray[np.bool_]
) -> tuple[dict[datetime, LedgerReading], NDArray[np.bool_]]:
    """Load the periods that the rows can change. Return what these have on record, and which rows they are."""
    is_for_ledger, on_record = is_traded & _may_be_missed(work, ledger, rows.starts_s), {}
    for _, first, end in _windows(rows, ledger.config):
        booked = farm_values.in_ledger(work.connection, ledger.asset.id, first, end)
        places = np.searchsorted(rows.starts_s, [epoch_s(start) for start in booked])
        for (start, period), at in zip(booked.items(), places.tolist(), strict=True):
            if at == len(rows) or (row := rows[at]).start != start:
                continue
            is_done = period.on_paper or (period.is_settled and period.production_mwh == row.production_mwh)
            if is_traded[at] or (row.production_mwh is not None and not is_done):
                is_for_ledger[at], on_record[start] = True, period
    for _, first, end in _windows(rows[is_for_ledger], ledger.config):
        work.load(first, end)
    return on_record, is_for_ledger


def _may_be_missed(work: UnitOfWork, ledger: AssetLedger, starts_s: Floats) -> NDArray[np.bool_]:
    """Rule out at once the periods that `book_if_missed` would not enter."""
    spans = [(each.made_at, each.restored_at) for each in restores.read(work.connection)]
    if ledger.asset.booked_until is not None:
        spans.append((ledger.asset.booked_until, work.now))
    is_within = np.zeros(len(starts_s), dtype=bool)
    for first, last in spans:
        is_within |= (starts_s >= epoch_s(first)) & (starts_s <= epoch_s(last + OPEN_SPAN))
    return is_within


def _trades(
    work: UnitOfWork, ledger: AssetLedger, rows: Sequence[FarmRow], unbooked_s: Floats
) -> tuple[dict[datetime, SettlementInput], list[str]]:
    """Return what is new of each period's trade, and a warning of those that the ledger has no place for."""
    trades, unplaced = {}, []
    for row in rows:
        if row.sold_mwh is None and row.forward_price is None:
            continue
        period = ledger.periods.get(row.start) or book_if_missed(
            work, ledger, row.start, is_sold=row.sold_mwh is not None
        )
        price = row.forward_price if period is not None and takes_traded_price(period) else None
        if period is None or price != row.forward_price:
            unplaced.append(row.start)
        report = SettlementInput(
            prices=None if price is None else {"forward_price": price}, sold_mwh=row.sold_mwh
        )
        if period is not None and changed_trade(period, report):
            trades[row.start] = report
    if not (count := len(unplaced) + len(unbooked_s)):
        return trades, []
    first = min([*unplaced, *map(from_epoch_s, unbooked_s[:1])])
    warning = (
        f"sold_mwh or forward_price was left out for {count:,} periods from {iso(first)}: "
        "they are not in the ledger, or have no imbalance price for a traded price to go with."
    )
    return trades, [warning]


def _late_trades(ledger: AssetLedger, trades: dict[datetime, SettlementInput]) -> Iterator[str]:
    for start, report in trades.items():
        if (period := ledger.periods[start]).settled_at is not None:
            field = changed_trade(period, report)[0]
            yield f"{iso(start)}: it is settled on another {field}, and only a correction changes that"


def _warm_up_again_on_new_history(work: UnitOfWork, ledger: AssetLedger, values: NewValues) -> None:
    """Warm up again on each whole week more of history from before it began to bid: that beats the area's."""
    config, (first, end) = ledger.config, warm_up.span_before_bidding(ledger, work.now)
    is_added = ~values.replaces & (values.starts_s >= first.timestamp()) & (values.starts_s < end.timestamp())
    new = Counter(QUANTITIES[is_reading] for is_reading in values.is_reading[is_added].tolist())
    if not config.autonomous or not new:
        return
    held = Counter(
        quantity for quantity, _ in farm_values.newest(work.connection, ledger.asset.id, first, end)
    )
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
    """Keeps the first few faults, and counts the rest."""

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
