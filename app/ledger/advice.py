"""Advising assets with a price floor to run or stop, quarter by quarter, and telling their receivers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from uuid import uuid4

import numpy as np
import orjson

from app import tables
from app.delivery.outbox import Message
from app.ledger import advice_rows, period_rows, trade_rows
from app.ledger.advice_rows import QUARTER_S, UNQUEUED, AdviceRow
from app.ledger.asset_ledger import AssetLedger
from app.ledger.period import Period
from app.ledger.positions import known_prices
from app.ledger.sales import Deliveries
from app.ledger.service import UnitOfWork
from app.ledger.trade_rows import TradeRow
from app.writes import Write, saving, write
from windbid.market.activation import QUARTER_MINUTES, Activation
from windbid.market.floor import Advice, advise
from windbid.market.markets import MARKETS, MarketName
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, from_epoch_s, iso, period_starts
from windbid.market.series import Window
from windbid.market.trades import Trade, mean_price
from windbid.market.values import Area

QUARTER = QUARTER_MINUTES * MINUTE
AHEAD = 2 * DAY  # no day-ahead price is known for a later quarter
NO_FLOOR = Advice("run", None, "The asset is no longer advised.")

Outlined = dict[int, Advice]  # by the quarter's start in seconds


def give_advice(desk: UnitOfWork, books: Sequence[AssetLedger]) -> None:
    """Advise on each quarter that has yet to begin and has a price, and send what the next cycle is too late for."""
    running = floor_to(desk.now, QUARTER_MINUTES)
    stored: dict[str, dict[int, AdviceRow]] = {ledger.asset.id: {} for ledger in books}
    for given in advice_rows.between(desk.connection, list(stored), running, running + AHEAD):
        stored[given.asset][given.start_s] = given
    outline = cache(partial(_outline, desk))
    in_markets = [ledger.asset.id for ledger in books if ledger.config.markets]
    reported: dict[str, list[TradeRow]] = defaultdict(list)
    for trade in (
        trade_rows.overlapping(desk.connection, in_markets, running, running + AHEAD) if in_markets else ()
    ):
        reported[trade.asset].append(trade)
    writes: list[Write] = []
    for ledger in books:
        config, before = ledger.config, stored[ledger.asset.id]
        floor = config.price_floor_eur_per_mwh
        if floor is None or ledger.asset.archived:
            due = {}
        elif config.follows_market:
            due = outline(
                config.area,
                config.period_minutes,
                floor,
                tuple(config.markets),
                tuple(each for each in reported[ledger.asset.id] if each.paper == config.on_paper),
                stop_on_imbalance=config.stop_on_imbalance,
            )
        else:
            due = _outline_on_offers(desk, ledger, floor, running)
        if due and (begun := before.get(epoch_s(running))) is not None:  # still worth sending after downtime
            due = {begun.start_s: Advice(begun.action, begun.price, begun.reason, begun.warning)} | due
        writes += _changes(desk, ledger, before, due | _withdrawn(desk, ledger, before, due))
        if _may_have_auction_news(desk, ledger, before, due):
            _note_auction_prices(desk, ledger)
    write(desk.connection, writes)


def advise_on_offer(desk: UnitOfWork, book: AssetLedger, period: Period) -> None:
    """Advise an asset that does not follow the market, on the day-ahead price that came with its offer."""
    config = book.config
    if config.price_floor_eur_per_mwh is None or config.follows_market:
        return
    first = floor_to(period.delivery_start, QUARTER_MINUTES)
    due = _on_offer(desk, period, config.price_floor_eur_per_mwh)
    stored = advice_rows.between(desk.connection, [book.asset.id], first - QUARTER, period.delivery_end)
    before = {given.start_s: given for given in stored}
    write(desk.connection, list(_changes(desk, book, before, due)))


def _on_offer(work: UnitOfWork, period: Period, floor: float) -> Outlined:
    first = floor_to(period.delivery_start, QUARTER_MINUTES)
    starts_s = map(epoch_s, period_starts(first, period.delivery_end, QUARTER_MINUTES))
    newest = {each.order.market: each.order for each in work.orders(period)}
    prices = known_prices(period, {}, newest) if period.markets is not None else {}
    day_ahead_price = prices.get("day_ahead", (period.request or {}).get("forward_price"))
    return dict.fromkeys(starts_s, advise(floor, day_ahead_price, last_cleared=_last_cleared(prices)))


def _last_cleared(prices: Mapping[MarketName, float]) -> tuple[str, float] | None:
    return next(((market, prices[market]) for market in reversed(MARKETS) if market in prices), None)


def _cleared_by_quarter(
    work: UnitOfWork, area: Area, periods: Window, markets: Sequence[MarketName], reported: Sequence[TradeRow]
) -> dict[int, dict[MarketName, float]]:
    """Return the prices of the listed markets that have cleared, by quarter. An asset's own trades go first."""
    cleared: dict[int, dict[MarketName, float]] = defaultdict(dict)
    starts_s = periods.in_steps_of(QUARTER_MINUTES).starts_s
    for market in markets:
        prices = np.repeat(
            work.market.cleared_prices(area, periods)[market], periods.minutes // QUARTER_MINUTES
        )
        for row in np.flatnonzero(~np.isnan(prices)):
            cleared[starts_s.item(row)][market] = prices.item(row)
    own: dict[tuple[int, MarketName], list[Trade]] = defaultdict(list)
    for each in reported:
        first = floor_to(each.delivery_start, QUARTER_MINUTES)
        for start in () if each.cancelled else period_starts(first, each.delivery_end, QUARTER_MINUTES):
            own[epoch_s(start), each.market].append(Trade(each.market, each.volume_mwh, each.price))
    for (start_s, market), trades in own.items():
        if (price := mean_price(trades)) is not None:
            cleared[start_s][market] = price
    return cleared


def _outline_on_offers(work: UnitOfWork, ledger: AssetLedger, floor: float, running: datetime) -> Outlined:
    periods = period_rows.page(work.connection, ledger.asset.id, running - HOUR, running + AHEAD)
    work.period_orders.load_for(periods)
    return {
        start_s: given
        for period in periods
        for start_s, given in _on_offer(work, period, floor).items()
        if epoch_s(running) < start_s < epoch_s(running + AHEAD)
    }


def _last_chance(work: UnitOfWork) -> datetime:
    """Return the start of the last quarter that no later cycle can advise on in time."""
    schedule = work.service.config.schedule
    return schedule.last_slot(work.now) + schedule.interval


def _outline(
    work: UnitOfWork,
    area: Area,
    period_minutes: int,
    floor: float,
    markets: Sequence[MarketName],
    reported: Sequence[TradeRow],
    *,
    stop_on_imbalance: bool,
) -> Outlined:
    """Without `stop_on_imbalance` a longer period is judged whole, as its offer is."""
    minutes = QUARTER_MINUTES if stop_on_imbalance else max(period_minutes, QUARTER_MINUTES)
    periods = Window.between(work.now, work.now + AHEAD - QUARTER, minutes, work.now)
    quarters = periods.in_steps_of(QUARTER_MINUTES)
    forward = np.repeat(
        work.market.penalties(area, "single_price", periods).forward, minutes // QUARTER_MINUTES
    )
    activations = work.market.activations(area, quarters) if stop_on_imbalance else None
    cleared = _cleared_by_quarter(work, area, periods, markets, reported)
    now_s, last_chance_s, outlined = work.now.timestamp(), epoch_s(_last_chance(work)), {}
    for row, (start_s, price) in enumerate(zip(quarters.starts_s.tolist(), forward.tolist(), strict=True)):
        is_last_chance = start_s <= last_chance_s
        if start_s > now_s and (is_last_chance or not math.isnan(price) or start_s in cleared):
            activation = activations and Activation.of(activations.mw.item(row), activations.price.item(row))
            outlined[start_s] = advise(
                floor,
                None if math.isnan(price) else price,
                activation or None,
                stop_on_imbalance=stop_on_imbalance and (is_last_chance or activation is not None),
                last_cleared=_last_cleared(cleared.get(start_s, {})),
            )
    return outlined


def _withdrawn(
    work: UnitOfWork, ledger: AssetLedger, before: dict[int, AdviceRow], due: Outlined
) -> Outlined:
    """Drop the advice that no longer has a ground. Where the receiver was told of it, it is told to run."""
    left = [
        given for start_s, given in before.items() if start_s > work.now.timestamp() and start_s not in due
    ]
    if unsent_s := [given.start_s for given in left if given.sent_action is None]:
        advice_rows.forget(work.connection, ledger.asset.id, unsent_s)
    return {given.start_s: NO_FLOOR for given in left if given.sent_action is not None}


def _changes(
    work: UnitOfWork, ledger: AssetLedger, before: dict[int, AdviceRow], due: Outlined
) -> Iterator[Write]:
    """Send each stop, since advice lapses with its quarter, and each run that follows a stop or replaces one."""
    is_sent = ledger.config.send_offers and work.service.has_webhook
    # No cycle comes back for an asset that does not follow the market.
    send_until_s = epoch_s(_last_chance(work)) if ledger.config.follows_market else math.inf
    after = dict(before)
    sent_on_paper = advice_rows.sent_on_paper(work.connection, before.values()) if is_sent else set()
    for start_s, (action, price, reason, warning) in sorted(due.items()):
        old, previous = before.get(start_s), after.get(start_s - QUARTER_S)
        given = old or AdviceRow(ledger.asset.id, start_s, action, price, reason, warning, work.now)
        if (given.action, given.price, given.reason, given.warning) != (action, price, reason, warning):
            given = given._replace(
                action=action, price=price, reason=reason, warning=warning, given_at=work.now
            )
        if given.sent_action is not None:
            is_news = action != given.sent_action or given.advice_number < work.first_offer_number
        else:
            is_news = start_s <= send_until_s and "stop" in {action, previous and previous.action}
        if action == "stop" and start_s in sent_on_paper:
            is_news = is_news or not _is_on_paper(work, ledger, start_s)
        if is_sent and is_news:
            may_be_paper = (
                given.sent_action is None or start_s in sent_on_paper
            )  # paper takes no real stop back
            given = _sent(work, ledger, given, paper=may_be_paper and _is_on_paper(work, ledger, start_s))
        elif given.sent_action is None:
            given = given._replace(message_id=UNQUEUED if is_sent and action == "stop" else None)
        after[start_s] = given
        yield from saving(tables.advice, old, after[start_s])


def is_paper_quarter(start: datetime, periods: Iterable[Period], *, asset_on_paper: bool) -> bool:
    """Tell whether a quarter is traded on paper: by the terms that its periods stand on, or else as its asset is."""
    own = [each for each in periods if each.delivery_start < start + QUARTER and start < each.delivery_end]
    return all(period.on_paper for period in own) if own else asset_on_paper


def _is_on_paper(work: UnitOfWork, ledger: AssetLedger, start_s: int) -> bool:
    start, minutes = from_epoch_s(start_s), ledger.config.period_minutes
    work.load(floor_to(start, minutes), start + QUARTER)
    found = map(ledger.periods.get, period_starts(floor_to(start, minutes), start + QUARTER, minutes))
    periods = map(work.on_held_terms, filter(None, found))
    return is_paper_quarter(start, periods, asset_on_paper=ledger.config.on_paper)


def _sent(work: UnitOfWork, ledger: AssetLedger, given: AdviceRow, *, paper: bool) -> AdviceRow:
    config = ledger.config
    number, start = max(given.advice_number + 1, work.first_offer_number), from_epoch_s(given.start_s)
    data = {
        "asset": given.asset,
        "area": config.area,
        "start": iso(start),
        "end": iso(start + QUARTER),
        "action": given.action,
        "price": given.price,
        "reason": given.reason,
        "warning": given.warning,
        "advice_number": number,
        "paper": paper,
    }
    body = orjson.dumps({"type": "advice.given", "timestamp": iso(work.now), "data": data}).decode()
    message = Message(f"msg_{uuid4().hex}", "advice", given.asset, body, work.now, work.now, start + QUARTER)
    ledger.messages.append(message)
    ledger.withdrawn_ids += filter(None, [given.message_id])
    return given._replace(sent_action=given.action, message_id=message.id, advice_number=number)


def _may_have_auction_news(
    work: UnitOfWork, ledger: AssetLedger, before: dict[int, AdviceRow], due: Outlined
) -> bool:
    """Take new quarters to advise on for new prices. A limit order can outlive its asset's floor or gate."""
    if ledger.config.gate == "day_ahead" and not ledger.config.markets:
        return not due or not due.keys() <= before.keys()
    return ledger.asset.closed_until is not None and ledger.asset.closed_until > work.now


def _note_auction_prices(work: UnitOfWork, ledger: AssetLedger) -> None:
    """Give each held limit order its own auction's price as soon as that is out, so that what was sold shows."""
    config = ledger.config
    window = Window.between(work.now, work.now + AHEAD, config.period_minutes, work.now)
    work.load(window.first, window.end)
    closed = [
        period
        for start, period in ledger.periods.items()
        if period.auction_price is None
        and (
            period.limit_price is not None or period.offer_number > 1
        )  # an earlier offer may have had a limit
        and period.settled_at is None
        and period.markets is None
        and window.first <= start < window.end
        and ledger.has_closed(start, work.now)
    ]
    deliveries = Deliveries(work.connection, closed)
    for period in closed:
        held = deliveries.on_held_terms(period)
        if held.limit_price is not None and held.market_area is not None:
            prices = work.market.penalties(held.market_area, held.rule, window).forward
            price = prices.item(window.position(period.delivery_start))
            ledger.put(period._replace(auction_price=None if math.isnan(price) else price))
