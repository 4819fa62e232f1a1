"""The orders of an asset with `markets`: in each market, the target less the position from the others."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from app.assets.asset_config import AssetConfig
from app.assets.offer_limits import OfferLimits
from app.ledger import order_rows, positions
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import (
    check_open,
    check_request,
    draw_up,
    enter,
    terms_of,
    unoffered,
    webhook_message,
)
from app.ledger.order_room import NO_ROOM, UNEVEN_FILLS, room_by_quarters, room_in_doubt
from app.ledger.order_rows import Order, TrackedOrder
from app.ledger.period import CallerInputs, ForecastSource, Origin, Period
from app.ledger.service import UnitOfWork
from app.offer_inputs.reader import MissingInputError, OfferInputReader
from windbid.errors import ConflictError, InvalidInputError
from windbid.market.markets import MarketGates, MarketName, covers, gate_of
from windbid.market.periods import MINUTE, iso
from windbid.market.trades import OrderCurve, position_mwh
from windbid.market.values import Area
from windbid.signals.known_series import FULL_PCT

LEAST_CHANGE_MWH = 0.001  # far below any market's lot
# What the receiver of an order acts on. An order that differs in none of them is not made again.
SENT_FIELDS = ("area", "paper", "portfolio", "gate_closes", "position_mwh", "target_mwh", *OrderCurve._fields)


class DraftOrder(NamedTuple):
    """An order that is worked out but not entered, with its period as that would then stand."""

    period: Period
    order: Order
    is_new_offer: bool  # the period's offer was drawn up again


class _Target(NamedTuple):
    """The position to trade to. It is None if there is no forecast."""

    target_mwh: float | None
    forecast_mwh: float | None
    source: ForecastSource | None
    warnings: list[str]


def order_for_caller(
    work: UnitOfWork,
    ledger: AssetLedger,
    start: datetime | None,
    market: MarketName | None,
    request: CallerInputs,
) -> tuple[Period, Order]:
    """Answer a caller: with the stored order if its inputs and its position are the same, and else with a new one."""
    start, market = choose(work, ledger, start, market)
    check_request(ledger.config, start, request)
    period = work.period(ledger, start)
    standing = newest_orders(work, period).get(market)
    is_repeat = standing is not None and (standing.order.request or {}) == request
    try:
        check_market_open(work, ledger, start, market)
    except ConflictError:
        if period is not None and standing is not None and is_repeat:
            return period, standing.order
        raise
    draft = draw_up_order(work, ledger, start, market, "caller", request)
    if period and standing and is_repeat and not _is_news(work, ledger, draft.order, standing, math.inf):
        return period, standing.order
    return _enter_and_pass_on(work, ledger, draft)


def choose(
    work: UnitOfWork, ledger: AssetLedger, start: datetime | None, market: MarketName | None
) -> tuple[datetime, MarketName]:
    """Fill in what a caller left out: the market that closes next, and its first open period."""
    config, minutes = ledger.config, ledger.config.period_minutes
    if market is not None and market not in config.markets:
        listed = ", ".join(config.markets) or "none"
        raise InvalidInputError(f"market: {market} is not among the asset's markets: {listed}", "market")
    gates = MarketGates(tuple(config.markets), config.gate_minutes or 0)
    if market is None and config.gate_rule is None and len(config.markets) > 1:
        raise InvalidInputError("market: is needed, since the asset has no gates to tell it by", "market")
    market = market or gates.next_to_close(work.now, minutes, start)
    start = start or gates.first_open_in(market, work.now, minutes)
    if not covers(market, start):
        raise InvalidInputError(
            f"market: {market} trades only from 12:00 Danish time, not {iso(start)}", "market"
        )
    return start, market


def check_market_open(work: UnitOfWork, ledger: AssetLedger, start: datetime, market: MarketName) -> None:
    """Refuse an order whose gate has closed. Without gates, an order in a later market closes the earlier ones."""
    gate, period = _gate(ledger.config, market, start), ledger.periods.get(start)
    if gate is not None and work.now >= gate:
        raise ConflictError(f"The {market} gate for {iso(start)} closed at {iso(gate)}", "market")
    check_open(work, ledger, start)
    if period is None:
        return
    listed = ledger.config.markets_of(start) or []
    later = [name for name in listed[listed.index(market) + 1 :] if name in newest_orders(work, period)]
    if gate is None and later:
        raise ConflictError(
            f"{market} has closed for {iso(start)}: the period has an order in {later[0]}", "market"
        )
    check_not_real(work, ledger, period)


def _is_paper(work: UnitOfWork, config: AssetConfig) -> bool:
    """Tell whether the asset's orders are paper. In the exchange's test environment they are, whatever its meter."""
    return config.on_paper or (
        config.nordpool_portfolio is not None and work.service.exchange_environment == "test"
    )


def check_not_real(work: UnitOfWork, ledger: AssetLedger, period: Period) -> None:
    """Refuse a paper order for a period that has a real position."""
    if (
        _is_paper(work, ledger.config)
        and positions.real_area(period, positions.held_orders(work.orders(period), None))[0]
    ):
        start = iso(period.delivery_start)
        raise ConflictError(
            f"The period {start} has a real position, which stands while the asset orders on paper", "asset"
        )


def order_due_markets(work: UnitOfWork, ledger: AssetLedger, *, again: bool) -> None:
    """Order in the markets whose gates the last cycle had in reach. With `again`, also renew all open orders."""
    due = dict.fromkeys(_in_reach(work, ledger))
    for market in {market for _, market in due}:
        starts = [start for start, each in due if each == market]
        work.load(starts[0], starts[-1] + MINUTE)
        work.load_orders(starts[0], starts[-1])
    if again:
        due |= dict.fromkeys(
            _open(work, ledger, order_rows.open_starts(work.connection, ledger.asset.id, work.now))
        )
    _renew(work, ledger, due)


def renew_orders(work: UnitOfWork, ledger: AssetLedger, starts: Iterable[datetime]) -> None:
    """Work out these periods' open orders again, as their position or their target has changed."""
    if ledger.config.markets:
        _renew(work, ledger, _open(work, ledger, starts))


def _in_reach(work: UnitOfWork, ledger: AssetLedger) -> Iterator[tuple[datetime, MarketName]]:
    config, gates, cycled_at = ledger.config, ledger.config.gate_rule, ledger.asset.cycled_at
    if not ledger.bids or not isinstance(gates, MarketGates) or not (ledger.asset.booked_until and cycled_at):
        return
    now = work.service.clock()  # a gate may have closed while the asset caught up
    for market in config.markets:
        start = gates.first_open_in(market, now, config.period_minutes)
        last_gate = cycled_at + work.service.config.schedule.reach(MarketGates((market,)))
        while gate_of(market, start, gates.gate_minutes) <= last_gate:
            yield start, market
            start += config.period_minutes * MINUTE


def _open(
    work: UnitOfWork, ledger: AssetLedger, starts: Iterable[datetime]
) -> list[tuple[datetime, MarketName]]:
    if starts := sorted(starts):
        work.load(starts[0], starts[-1] + MINUTE)
        work.load_orders(starts[0], starts[-1])
    return [
        (start, market)
        for start in starts
        for market, tracked in newest_orders(work, ledger.periods.get(start)).items()
        if market in ledger.config.markets and tracked.order.gate_closes is not None
    ]


def _renew(work: UnitOfWork, ledger: AssetLedger, due: Iterable[tuple[datetime, MarketName]]) -> None:
    """Make each order that is missing or out of date. One that a caller passes on by hand is the caller's to renew."""
    config = ledger.config
    for start, market in sorted(
        due, key=lambda pair: (pair[0], (config.markets_of(pair[0]) or []).index(pair[1]))
    ):
        standing = newest_orders(work, ledger.periods.get(start)).get(market)
        is_callers = standing is not None and (
            standing.order.origin == "caller" or bool(standing.order.request)
        )
        if standing is not None and is_callers and standing.state is None and not _sends(work, ledger):
            continue
        with suppress(
            ConflictError, MissingInputError
        ):  # it has closed, or the caller's order stands as it was
            check_market_open(work, ledger, start, market)
            request = {} if standing is None else standing.order.request or {}
            draft = draw_up_order(
                work, ledger, start, market, "caller" if is_callers else "scheduler", request
            )
            if standing is None or _is_news(work, ledger, draft.order, standing):
                _enter_and_pass_on(work, ledger, draft)


def _enter_and_pass_on(work: UnitOfWork, ledger: AssetLedger, draft: DraftOrder) -> tuple[Period, Order]:
    """Enter an order, and renew the period's orders in later markets, which rest on the one that it replaces."""
    period, order = enter_order(work, ledger, draft)
    listed, standing = period.markets or [], newest_orders(work, period)
    if order.gate_closes is not None:
        later = [market for market in listed[listed.index(order.market) + 1 :] if market in standing]
        _renew(work, ledger, [(order.delivery_start, market) for market in later])
    return period, order


def newest_orders(work: UnitOfWork, period: Period | None) -> dict[MarketName, TrackedOrder]:
    return {} if period is None else {each.order.market: each for each in work.orders(period)}


def draw_up_order(
    work: UnitOfWork,
    ledger: AssetLedger,
    start: datetime,
    market: MarketName,
    origin: Origin,
    request: CallerInputs,
) -> DraftOrder:
    """Work out an order from what is known now. With nothing to go on, only a caller is refused."""
    config, earlier = ledger.config, ledger.periods.get(start)
    is_overridden = earlier is not None and earlier.origin == "override"
    is_last = market == (config.markets_of(start) or [market])[-1]
    is_new_offer = is_last or (earlier is not None and earlier.has_offer and _has_old_terms(config, earlier))
    if is_new_offer:
        own_origin: Origin = "override" if is_overridden else origin if is_last else "scheduler"
        period = draw_up(work, ledger, start, own_origin, request, work.now).carrying(earlier)
        if earlier is not None and is_overridden:
            period = period._replace(status="offered", offer_mwh=earlier.offer_mwh)
    elif earlier is not None and earlier.has_offer:
        period = earlier
    else:
        period = unoffered(work, ledger, start).carrying(earlier)
    if is_last or is_overridden:
        source = None if period.basis is None else period.basis["situation"]["forecast_source"]
        target_mwh = period.offer_mwh if period.status == "offered" else None
        target = _Target(target_mwh, period.forecast_mwh, source, period.warnings)
    else:
        target = _forecast_target(work, ledger, start, market, origin, request)
    order = _to_target(work, ledger, period, market, "override" if is_overridden else origin, request, target)
    if (is_last or is_overridden) and target.target_mwh is not None:
        order = order._replace(offer_number=period.offer_number)
    if not period.has_offer:
        period = period._replace(
            offer_mwh=order.target_mwh, forecast_mwh=order.forecast_mwh, warnings=order.warnings
        )
    return DraftOrder(period, order, is_new_offer)


def _has_old_terms(config: AssetConfig, period: Period) -> bool:
    offered = period.as_offered()
    return period.markets != config.markets_of(period.delivery_start) or any(
        getattr(offered, name) != term for name, term in terms_of(config).items()
    )


def _forecast_target(
    work: UnitOfWork,
    ledger: AssetLedger,
    start: datetime,
    market: MarketName,
    origin: Origin,
    request: CallerInputs,
) -> _Target:
    reader = OfferInputReader(work.farm(ledger), work.market, start, work.now, request, market)
    try:
        source, forecast_pct, _ = reader.forecast(ledger.model.enhancement)
    except MissingInputError as missing:
        if origin == "caller":
            raise
        return _Target(None, None, None, [missing.message])
    forecast_mwh = request.get("forecast_mwh", forecast_pct * (ledger.config.capacity_mwh / FULL_PCT))
    return _Target(
        limited_forecast_mwh(ledger.config, start, forecast_mwh), forecast_mwh, source, reader.warnings
    )


def limited_forecast_mwh(config: AssetConfig, start: datetime, forecast_mwh: float) -> float:
    """Return the target in a period's earlier markets: the forecast, within the limits."""
    limits = OfferLimits.of(config, start, forecast_mwh)
    return limits.apply(limits.forecast_mwh)[0]


def _to_target(
    work: UnitOfWork,
    ledger: AssetLedger,
    period: Period,
    market: MarketName,
    origin: Origin,
    request: CallerInputs,
    target: _Target,
) -> Order:
    config, start, orders = ledger.config, period.delivery_start, work.orders(period)
    if paper := _is_paper(work, config):  # so that it rests on paper trades alone
        period = period._replace(paper_technology=config.technology)
    closing = positions.in_closing_order(period)
    # A later market's order gives way to this one, unless the asset has dropped that market.
    giving_way = {*closing[closing.index(market) :]} & {*(period.markets or ())}
    before = [name for name in closing if name not in giving_way]
    all_held = positions.held_orders(orders, work.now)
    held = {name: each for name, each in all_held.items() if name in before}
    area, portfolio = _destination(config, market, orders, positions.real_area(period, held)[1], paper=paper)
    stored = positions.stored_prices(work.market, period, period.market_area and area, held)
    prices = positions.known_prices(period._replace(request=request), stored, all_held)
    rests_on = [trade for trade in period.standing_trades if trade.market != market]
    rests_on += positions.assumed_trades(period, held, prices)
    position, warnings = position_mwh(rests_on), list(target.warnings)
    day_ahead_price = None if market == "day_ahead" else stored.get("day_ahead", prices.get("day_ahead"))

    room_mwh, doubts = room_in_doubt(work, config, period, held, before, rests_on, area, paper=paper)
    warnings += doubts
    if (
        market != "day_ahead"
        and day_ahead_price is None
        and config.max_intraday_spread_eur_per_mwh is not None
    ):
        fault = "The day-ahead price is not known, so no correction can be kept within its spread"
        if origin == "caller":
            raise MissingInputError(f"{fault}; give forward_price", "forward_price")
        room_mwh = NO_ROOM
        warnings.append(f"{fault}, and none is made.")
    target_mwh = position if target.target_mwh is None else target.target_mwh
    curve = curve_of(config, target_mwh, position, day_ahead_price, room_mwh)
    if narrower_mwh := room_by_quarters(config, period, position, curve, room_mwh):
        room_mwh, curve = narrower_mwh, curve_of(config, target_mwh, position, day_ahead_price, narrower_mwh)
        warnings.append(UNEVEN_FILLS)
    number = max((each.order.order_number for each in orders if each.order.market == market), default=0) + 1
    return Order(
        asset=period.asset,
        delivery_start=start,
        market=market,
        order_number=max(number, work.first_offer_number),
        made_at=work.now,
        gate_closes=_gate(config, market, start),
        origin=origin,
        revision=ledger.asset.revision,
        area=area,
        paper=paper,
        portfolio=portfolio,
        environment=work.service.exchange_environment if portfolio or config.nordpool_portfolio else None,
        position_mwh=position,
        target_mwh=target_mwh,
        **curve._asdict(),
        forecast_mwh=target.forecast_mwh,
        forecast_source=target.source,
        offer_number=None,
        day_ahead_price=day_ahead_price,
        rests_on=[list(trade) for trade in rests_on],
        room_mwh=None if room_mwh is None else list(room_mwh),
        request=request or None,
        warnings=warnings,
    )


def _destination(
    config: AssetConfig,
    market: MarketName,
    orders: Sequence[TrackedOrder],
    real_area: Area | None,
    *,
    paper: bool,
) -> tuple[Area, str | None]:
    """Return an order's area, and its portfolio if it goes to the exchange.

    It follows an earlier order in its market that may have arrived. Sent another way, it would replace nothing.
    A position is corrected in the portfolio that holds it.
    """
    area, is_placed = real_area or config.area, market != "continuous" and not config.on_paper
    for tracked in reversed(orders):
        earlier = tracked.order
        if (
            earlier.market == market
            and earlier.paper == paper
            and is_placed
            and tracked.may_have_arrived(None)
        ):
            return area if earlier.portfolio is None else earlier.area, earlier.portfolio
    if not is_placed or config.nordpool_portfolio is None:
        return area, None
    traded_in = (
        each.order.portfolio for each in orders if each.order.paper == paper and each.may_have_arrived(None)
    )
    return area, next(filter(None, traded_in), config.nordpool_portfolio)


def curve_of(
    config: AssetConfig,
    target_mwh: float,
    position: float,
    day_ahead_price: float | None,
    room_mwh: Iterable[float] | None,
) -> OrderCurve:
    """Return what an order trades at each price. Nothing else goes in, so `windbid verify` can repeat it."""
    floor, spread = config.price_floor_eur_per_mwh, config.max_intraday_spread_eur_per_mwh
    curve = OrderCurve.to_target(target_mwh, position, floor, day_ahead_price, spread)
    return curve if room_mwh is None else curve.within(*room_mwh)


def _gate(config: AssetConfig, market: MarketName, start: datetime) -> datetime | None:
    return None if config.gate_rule is None else gate_of(market, start, config.gate_minutes or 0)


def _sends(work: UnitOfWork, ledger: AssetLedger) -> bool:
    return ledger.config.send_offers and work.service.has_webhook


def _is_news(
    work: UnitOfWork,
    ledger: AssetLedger,
    order: Order,
    standing: TrackedOrder,
    least_change_mwh: float = LEAST_CHANGE_MWH,
) -> bool:
    """Tell whether to replace the standing order. A target that has only drifted must have moved that far."""
    earlier = standing.order
    if order.forecast_mwh is None and order.origin != "override" and earlier.forecast_mwh is not None:
        return False  # an order from a forecast goes before one from nothing
    has_drifted = order.revision == earlier.revision and order.origin != "override"
    if has_drifted and abs(order.target_mwh - earlier.target_mwh) < least_change_mwh:
        volume_mwh = order.volume_mwh if order.room_mwh != earlier.room_mwh else earlier.volume_mwh
        order = order._replace(target_mwh=earlier.target_mwh, volume_mwh=volume_mwh)
    has_new_way = _sends(work, ledger) if standing.state is None else not ledger.config.send_offers
    return (
        (has_new_way and order.portfolio is None)
        or standing.has_expired(work.now)
        or earlier.order_number < work.first_offer_number
        or (order.origin == "override") != (earlier.origin == "override")
        or (order.offer_number is None) != (earlier.offer_number is None)
        or any(getattr(order, name) != getattr(earlier, name) for name in SENT_FIELDS)
    )


def enter_order(work: UnitOfWork, ledger: AssetLedger, draft: DraftOrder) -> tuple[Period, Order]:
    """Put an order and its period in the ledger, and queue the order for the webhook in place of the last."""
    period, order, is_new_offer = draft
    if is_new_offer:
        period = enter(work, ledger, period)
        order = order._replace(offer_number=order.offer_number and period.offer_number)
    else:
        ledger.put(period)
    tracked = TrackedOrder(order)
    if (standing := newest_orders(work, period).get(order.market)) is not None:
        ledger.withdrawn_ids += filter(None, [standing.order.message_id])
    if order.portfolio is not None:
        tracked = TrackedOrder(order, "pending", deadline=order.gate_closes)
    elif _sends(work, ledger):
        message = webhook_message(
            "order.made", order_data(order, period.delivery_end), period, order.gate_closes, work.now
        )
        ledger.messages.append(message)
        order = order._replace(message_id=message.id)
        tracked = TrackedOrder(order, "pending", deadline=message.deadline)
    ledger.orders.append(order)
    work.period_orders.add(period, tracked)
    return period, order


def order_data(order: Order, delivery_end: datetime) -> dict[str, object]:
    """Return an order as its receiver gets it."""
    data: dict[str, object] = {
        "asset": order.asset,
        "area": order.area,
        "market": order.market,
        "delivery_start": iso(order.delivery_start),
        "delivery_end": iso(delivery_end),
        "gate_closes": order.gate_closes and iso(order.gate_closes),
        "order_number": order.order_number,
        "position_mwh": order.position_mwh,
        "target_mwh": order.target_mwh,
        "volume_mwh": order.volume_mwh,
        "limit_price": order.limit_price,
        "volume_below_limit_mwh": order.volume_below_limit_mwh,
        "paper": order.paper,
    }
    if order.max_buy_price is not None:
        data |= {"max_buy_price": order.max_buy_price, "min_sell_price": order.min_sell_price}
    return data
