"""Drawing up a period's offer and entering it in the ledger, whoever asks. The learner never changes here."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from uuid import NAMESPACE_URL, uuid5

import orjson

from app.assets.asset_config import AssetConfig
from app.assets.asset_rows import Asset
from app.assets.checks import check_energy, check_on_grid
from app.delivery.outbox import Message
from app.ledger.advice import advise_on_offer
from app.ledger.asset_ledger import AssetLedger
from app.ledger.decision import decide
from app.ledger.loss_limit import is_stopped
from app.ledger.period import CallerInputs, Origin, Period
from app.ledger.period_rows import Superseded
from app.ledger.sales import received
from app.ledger.service import UnitOfWork
from app.offer_inputs.reader import MissingInputError, OfferInputReader
from windbid.errors import ConflictError, InvalidInputError
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, iso
from windbid.market.series import Window
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.plugins.hosted_strategy import offer_warnings

SENT_TERMS = ("market_area", "paper_technology", "limit_price")


def offer(desk: UnitOfWork, asset_id: str, start: datetime | None, request: CallerInputs) -> Period:
    """Return a period's offer to a caller: the stored one if the inputs are the same, and else a new one."""
    ledger = desk.book(asset_id)
    start = start or first_open(ledger.asset, ledger.config, desk.now)
    earlier = desk.period(ledger, start)
    if earlier is not None and earlier.has_offer and earlier.status == "offered":
        is_repeat = (earlier.request or {}) == request
        if is_repeat and not (earlier.origin == "caller" and is_outdated(desk, ledger, earlier)):
            return send_again(desk, ledger, earlier) if is_outranked(desk, ledger, earlier) else earlier
    check_request(ledger.config, start, request)
    check_may_replace(desk, ledger, start)
    period = enter(desk, ledger, draw_up(desk, ledger, start, "caller", request, desk.now))
    advise_on_offer(desk, ledger, period)
    return period


def next_open(config: AssetConfig, now: datetime) -> datetime:
    gate, minutes = config.gate_rule, config.period_minutes
    return floor_to(now, minutes) + minutes * MINUTE if gate is None else gate.first_open(now, minutes)


def first_open(asset: Asset, config: AssetConfig, now: datetime) -> datetime:
    """Return the next period that neither the asset's gate nor a former one has closed."""
    start, step = next_open(config, now), config.period_minutes * MINUTE
    if asset.closed_until is None or asset.closed_until <= start:
        return start
    return start - (start - asset.closed_until) // step * step


def check_open(desk: UnitOfWork, book: AssetLedger, start: datetime, *, despite_pause: bool = False) -> None:
    book.check_not_archived()
    gate, earlier = book.config.gate_rule, book.periods.get(start)
    if book.has_closed(start, desk.now):
        when = "before the asset was changed"
        if gate is not None and desk.now >= gate.closes(start):
            when = f"at {iso(gate.closes(start))}"
        raise ConflictError(f"The gate for {iso(start)} closed {when}", "delivery_start")
    if earlier is not None and earlier.has_outcome:
        raise ConflictError(f"The period {iso(start)} has an outcome, so its offer stands", "delivery_start")
    if book.paused and not despite_pause:
        raise ConflictError(f"The asset {book.asset.id!r} is paused", "asset")


def check_may_replace(desk: UnitOfWork, book: AssetLedger, start: datetime) -> None:
    """Refuse a new offer by the strategy for a period that is closed or overridden, or while the asset is paused."""
    check_open(desk, book, start)
    if (earlier := book.periods.get(start)) is not None and earlier.origin == "override":
        raise ConflictError(
            f"The offer for {iso(start)} is overridden; lift the override first", "delivery_start"
        )


def can_send_again(desk: UnitOfWork, book: AssetLedger, period: Period) -> bool:
    is_sent = period.message_id is not None and book.config.send_offers and desk.service.has_webhook
    is_open = not period.has_outcome and not book.has_closed(period.delivery_start, desk.now)
    return is_sent and is_open and not book.asset.archived


def is_outdated(work: UnitOfWork, ledger: AssetLedger, period: Period) -> bool:
    """Tell whether an open offer has terms that the asset has since changed, or should now be sent or unsent.

    An offer that a caller passes on stands through a change that its counterparty would not see.
    """
    start, config, offered = period.delivery_start, ledger.config, period.as_offered()
    if period.has_outcome or start <= work.now or ledger.has_closed(start, work.now) or ledger.asset.archived:
        return False
    if not period.has_offer or period.markets is not None or would_turn_a_sale_to_paper(work, ledger, period):
        return False
    terms = terms_of(config)
    names = SENT_TERMS if period.origin == "caller" else terms
    is_sent = period.message_id is not None
    has_new_way = not config.send_offers if is_sent else config.send_offers and work.service.has_webhook
    return has_new_way or any(getattr(offered, name) != terms[name] for name in names)


def would_turn_a_sale_to_paper(work: UnitOfWork, ledger: AssetLedger, earlier: Period) -> bool:
    """Tell whether the asset has gone on paper while the receiver may hold its real offer."""
    if not ledger.config.on_paper or earlier.on_paper:
        return False
    if earlier.reported or earlier.message_id is None:
        return bool(earlier.reported)
    return bool(received(earlier, work.deliveries(earlier).offers(earlier)).sold_mwh)


def is_outranked(desk: UnitOfWork, book: AssetLedger, period: Period) -> bool:
    """Tell whether an open offer is from before a restore, so that its receiver may hold a later one."""
    return can_send_again(desk, book, period) and period.offer_number < desk.first_offer_number


def send_again(desk: UnitOfWork, book: AssetLedger, period: Period) -> Period:
    """Queue a period's offer again under a new number, with the asset's present gate."""
    return enter(desk, book, period.as_offered()._replace(message_id=None))


def draw_up(
    desk: UnitOfWork,
    book: AssetLedger,
    start: datetime,
    origin: Origin,
    request: CallerInputs,
    as_of: datetime,
) -> Period:
    """Work out a period's offer from what was known at `as_of`. Without data it is `no_data`, or a caller's error."""
    config = book.config
    reader = OfferInputReader(desk.farm(book), desk.market, start, as_of, request)
    try:
        inputs = reader.situation(book.model.enhancement)
    except MissingInputError as missing:
        if origin == "caller":
            raise
        basis, forecast_mwh, warnings = None, None, [missing.message]
    else:
        basis = decide(book.model, start, inputs, loss_stop=is_stopped(book, start))
        forecast_mwh = request.get("forecast_mwh", inputs["forecast_pct"] * (config.capacity_mwh / FULL_PCT))
        warnings = reader.warnings + offer_warnings(basis.get("plugin_offers", {}))
    if config.follows_market and as_of == desk.now:
        last_day = Window.between(as_of - DAY, as_of, 60, as_of)
        warnings += desk.market.feed_warnings + desk.market.zero_wind_warnings(config.area, last_day)
    return unoffered(desk, book, start)._replace(
        status="no_data" if basis is None else "offered",
        origin=origin,
        offer_mwh=0.0 if basis is None else basis["limited_mwh"],
        forecast_mwh=forecast_mwh,
        request=request or None,
        basis=basis,
        warnings=warnings,
        offer_number=1,
    )


def unoffered(work: UnitOfWork, ledger: AssetLedger, start: datetime) -> Period:
    """Return a period that has no offer yet, to hold its trades and its orders in earlier markets."""
    config, markets = ledger.config, ledger.config.markets_of(start)
    return Period(
        asset=ledger.asset.id,
        delivery_start=start,
        **terms_of(config),
        status="offered",
        origin="scheduler" if config.autonomous else "caller",
        offered_at=work.now,
        revision=ledger.asset.revision,
        model_version=ledger.asset.model_version,
        offer_mwh=0.0,
        forecast_mwh=None,
        request=None,
        basis=None,
        warnings=[],
        offer_number=0,
        awaits_market=config.on_paper,
        markets=markets,
        offer_market=markets[-1] if markets else config.last_market,
    )


def terms_of(config: AssetConfig) -> dict[str, Any]:
    """Return the fields by which a period keeps the terms that it is offered on."""
    return {
        "minutes": config.period_minutes,
        "capacity_mwh": config.capacity_mwh,
        "rule": config.settlement,
        "fee_eur_per_mwh": config.imbalance_fee_eur_per_mwh,
        "market_area": config.area if config.follows_market else None,
        "paper_technology": config.technology if config.on_paper else None,
        "limit_price": config.price_floor_eur_per_mwh if config.sends_limit_price else None,
    }


def enter(desk: UnitOfWork, book: AssetLedger, period: Period) -> Period:
    """Put a period in the ledger, keep any offer that it replaces on record, and queue it for the webhook."""
    earlier = book.periods.get(period.delivery_start)
    period = period.carrying(earlier)
    if earlier is not None and earlier.has_offer:
        book.superseded.append(
            Superseded(earlier.asset, earlier.delivery_start, desk.now, "replaced", earlier._asdict())
        )
        book.withdrawn_ids += filter(None, [earlier.message_id])
        period = period._replace(offer_number=earlier.offer_number + 1)
    is_sent = book.config.send_offers and desk.service.has_webhook
    if period.status == "offered" and is_sent and period.markets is None:  # with `markets`, its orders go
        period = period._replace(offer_number=max(period.offer_number, desk.first_offer_number))
        message = _message(book.config, period, desk.now)
        book.messages.append(message)
        period = period._replace(message_id=message.id)
    elif period.origin == "override" and earlier is not None and earlier.message_id is not None:
        unsent = "This override is not sent, so an earlier offer that the receiver holds still stands."
        period = period._replace(warnings=[unsent, *period.warnings])
    book.put(period)
    return period


def _message(config: AssetConfig, period: Period, now: datetime) -> Message:
    gate = config.gate_rule
    closes = None if gate is None else gate.closes(period.delivery_start)
    data = {
        "asset": period.asset,
        "area": period.market_area or config.area,
        "delivery_start": iso(period.delivery_start),
        "delivery_end": iso(period.delivery_end),
        "gate_closes": None if closes is None else iso(closes),
        "offer_mwh": period.offer_mwh,
        "offer_mw": period.offer_mwh * 60 / period.minutes,
        "offer_number": period.offer_number,
        "paper": period.paper_technology is not None,
    }
    if period.limit_price is not None:
        data["limit_price"] = period.limit_price
    return webhook_message("offer.made", data, period, closes, now)


def webhook_message(
    event: str, data: Mapping[str, object], period: Period, closes: datetime | None, now: datetime
) -> Message:
    """Wrap an offer or an order for the outbox. It is tried until its gate, or without one for an hour."""
    body = orjson.dumps({"type": event, "timestamp": iso(now), "data": data}).decode()
    name, start_s = f"msg_{uuid5(NAMESPACE_URL, body).hex}", epoch_s(period.delivery_start)
    return Message(name, "offer", period.asset, body, now, now, closes or now + HOUR, start_s=start_s)


def check_request(config: AssetConfig, start: datetime, request: CallerInputs) -> None:
    check_on_grid(config, start)
    check_energy("forecast_mwh", request.get("forecast_mwh"), config.capacity_mwh)
    check_energy("next_forecast_mwh", request.get("next_forecast_mwh"), config.capacity_mwh)
    for name in request.get("features", {}):
        if name not in config.features:
            raise InvalidInputError(
                f"The asset has no feature {name!r}; it has {', '.join(config.features)}", f"features.{name}"
            )
