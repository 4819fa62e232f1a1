"""What a cycle does for each asset before it offers: book, settle and learn."""

from itertools import groupby

from app.autonomy.warm_up import Warmed, apply_warm_up
from app.knowledge.farm import load_farms
from app.knowledge.outlook import window_at
from app.market.periods import DAY, HOUR, from_epoch_s
from app.storage import market_values
from app.trading.bidding import OPEN_SPAN, book_closed_periods
from app.trading.book import Book
from app.trading.offering import next_open
from app.trading.service import Desk
from app.trading.settling import advance

USUAL_OUTCOME_DELAY = 5 * DAY


def load_for_cycle(desk: Desk) -> None:
    """Read in bulk the periods that are open, those that may be complete, and those that new data touches."""
    held, now = [book.asset for book in desk.books.values()], desk.now
    first_open = min(next_open(book.config, now) for book in desk.books.values())
    desk.load(min(first_open, *(asset.booked_until or first_open for asset in held)), now + OPEN_SPAN)
    desk.load(min(asset.cycled_at or now for asset in held) - USUAL_OUTCOME_DELAY, now, awaiting_market=True)
    last_id = desk.market.version.last_id
    seen_id = min(last_id if asset.market_seen_id is None else asset.market_seen_id for asset in held)
    if seen_id < last_id:
        hours_s = market_values.changed_hours_s(desk.connection, range(seen_id + 1, last_id + 1))
        for _, run in groupby(enumerate(hours_s), key=lambda pair: pair[1] - pair[0] * 3600):
            hours = [from_epoch_s(hour_s) for _, hour_s in run]
            if hours[0] < now:
                desk.load(hours[0], min(hours[-1] + HOUR, now))
    window = window_at(now, 60, now)
    farms = [desk.farm(book) for book in desk.books.values()]
    load_farms(desk.connection, farms, window.first, window.end)


def catch_up(desk: Desk, book: Book, warmed: Warmed | None) -> bool:
    """Book, settle and learn. Tell whether that calls for the open offers to be made again."""
    gate, stops = book.config.gate_rule, book.asset.loss_stops
    if book.config.autonomous and gate is not None:
        book_closed_periods(desk, book, gate)
    for start in sorted(book.periods):
        period = book.periods[start]
        if period.market_area is not None and period.delivery_end <= desk.now:
            advance(desk, book, period)
    # After settling: the warm-up has seen those periods too, and none may be learned twice.
    if warmed is not None and book.asset.cold:
        apply_warm_up(book, warmed, desk.now)
    book.change(
        cycled_at=desk.now, market_seen_id=desk.market.version.last_id, failed_at=None, cycle_error=None
    )
    return warmed is not None or book.asset.loss_stops != stops
