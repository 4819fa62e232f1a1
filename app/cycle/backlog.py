"""An asset that is far behind offers first, and then works off its backlog a Danish day at a time."""

from datetime import datetime

from app.assets.asset_rows import Asset
from app.cycle.asset_steps import USUAL_OUTCOME_DELAY, mark_cycled, settle_ended
from app.ledger import period_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_closed_periods, offer_open_periods
from app.ledger.service import UnitOfWork
from app.ledger.settlement import apply_loss_limit
from windbid.market.periods import DAY, HOUR, danish_day, danish_time

# A cycle does this much before it offers.
ROUTINE_ABSENCE = 3 * HOUR
ROUTINE_CHANGED_HOURS = 12


def was_absent(asset: Asset, now: datetime) -> bool:
    return asset.behind_from is not None or now - (asset.cycled_at or now) > ROUTINE_ABSENCE


def set_backlogs_aside(desk: UnitOfWork) -> None:
    """Mark where each backlog begins, so that the cycle can go straight to the offers."""
    changed_since = desk.market.changed_hours
    behind = [
        ledger
        for ledger in desk.books.values()
        if was_absent(ledger.asset, desk.now)
        or len(changed_since(ledger.asset.market_seen_id)) > ROUTINE_CHANGED_HOURS
    ]
    if not behind:
        return
    since = min(ledger.asset.cycled_at or desk.now for ledger in behind) - USUAL_OUTCOME_DELAY
    awaiting = period_rows.first_awaiting_market(
        desk.connection, [ledger.asset.id for ledger in behind], since
    )
    for ledger in behind:
        asset = ledger.asset
        firsts = [asset.behind_from or awaiting.get(asset.id), asset.booked_until, desk.now]
        ledger.change(behind_from=min(filter(None, [*firsts, *changed_since(asset.market_seen_id)[:1]])))
        if ledger.bids and ledger.config.gate_rule is not None and asset.booked_until is None:
            book_closed_periods(desk, ledger, ledger.config.gate_rule)  # only begins its bookings
        mark_cycled(desk, ledger)


def work_off_a_day(desk: UnitOfWork, book: AssetLedger) -> None:
    """Book, settle and learn the backlog's first day. After the last, make the open offers again."""
    if (first := _first_with_work(desk, book)) is None:
        return
    gate, end = book.config.gate_rule, danish_time(danish_day(first) + DAY)
    is_last = end > desk.now
    if book.bids and gate is not None and (is_last or (book.asset.booked_until or end) < end):
        book_closed_periods(desk, book, gate, None if is_last else end)
    desk.load(first, end)
    settle_ended(desk, book)
    book.change(behind_from=None if is_last else end)
    apply_loss_limit(desk, book)
    if is_last:
        offer_open_periods(desk, book, again=True)
        if book.asset.cold:
            book.change(cycle_number=0)  # its warm-up has waited for this


def _first_with_work(work: UnitOfWork, ledger: AssetLedger) -> datetime | None:
    """Return where catching up begins, skipping days before the ledger that fetched history has touched."""
    if ledger.asset.behind_from is None:
        return None
    booked = period_rows.page(work.connection, ledger.asset.id, ledger.asset.behind_from, limit=1)
    return min(filter(None, [ledger.asset.booked_until, work.now, *(each.delivery_start for each in booked)]))
