"""Taking in a farm's own forecasts and meter readings in bulk, all or nothing."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from pydantic import BaseModel, Field

from app.assets.checks import check_energy, check_on_grid, most_capacity_mwh
from app.autonomy import warm_up
from app.errors import ConflictError, InvalidInputError, WindbidError
from app.feeds.files.farm import FarmRow
from app.market.periods import MINUTE, epoch_s, iso
from app.operating.authority import By, record
from app.storage import farm_values, forecast_models
from app.storage.farm_values import FarmKey, FarmValue
from app.trading.bidding import book_if_missed, offer_open_periods
from app.trading.book import Book
from app.trading.loss_limit import judge_losses
from app.trading.service import Desk
from app.trading.settling import Report, changed_trade, take_report, takes_traded_price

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


def take_rows(
    desk: Desk, asset_id: str, rows: Sequence[FarmRow], *, correction: bool, by: By | None = None
) -> Intake:
    """Store the rows, and settle what they complete. A reading that differs from the record needs `correction`.

    With `by`, the action record says who corrected.
    """
    book = desk.book(asset_id)
    first, end = min(row.start for row in rows), max(row.start for row in rows) + MINUTE
    readings = {
        row.start: row.production_mwh
        for row in sorted(rows, key=lambda row: row.start)
        if row.production_mwh is not None
    }
    desk.load(first, end)
    _refuse(InvalidInputError, list(_faults(desk, book, rows)))
    stored = farm_values.newest(desk.connection, asset_id, first, end)
    trades, left_out = _trades(desk, book, rows)
    if not correction:
        _refuse(ConflictError, [*_contradictions(book, readings, stored), *_late_trades(book, trades)])

    given: dict[FarmKey, float] = {("production", start): mwh for start, mwh in readings.items()}
    given |= {("forecast", row.start): row.forecast_mwh for row in rows if row.forecast_mwh is not None}
    new = [
        FarmValue(key[0], epoch_s(key[1]), mwh, epoch_s(desk.now))
        for key, mwh in given.items()
        if stored.get(key) != mwh
    ]
    farm_values.add(desk.connection, asset_id, new)
    book.change(has_uploads=True)
    changed = sum(stored.get(("production", start), mwh) != mwh for start, mwh in readings.items())
    if changed * book.config.period_minutes >= REFIT_AFTER_MINUTES:
        forecast_models.forget_readings(desk.connection, asset_id)

    settled = corrected = 0
    for start in sorted(readings.keys() | trades.keys()):
        before = book.periods.get(start)
        if before is not None and (before.paper_technology is None or start in trades):
            production_mwh = None if before.paper_technology else readings.get(start)
            report = trades.get(start, Report())._replace(production_mwh=production_mwh, correction=True)
            after = take_report(desk, book, before, report, by_upload=True)
            settled += before.settled_at is None and after.settled_at is not None
            corrected += after.corrections > before.corrections
    if corrected and by is not None:
        record(desk, by, "correct", asset_id, periods=corrected)
    forecasts = sum(value.quantity == "forecast" for value in new)
    _warm_up_again_on_new_history(desk, book, given.keys() - stored.keys())
    is_stopped = judge_losses(desk, book)
    desk.save()
    offer_open_periods(desk, book, again=forecasts > 0 or is_stopped)
    return Intake(
        forecasts=forecasts,
        readings=len(new) - forecasts,
        settled=settled,
        corrected=corrected,
        trades=len(trades),
        warnings=left_out,
    )


def _trades(desk: Desk, book: Book, rows: Sequence[FarmRow]) -> tuple[dict[datetime, Report], list[str]]:
    """Return what is new of each period's trade, and a warning of those that the ledger has no place for."""
    trades, unplaced = {}, []
    for row in rows:
        if row.sold_mwh is None and row.forward_price is None:
            continue
        period = book.periods.get(row.start) or book_if_missed(
            desk, book, row.start, is_sold=row.sold_mwh is not None
        )
        price = row.forward_price if period is not None and takes_traded_price(period) else None
        if period is None or price != row.forward_price:
            unplaced.append(row.start)
        report = Report(prices=None if price is None else {"forward_price": price}, sold_mwh=row.sold_mwh)
        if period is not None and changed_trade(period, report):
            trades[row.start] = report
    if not unplaced:
        return trades, []
    warning = (
        f"sold_mwh or forward_price was left out for {len(unplaced):,} periods from {iso(min(unplaced))}: "
        "they are not in the ledger, or have no imbalance price for a traded price to go with."
    )
    return trades, [warning]


def _late_trades(book: Book, trades: dict[datetime, Report]) -> Iterator[str]:
    for start, report in trades.items():
        if (period := book.periods[start]).settled_at is not None:
            field = changed_trade(period, report)[0]
            yield f"{iso(start)}: it is settled on another {field}, and only a correction changes that"


def _warm_up_again_on_new_history(desk: Desk, book: Book, added: Iterable[FarmKey]) -> None:
    """Warm up again on each whole week more of history from before it began to bid: that beats the area's."""
    config, (first, end) = book.config, warm_up.span_before_bidding(book, desk.now)
    new = Counter(quantity for quantity, start in added if first <= start < end)
    if not config.autonomous or not new:
        return
    held = Counter(quantity for quantity, _ in farm_values.newest(desk.connection, book.asset.id, first, end))
    week = warm_up.MIN_OWN_HISTORY // (config.period_minutes * MINUTE)
    if any(held[quantity] // week > (held[quantity] - new[quantity]) // week for quantity in new):
        warm_up.call_for_another(book, desk.now)


def _faults(desk: Desk, book: Book, rows: Sequence[FarmRow]) -> Iterator[str]:
    config, seen = book.config, set()
    for row in rows:
        try:
            check_on_grid(config, row.start)
            capacity_mwh = most_capacity_mwh(config, book.periods.get(row.start))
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
        elif config.gate_rule is not None and row.start + config.period_minutes * MINUTE > desk.now:
            yield f"{iso(row.start)}: the period has not ended, so it has no reading yet"


def _contradictions(
    book: Book, readings: dict[datetime, float], stored: dict[FarmKey, float]
) -> Iterator[str]:
    for start, production_mwh in readings.items():
        period = book.periods.get(start)
        in_ledger_mwh = None if period is None or period.paper_technology else period.production_mwh
        on_record_mwh = stored.get(("production", start)) if in_ledger_mwh is None else in_ledger_mwh
        if on_record_mwh not in {None, production_mwh}:
            yield f"{iso(start)}: {on_record_mwh} MWh is on record, and only a correction changes it"


def _refuse(kind: type[WindbidError], faults: list[str]) -> None:
    if faults:
        more = f"; and {len(faults) - NAMED_FAULTS} more" if len(faults) > NAMED_FAULTS else ""
        raise kind(f"Nothing was stored. {'; '.join(faults[:NAMED_FAULTS])}{more}", "rows")
