"""Verifying each ledger period: its offers, its sale, its money, its model update and its earlier versions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from sqlalchemy import Connection

from app.assets.asset_config import stored_config
from app.assets.asset_rows import Asset
from app.audit.differences import (
    SUM_NOISE,
    AuditCounts,
    DifferenceError,
    expect,
    expect_fields,
    place_of,
    reading,
)
from app.audit.orders import OrderCheck
from app.ledger import restores, streams
from app.ledger.period import Period
from app.ledger.period_rows import Superseded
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
from app.ledger.settlement import outcome_of, penalties_of, priced, teaches
from windbid.market.given_prices import prices_of
from windbid.market.periods import MINUTE, iso
from windbid.market.trades import position_mwh

OFFER_FIELDS = Period._fields[: Period._fields.index("curtailed")]
MONEY_FIELDS = ("deviation_cost_eur", "forecast_cost_eur", "revenue_eur")
LEARNING_FIELDS = ("settled_at", "settled_version", "learned_revision", "lesson", "in_outage")

Overrides = set[tuple[str, float]]  # by delivery start and energy


def checked_periods(
    connection: Connection, asset: Asset, counts: AuditCounts | None = None
) -> Iterator[Period]:
    """Verify and yield the asset's periods, by delivery time."""
    overrides = {(each["delivery_start"], each["to_mwh"]) for each in streams.overrides(connection, asset.id)}
    records = streams.superseded_by_delivery(connection, asset.id)
    record = next(records, None)
    first_numbers = {restore.first_offer_number for restore in restores.read(connection)}
    periods = _without_holes(asset, streams.by_delivery(connection, asset.id))
    orders = OrderCheck(connection, asset.id, stored_config(asset.config).period_minutes)
    for period, sent in with_sent_offers(connection, periods, orders.load):
        earlier = []
        while record is not None and record.delivery_start == period.delivery_start:
            earlier.append(record)
            record = next(records, None)
        if record is not None and record.delivery_start < period.delivery_start:
            break
        with reading(place_of(period)):
            orders.check(_check_offers(period, earlier, overrides, first_numbers, sent))
            _check_settlements(period, earlier, sent)
        yield period
    if record is not None:
        raise DifferenceError(
            f"period {iso(record.delivery_start)}", "it has an earlier form, but is missing"
        )
    (counts or AuditCounts()).orders += orders.finish()


def _without_holes(asset: Asset, periods: Iterator[Period]) -> Iterator[Period]:
    due = asset.booked_from
    for period in periods:
        if due is not None and asset.booked_until is not None and due < asset.booked_until:
            if period.delivery_start > due:
                break
            if period.delivery_start == due:
                due += period.minutes * MINUTE
        yield period
    if due is not None and asset.booked_until is not None and due < asset.booked_until:
        span = f"the asset has booked every period until {iso(asset.booked_until)}"
        raise DifferenceError(f"period {iso(due)}", f"it is missing, though {span}")


def _check_offers(
    period: Period,
    earlier: Sequence[Superseded],
    overrides: Overrides,
    first_numbers: set[int],
    sent: list[SentOffer],
) -> list[Period]:
    """Check each version of a period's offer. Their numbers rise by one, or leap after a restore."""
    made = [*(streams.period_of(each.period) for each in earlier if each.cause == "replaced"), period]
    number = 0
    for offer in made if period.has_offer else ():
        number = max(number + 1, offer.offer_number if offer.offer_number in first_numbers else 0)
        expect_fields(place_of(offer), offer, delivery_start=period.delivery_start, offer_number=number)
        _check_offer(offer, overrides)
    check_messages(made, sent)
    check_terms(made, sent)
    return made


def _check_settlements(period: Period, earlier: Sequence[Superseded], sent: list[SentOffer]) -> None:
    corrected = [streams.period_of(each.period) for each in earlier if each.cause == "corrected"]
    first_settled = None
    for corrections, form in enumerate([*corrected, period]):
        place = place_of(period) + ("" if form is period else f", before correction {corrections + 1}")
        offered = _fields(_as_in(form, period).as_offered(), OFFER_FIELDS)
        expect_fields(place, form.as_offered(), corrections=corrections, **offered)
        check_sale(place, form._replace(offered_terms=period.offered_terms), sent)
        _check_money(place, form)
        if first_settled is not None:  # the lesson is the first settlement's, and no correction changes it
            expect_fields(place, form, **_fields(first_settled, LEARNING_FIELDS))
        else:
            _check_lesson(place, form)
            first_settled = None if form.settled_at is None else form
    moved_eur = (period.revenue_eur or 0.0) - ((first_settled or period).revenue_eur or 0.0)
    stored = {"corrections_eur": period.corrections_eur or 0.0}
    expect(place_of(period), stored, {"corrections_eur": moved_eur}, **SUM_NOISE)


def _as_in(form: Period, period: Period) -> Period:
    """Leave out what users' strategies reported of their update, if `form` is from before the settlement."""
    if form.settled_at is not None or form.basis is None or period.basis is None:
        return period
    basis = period.basis.copy()
    if "plugin_lessons" not in form.basis:
        basis.pop("plugin_lessons", None)
    return period._replace(basis=basis, warnings=period.warnings[: len(form.warnings)])


def _check_offer(period: Period, overrides: Overrides) -> None:
    place, basis = place_of(period), period.basis
    if period.origin == "override":
        if (iso(period.delivery_start), period.offer_mwh) not in overrides:
            raise DifferenceError(place, f"the action record has no override to {period.offer_mwh!r} MWh")
    elif period.status != "offered":
        expect_fields(place, period, offer_mwh=0.0)
    elif basis is None:
        raise DifferenceError(place, "the offer has no basis")
    else:
        expect_fields(place, period, offer_mwh=basis["limited_mwh"])


def _check_money(place: str, period: Period) -> None:
    delivery = period.delivery()
    if delivery is None:
        unset = {name: Period._field_defaults[name] for name in (*MONEY_FIELDS, *LEARNING_FIELDS)}
        expect_fields(place, period, **unset)
        return
    if period.settled_at is None:
        raise DifferenceError(place, "it has money, but is not marked as settled")
    if period.given_prices is not None:
        expect(place, {"prices": delivery.prices}, {"prices": [prices_of(period.given_prices, period.rule)]})
    money = _fields(priced(period, delivery), MONEY_FIELDS)
    expect_fields(place, period, production_mwh=sum(delivery.production_mwh), **money)


def _check_lesson(place: str, period: Period) -> None:
    delivery = period.delivery()
    taught_prices = period.stopped and period.lesson is not None  # only some strategies take those
    if delivery is None or not (teaches(period) or taught_prices):
        expect_fields(place, period, lesson=None, learned_revision=None)
        return
    lesson = penalties_of(period, delivery) if taught_prices else outcome_of(period, delivery)
    expect_fields(place, period, lesson=lesson)
    if period.learned_revision is None or period.settled_version is None:
        raise DifferenceError(place, "it has a lesson, but no model version that learned it")
    if (period.learned_revision, period.settled_version - 1) < (period.revision, period.model_version):
        raise DifferenceError(place, "it was learned before its offer was made")


def _fields(period: Period, names: Sequence[str]) -> dict[str, object]:
    return {name: getattr(period, name) for name in names}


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
    follows_trades = period.markets is not None or period.reported_trades
    if period.settled_at is None or period.offered_terms == {} or follows_trades or is_real_by_report(period):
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
        possible_mwh = {due.sold_mwh, *(each.cleared_mwh(period) for each in _tried(period, sent))}
        if period.sold_mwh not in possible_mwh:
            raise DifferenceError(place, f"sold_mwh is {period.sold_mwh!r}, but must be {due.sold_mwh!r}")
