"""What was sold, and on which terms: the caller's word, or else what the receiver of the offers holds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection

from app.delivery import outbox
from app.delivery.outbox import Message
from app.ledger import period_rows, restores
from app.ledger.period import Period
from app.ledger.restores import Restore
from windbid.market.periods import DAY, epoch_s
from windbid.market.trades import position_mwh
from windbid.market.values import Area

OPEN_SPAN = 3 * DAY  # no gate within reach is for a later period than this

TERMS = ("capacity_mwh", "rule", "fee_eur_per_mwh", "market_area", "paper_technology", "limit_price")

PeriodKey = tuple[str, int | None]  # the asset, and the period's start in seconds


class Sale(NamedTuple):
    """A period's sale. `confirmed` is False if another amount may be sold, and None on paper or if nothing can be."""

    sold_mwh: float
    confirmed: bool | None


class SentOffer(NamedTuple):
    number: int
    offer_mwh: float
    message: Message
    limit_price: float | None
    area: Area | None = None
    paper: bool = False

    def cleared_mwh(self, period: Period) -> float:
        return period._replace(limit_price=self.limit_price).cleared_mwh(self.offer_mwh)

    def is_on_its_way(self, now: datetime | None) -> bool:
        return self.message.state == "pending" and (now is None or now < self.message.deadline)


class Deliveries:
    """The offers that were queued for some periods, read in one query."""

    def __init__(self, connection: Connection, periods: Iterable[Period]) -> None:
        self._connection = connection
        self._restores: list[Restore] | None = None
        self._keys = {_key(period) for period in periods if _may_have_been_queued(period)}
        self._offers: dict[PeriodKey, list[SentOffer]] = defaultdict(list)
        if self._keys:
            assets, starts_s = zip(*self._keys, strict=True)
            for message in outbox.offers_between(connection, list(set(assets)), min(starts_s), max(starts_s)):
                if not message.body.startswith('{"type":"order.made"'):
                    self._offers[message.asset or "", message.start_s].append(_sent_offer(message))

    def covers(self, period: Period) -> bool:
        return not _may_have_been_queued(period) or _key(period) in self._keys

    def offers(self, period: Period) -> list[SentOffer]:
        """Return the offers that were queued for a period, lowest number first."""
        return sorted(self._offers.get(_key(period), ()), key=lambda sent: sent.number)

    def so_far(self, period: Period, now: datetime | None = None) -> Sale:
        """Return what stands as sold for a period so far. While an offer is on its way, the sale is not confirmed."""
        if period.settled_at is not None:
            return Sale(period.position_mwh, period.confirmed)
        return self._sale(period, self.offers(period), now)

    def final(self, period: Period, now: datetime) -> Sale:
        """Return the sale that a period settles on. Without a gate, an offer on its way may yet arrive."""
        return self._sale(period, self._at_settlement(period, now), now)

    def on_held_terms(self, period: Period, now: datetime | None = None) -> Period:
        """Return an unsettled period on the terms of the offer that the receiver holds.

        With `now` the period is about to be settled, so an offer that is still on its way counts as held.
        """
        if period.settled_at is not None or period.offer_number <= 1 or period.markets is not None:
            return period
        if is_real_by_report(period):
            return period
        held = held_offer(self.offers(period) if now is None else self._at_settlement(period, now))
        if held is None or held.number == period.offer_number:
            return period.as_offered()
        replaced = period_rows.superseded_of(self._connection, period.asset, period.delivery_start)
        made = next((each.period for each in replaced if each.period["offer_number"] == held.number), None)
        return period.as_offered() if made is None else on_terms_of(period, made, held)

    def _at_settlement(self, period: Period, now: datetime) -> list[SentOffer]:
        return [
            sent._replace(message=sent.message._replace(unanswered=True)) if sent.is_on_its_way(now) else sent
            for sent in self.offers(period)
        ]

    def _sale(self, period: Period, offers: Sequence[SentOffer], now: datetime | None) -> Sale:
        if period.given_sold_mwh is not None:
            return given_sale(period, period.given_sold_mwh)
        if period.reported:
            return given_sale(period, position_mwh(period.standing_trades))
        sold_mwh, confirmed = received(period, offers)
        if period.paper_technology is not None:
            return Sale(sold_mwh, None)
        if confirmed is not False and (
            any(sent.is_on_its_way(now) for sent in offers) or self._may_have_lost_an_offer(period, offers)
        ):
            confirmed = False
        return Sale(sold_mwh, confirmed)

    def _may_have_lost_an_offer(self, period: Period, offers: Sequence[SentOffer]) -> bool:
        """Tell whether a restore may have wiped out an offer that the receiver still holds."""
        if not offers and period.market_area is None:
            return False
        if self._restores is None:
            self._restores = restores.read(self._connection)
        accepted = max((sent.number for sent in offers if sent.message.state == "delivered"), default=0)
        open_until = offers[-1].message.deadline if offers else period.delivery_start
        return any(
            accepted < restore.first_offer_number
            and restore.made_at < open_until
            and (accepted > 0 or period.delivery_start < restore.restored_at + OPEN_SPAN)
            for restore in self._restores
        )


def is_real_by_report(period: Period) -> bool:
    """Tell whether a real `sold_mwh` stands for a period whose newest offer was on paper."""
    return period.given_sold_mwh is not None and not period.on_paper and period.as_offered().on_paper


def on_terms_of(period: Period, made: dict[str, Any], sent: SentOffer) -> Period:
    """Put a period on the terms of its earlier offer `made`, which went out as `sent`."""
    period = period.as_offered()
    is_real = period.paper_technology is None
    if sent.paper and is_real:  # nothing is sold, but the farm's output is real all the same
        return period
    terms: dict[str, Any] = {name: made.get(name) for name in TERMS}
    terms["market_area"] = terms["market_area"] or (period.market_area and sent.area)
    if is_real:
        del terms["capacity_mwh"]  # only on paper does the money depend on it
    own = {name: getattr(period, name) for name, term in terms.items() if getattr(period, name) != term}
    return period._replace(**terms, offered_terms=own or None)


def given_sale(period: Period, sold_mwh: float) -> Sale:
    return Sale(sold_mwh, True if period.paper_technology is None else None)


def received(period: Period, offers: Sequence[SentOffer]) -> Sale:
    """Return the sale that the deliveries of a period's offers show."""
    if (held := held_offer(offers)) is not None:
        if held.paper and period.paper_technology is None and period.offered_terms != {}:
            return Sale(0.0, None)
        is_sure = held.message.state == "delivered" and len(maybe_held(offers)) == 1
        return Sale(held.cleared_mwh(period), is_sure)
    if period.message_id is not None or period.status != "offered":
        return Sale(0.0, None)
    return Sale(period.cleared_mwh(period.offer_mwh), is_confirmed(period, delivered=False))


def maybe_held(offers: Sequence[SentOffer]) -> list[SentOffer]:
    """Return the offers that a receiver may hold, newest first. It keeps the one with the highest number."""
    found: list[SentOffer] = []
    for sent in reversed(offers):
        if sent.message.state == "delivered":
            return [*found, sent]
        if sent.message.unanswered:
            found.append(sent)
    return found


def held_offer(offers: Sequence[SentOffer]) -> SentOffer | None:
    """Return the newest offer that the receiver may hold. In doubt a real one goes before one on paper."""
    return min(maybe_held(offers), key=lambda sent: sent.paper, default=None)


def is_confirmed(period: Period, *, delivered: bool) -> bool | None:
    """Tell whether a period's latest offer is known to have reached anyone. None if nothing real was offered."""
    if period.status != "offered" or period.paper_technology is not None:
        return None
    if period.message_id is not None:
        return delivered
    # Where the scheduler bids, no caller's program is known to pass an override on.
    return period.origin == "caller" or (period.origin == "override" and period.market_area is None)


def _sent_offer(message: Message) -> SentOffer:
    data = orjson.loads(message.body)["data"]
    return SentOffer(
        data["offer_number"], data["offer_mwh"], message, data.get("limit_price"), data["area"], data["paper"]
    )


def _may_have_been_queued(period: Period) -> bool:
    return period.message_id is not None or period.offer_number > 1


def _key(period: Period) -> tuple[str, int]:
    return period.asset, epoch_s(period.delivery_start)
