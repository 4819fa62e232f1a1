"""What a cycle does for each asset before it offers: book, settle and learn."""

from datetime import datetime
from itertools import groupby

from app.cycle.warm_up import WarmUpResult, apply_warm_up
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_closed_periods
from app.ledger.loss_limit import judge_losses
from app.ledger.offers import next_open
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import UnitOfWork
from app.ledger.settlement import advance
from app.offer_inputs.farm import load_farms
from app.offer_inputs.reader import window_at
from windbid.market.periods import DAY, HOUR

USUAL_OUTCOME_DELAY = 5 * DAY


def load_for_cycle(desk: UnitOfWork) -> None:
    """Read in bulk the periods that are open, those that may be complete, and those that new data touches."""
    now = desk.now
    first_open = min(next_open(ledger.config, now) for ledger in desk.books.values())
    held = [ledger.asset for ledger in desk.books.values() if ledger.asset.behind_from is None]
    desk.load(min([first_open, *(asset.booked_until or first_open for asset in held)]), now + OPEN_SPAN)
    if held:
        seen_ids = [asset.market_seen_id for asset in held if asset.market_seen_id is not None]
        changed = enumerate(desk.market.changed_hours(min(seen_ids, default=None)))
        first = end = now
        for _, run in groupby(changed, key=lambda pair: pair[1] - pair[0] * HOUR):
            hours = [hour for _, hour in run]
            first, end = hours[0], min(hours[-1] + HOUR, now)
            desk.load(first, end)
        since = min(asset.cycled_at or now for asset in held) - USUAL_OUTCOME_DELAY
        for span in ((since, first), (max(since, end), now)):  # the newest changed hours are not read twice
            if span[0] < span[1]:
                desk.load(*span, awaiting_market=True)
    window = window_at(now, 60, now)
    farms = [desk.farm(ledger) for ledger in desk.books.values()]
    load_farms(desk.connection, farms, window.first, window.end)


def changed_hours(desk: UnitOfWork, seen_id: int | None) -> list[datetime]:
    return desk.market.changed_hours(seen_id)


def catch_up(desk: UnitOfWork, book: AssetLedger, warmed: WarmUpResult | None) -> bool:
    """Book, settle and learn an asset's past periods. Tell whether its open offers must be made again."""
    gate = book.config.gate_rule
    if book.bids and gate is not None:
        book_closed_periods(desk, book, gate)
    settle_ended(desk, book)
    is_stopped = judge_losses(desk, book)
    # After settling: the warm-up has seen those periods too, and none may be learned twice.
    if warmed is not None and book.asset.cold:
        apply_warm_up(book, warmed, desk.now)
    mark_cycled(desk, book)
    return warmed is not None or is_stopped


def settle_ended(desk: UnitOfWork, book: AssetLedger) -> None:
    """Settle or restate, in order, the loaded periods that have ended."""
    for start in sorted(book.periods):
        period = book.periods[start]
        if period.market_area is not None and period.delivery_end <= desk.now:
            advance(desk, book, period)


def mark_cycled(desk: UnitOfWork, book: AssetLedger) -> None:
    book.change(
        cycled_at=desk.now, market_seen_id=desk.market.version.last_id, failed_at=None, cycle_error=None
    )
