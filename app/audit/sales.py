"""Verifying the volume that a period was settled on, against the reported sale and the offers' deliveries."""

from collections.abc import Callable, Iterator
from itertools import islice

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect, expect_fields, place_of
from app.ledger import streams
from app.ledger.period import Period
from app.ledger.sales import (
    TERMS,
    Deliveries,
    SentOffer,
    given_sale,
    held_offer,
    is_real_by_report,
    on_terms_of,
    received,
)
from windbid.market.trades import position_mwh


def with_sent_offers(
    connection: Connection,
    periods: Iterator[Period],
    on_chunk: Callable[[list[Period]], None] = lambda _: None,
) -> Iterator[tuple[Period, list[SentOffer]]]:
    while chunk := list(islice(periods, streams.ROWS_AT_A_TIME)):
        on_chunk(chunk)
        deliveries = Deliveries(connection, chunk)
        yield from ((period, deliveries.offers(period)) for period in chunk)


def check_messages(made: list[Period], sent: list[SentOffer]) -> None:
    """Check that the outbox holds just the offers that were queued, as they were made."""
    due = {each.message_id: _as_made(each.as_offered()) for each in made if each.message_id is not None}
    found = {
        each.message.id: {
            "offer_number": each.number,
            "offer_mwh": each.offer_mwh,
            "area": due.get(each.message.id, {}).get("area") and each.area,
            "paper": each.paper,
            "limit_price": each.limit_price,
        }
        for each in sent
    }
    expect(place_of(made[-1]), {"messages": found}, {"messages": due})


def _as_made(offer: Period) -> dict[str, object]:
    return {
        "offer_number": offer.offer_number,
        "offer_mwh": offer.offer_mwh,
        "area": offer.market_area,
        "paper": offer.paper_technology is not None,
        "limit_price": offer.limit_price,
    }


def check_terms(made: list[Period], sent: list[SentOffer]) -> None:
    """Check that a settled period stands on the terms of the offer that the receiver held."""
    period = made[-1]
    if (
        period.settled_at is None
        or period.offered_terms == {}
        or period.markets is not None
        or period.reported_trades
        or is_real_by_report(period)
    ):
        return
    by_number = {each.offer_number: each.as_offered()._asdict() for each in made}

    def terms_if_held(held: SentOffer | None) -> dict[str, object]:
        due = period.as_offered() if held is None else on_terms_of(period, by_number[held.number], held)
        return {name: getattr(due, name) for name in TERMS}

    stored = {name: getattr(period, name) for name in TERMS}
    is_sure = period.confirmed is True and period.given_sold_mwh is None
    if is_sure or stored not in map(terms_if_held, _tried(period, sent)):
        expect(place_of(period), stored, terms_if_held(held_offer(sent)))


def _tried(period: Period, sent: list[SentOffer]) -> list[SentOffer]:
    """Return the offers that may have counted as unanswered: an attempt's outcome can be noted after settlement."""
    settled_at = period.settled_at or period.offered_at
    return [each for each in sent if each.message.attempts or each.message.deadline > settled_at]


def check_sale(place: str, period: Period, sent: list[SentOffer]) -> None:
    if period.settled_at is None:
        if period.intervals is None:  # or else the check of its money names the fault
            expect_fields(place, period, sold_mwh=None)
    elif period.given_sold_mwh is not None:
        expect_fields(place, period, **given_sale(period, period.given_sold_mwh)._asdict())
    elif period.markets is not None or period.reported:
        expect_fields(place, period, sold_mwh=position_mwh(period.trades))
        if period.on_paper or period.assumed_trades:
            expect_fields(place, period, confirmed=None if period.on_paper else False)
    elif period.sold_mwh is not None:  # or release 0.1.0 settled it, on its offer
        due = received(period, sent)
        if period.confirmed is not False and period.paper_technology is None:
            expect_fields(place, period, **due._asdict())
            return
        if period.sold_mwh not in {
            due.sold_mwh,
            *(each.cleared_mwh(period) for each in _tried(period, sent)),
        }:
            raise DifferenceError(place, f"sold_mwh is {period.sold_mwh!r}, but must be {due.sold_mwh!r}")
