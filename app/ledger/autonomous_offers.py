"""An autonomous asset's own bidding: every period enters the ledger, as offered or with the reason why not."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from app.controls import actions
from app.ledger import period_rows, restores
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import (
    draw_up,
    enter,
    first_open,
    is_outdated,
    is_outranked,
    send_again,
    terms_of,
    unoffered,
    would_turn_a_sale_to_paper,
)
from app.ledger.orders import order_due_markets
from app.ledger.period import Period
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import UnitOfWork
from app.offer_inputs.reader import MissingInputError
from app.uploads import farm_values
from windbid.market.periods import MINUTE, Gate, iso, period_starts


def book_closed_periods(
    desk: UnitOfWork, book: AssetLedger, gate: Gate, until: datetime | None = None
) -> None:
    """Enter, with nothing sold, each period whose gate has closed without an offer, or those before `until`."""
    minutes = book.config.period_minutes
    end = gate.first_open(desk.now, minutes)
    if book.asset.booked_until is None:
        begin = first_open(book.asset, book.config, desk.now)  # a former gate may have closed further
        book.change(booked_from=begin, booked_until=begin)
    first, end = book.asset.booked_until or end, min(end, until or end)
    desk.load(first, until or desk.now + OPEN_SPAN)
    book.change(booked_until=max(first, end))
    unbooked = [start for start in period_starts(first, end, minutes) if _lacks_offer(book, start)]
    if unbooked:
        _book_unoffered(desk, book, gate, unbooked)


def _lacks_offer(ledger: AssetLedger, start: datetime) -> bool:
    period = ledger.periods.get(start)
    return period is None or not (
        period.has_offer or period.has_outcome or ledger.was_traded_otherwise(start)
    )


def _book_unoffered(work: UnitOfWork, ledger: AssetLedger, gate: Gate, unbooked: Sequence[datetime]) -> None:
    # Readings can be uploaded while the scheduler is down, before their periods are in the ledger.
    uploaded = farm_values.newest(work.connection, ledger.asset.id, unbooked[0], unbooked[-1] + MINUTE)
    pauses = actions.pauses(work.connection, ledger.asset.id)
    for start in unbooked:
        closed_at = gate.closes(start)
        if ledger.config.markets_of(start) == []:
            period = ledger.periods.get(start) or unoffered(work, ledger, start)
            period = period._replace(warnings=["None of the asset's markets covers this period."])
        else:
            period = draw_up(work, ledger, start, "scheduler", {}, closed_at)
            period = period._replace(status="paused", offer_mwh=0.0)
            if not actions.was_paused(pauses, closed_at):
                missed = f"Missed: no offer was made before the gate at {iso(closed_at)}."
                period = period._replace(status="missed", warnings=[missed, *period.warnings])
        if ("production", start) in uploaded and not ledger.config.on_paper:
            period = period._replace(production_mwh=uploaded["production", start], awaits_market=True)
        enter(work, ledger, period)


def book_if_missed(desk: UnitOfWork, book: AssetLedger, start: datetime, *, is_sold: bool) -> Period | None:
    """Enter a closed period that the cycles have not reached yet, so that what was sold for it can be recorded.

    With `is_sold`, also one that no cycle will enter, if a restore may have wiped out its offer.
    """
    gate, booked_until = book.config.gate_rule, book.asset.booked_until
    if gate is None or desk.now < gate.closes(start):
        return None
    is_lost = is_sold and any(
        restore.made_at < gate.closes(start) and start < restore.restored_at + OPEN_SPAN
        for restore in restores.read(desk.connection)
    )
    if is_lost or (booked_until is not None and booked_until <= start):
        _book_unoffered(desk, book, gate, [start])
    return book.periods.get(start)


def offer_open_periods(desk: UnitOfWork, book: AssetLedger, *, again: bool = False) -> None:
    """Make an asset's offers for the gates that the last cycle had in reach; later ones wait for fresher data.

    With `again`, also redo the scheduler's offers that are still open, and renew those made by hand.
    """
    config, gate = book.config, book.config.gate_rule
    cycled_at = book.asset.cycled_at
    if config.markets:
        order_due_markets(desk, book, again=again)
        return
    if again and (not config.autonomous or cycled_at is None):
        _renew_offers_made_by_hand(desk, book, period_rows.page(desk.connection, book.asset.id, desk.now))
    if not config.autonomous or gate is None or book.asset.booked_until is None or cycled_at is None:
        return
    now = desk.service.clock()  # a gate may have closed while the asset caught up
    start, reach = first_open(book.asset, config, now), desk.service.config.schedule.reach(gate)
    desk.load(start, desk.now + OPEN_SPAN)
    is_sending = config.send_offers and desk.service.has_webhook
    while gate.closes(start) <= cycled_at + reach:
        earlier = book.periods.get(start)
        # An offer from when there was no webhook has no message.
        is_unsent = is_sending and earlier is not None and earlier.message_id is None
        if earlier is None or (
            _is_open_to_change(earlier, gate.closes(start) - reach, again=again or is_unsent)
            and not book.was_traded_otherwise(start)
            and not would_turn_a_sale_to_paper(desk, book, earlier)
        ):
            period = draw_up(desk, book, start, "scheduler", {}, desk.now)
            if book.paused:
                period = period._replace(status="paused", offer_mwh=0.0)
            if earlier is None or not earlier.has_offer or _is_news(desk, book, period, earlier):
                enter(desk, book, period)
        start += config.period_minutes * MINUTE
    _renew_offers_made_by_hand(desk, book, list(book.periods.values()))
    for period in [each for each in book.periods.values() if is_outranked(desk, book, each)]:
        send_again(desk, book, period)


def _renew_offers_made_by_hand(work: UnitOfWork, ledger: AssetLedger, periods: Iterable[Period]) -> None:
    """Bring open overrides, and callers' offers that go by webhook, to the asset's present terms."""
    is_sending = ledger.config.send_offers and work.service.has_webhook
    for stored in periods:
        earlier = ledger.periods.setdefault(start := stored.delivery_start, stored)
        is_renewed = earlier.origin == "override" or (earlier.origin == "caller" and is_sending)
        if is_renewed and is_outdated(work, ledger, earlier):
            with suppress(MissingInputError):  # the caller's offer stands as it was
                period = draw_up(work, ledger, start, earlier.origin, earlier.request or {}, work.now)
                if earlier.origin == "override":
                    period = period._replace(status="offered", offer_mwh=earlier.offer_mwh)
                enter(work, ledger, period)


def _is_open_to_change(earlier: Period, in_reach_at: datetime, *, again: bool) -> bool:
    """Tell whether the scheduler may redo an offer. It may redo its own from before the gate came in reach."""
    if earlier.has_outcome or not earlier.has_offer:
        return not earlier.has_outcome
    is_provisional = again or earlier.offered_at < in_reach_at
    return earlier.status != "offered" or (earlier.origin == "scheduler" and is_provisional)


def _is_news(work: UnitOfWork, ledger: AssetLedger, period: Period, earlier: Period) -> bool:
    if earlier.status != "offered":  # it is learned from too, on the last that was known before its gate
        has_new_terms = any(getattr(earlier, name) != term for name, term in terms_of(ledger.config).items())
        return period.status != earlier.status or period.basis != earlier.basis or has_new_terms
    return period.status == "offered" and (
        period.offer_mwh != earlier.offer_mwh or is_outdated(work, ledger, earlier)
    )
