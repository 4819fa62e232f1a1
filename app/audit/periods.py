"""Verifying each ledger period: its offers, its money, its model update and its earlier versions."""

from collections.abc import Iterator, Sequence

from sqlalchemy import Connection

from app.assets.asset_config import stored_config
from app.assets.asset_rows import Asset
from app.audit.differences import AuditCounts, DifferenceError, expect, expect_fields, place_of, reading
from app.audit.orders import OrderCheck
from app.audit.sales import check_messages, check_sale, check_terms, with_sent_offers
from app.audit.sums import SUM_NOISE
from app.ledger import restores, streams
from app.ledger.period import Period
from app.ledger.period_rows import Superseded
from app.ledger.sales import SentOffer
from app.ledger.settlement import outcome_of, penalties_of, priced, teaches
from windbid.market.given_prices import prices_of
from windbid.market.periods import MINUTE, iso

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
    made, number = (
        [*(streams.period_of(each.period) for each in earlier if each.cause == "replaced"), period],
        0,
    )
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
    expect(
        place_of(period),
        {"corrections_eur": period.corrections_eur or 0.0},
        {"corrections_eur": moved_eur},
        **SUM_NOISE,
    )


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
    expect_fields(
        place,
        period,
        lesson=penalties_of(period, delivery) if taught_prices else outcome_of(period, delivery),
    )
    if period.learned_revision is None or period.settled_version is None:
        raise DifferenceError(place, "it has a lesson, but no model version that learned it")
    if (period.learned_revision, period.settled_version - 1) < (period.revision, period.model_version):
        raise DifferenceError(place, "it was learned before its offer was made")


def _fields(period: Period, names: Sequence[str]) -> dict[str, object]:
    return {name: getattr(period, name) for name in names}
