"""What a period was settled on, against the caller's word and the deliveries of its offers."""

from collections.abc import Iterator
from itertools import islice

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect, expect_fields, place_of
from app.storage import streams
from app.storage.period import Period
from app.trading.sales import Deliveries, SentOffer, given_sale, received


def with_sent_offers(
    connection: Connection, periods: Iterator[Period]
) -> Iterator[tuple[Period, list[SentOffer]]]:
    while chunk := list(islice(periods, streams.ROWS_AT_A_TIME)):
        deliveries = Deliveries(connection, chunk)
        yield from ((period, deliveries.offers(period)) for period in chunk)


def check_messages(made: list[Period], sent: list[SentOffer]) -> None:
    """Check that the outbox holds just the offers that were queued, as they were made."""
    due = {
        each.message_id: (each.offer_number, each.offer_mwh) for each in made if each.message_id is not None
    }
    found = {each.message.id: (each.number, each.offer_mwh) for each in sent}
    expect(place_of(made[-1]), {"messages": found}, {"messages": due})


def check_sale(place: str, period: Period, sent: list[SentOffer]) -> None:
    if period.settled_at is None:
        if period.intervals is None:  # or else the check of its money names the fault
            expect_fields(place, period, sold_mwh=None)
    elif period.given_sold_mwh is not None:
        expect_fields(place, period, **given_sale(period, period.given_sold_mwh)._asdict())
    elif period.sold_mwh is not None:  # or release 0.1.0 settled it, on its offer
        due = received(period, sent)
        if period.confirmed is not False and period.paper_technology is None:
            expect_fields(place, period, **due._asdict())
            return
        # The outcome of an attempt can be noted after the settlement that counted it as unanswered.
        tried = (each for each in sent if each.message.attempts or each.message.deadline > period.settled_at)
        if period.sold_mwh not in {due.sold_mwh, *(each.cleared_mwh(period) for each in tried)}:
            raise DifferenceError(place, f"sold_mwh is {period.sold_mwh!r}, but must be {due.sold_mwh!r}")
