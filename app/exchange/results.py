"""Bringing an auction's final trades and prices into the ledger, and checking the ledger against the exchange."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, stored_config
from app.cycle.runner import batches
from app.exchange import curve_rows
from app.exchange.curve_rows import AuctionResult, CurveKey, CurveRow, CurveShares
from app.exchange.member import CurveTurn, ExchangeMember, own_order
from app.exchange.portfolio_curves import QUARTER, delivery_of, no_shares, orders_by_quarter
from app.ledger import order_rows, restores, trade_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.orders import renew_orders
from app.ledger.positions import ORDERED_WITHIN
from app.ledger.service import UnitOfWork
from app.ledger.settlement import advance, apply_loss_limit
from app.ledger.trades import NewTrade, record_trades
from windbid.errors import ConflictError, InvalidInputError
from windbid.history import coordination, market_values
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.curves import shared_fill
from windbid.market.markets import MarketName
from windbid.market.periods import DAY, HOUR, MINUTE, floor_to, iso, period_starts
from windbid.market.trades import exact_mwh
from windbid.market.values import AREAS, INTRADAY_PRICE, MarketValue
from windbid.sources.nordpool import Auction, Contract, ExchangeError, Fill, ListedOrder

ACTOR = "nordpool"
RESULTS_AFTER: Mapping[MarketName, int] = {"day_ahead": 45, "ida1": 20, "ida2": 20, "ida3": 20}  # minutes
POLL_EVERY = MINUTE
RECONCILED_SPAN = 7 * DAY  # the exchange may keep no older results
RECONCILE_RETRY = 10 * MINUTE
TOLERANCE_MWH, TOLERANCE_EUR = 1e-6, 0.005


def results_due_at(key: CurveKey) -> datetime:
    return key.gate_closes + RESULTS_AFTER[key.market] * MINUTE


def collect_results(member: ExchangeMember, *, thorough: bool = False) -> None:
    """Ask for the results that are awaited. Without `thorough`, ask slowly, and not long before they are due."""
    now = member.service.clock()
    with member.service.database.read() as connection:
        awaited = curve_rows.awaiting_results(connection, now)
    for row in reversed(awaited):  # the newest matter most to the next order
        is_resting = row.retry_at is not None and row.retry_at - 2 * POLL_EVERY < now < row.retry_at
        is_due = thorough or (not is_resting and now >= results_due_at(row.key) - 10 * MINUTE)
        if row.environment == member.environment and is_due and not member.is_told_to_wait():
            done = member.in_turn(row.key, collect)
            if done is not None and done.closed_at is None and "no answer" in (done.fault or ""):
                return  # more silence would only keep the orders waiting


def collect(turn: CurveTurn) -> None:
    """Book one auction's result, if it is final. Every step can be repeated."""
    clock = turn.member.service.clock
    if turn.row.result is None:
        auction = turn.auction()
        result = "cancelled" if auction.state == "Cancelled" else _book(turn, auction)
        if result is None:
            turn.note(retry_at=clock() + POLL_EVERY)
            return
        turn.note(result=result, unconfirmed=None)
    for ids in batches(_assets_of(turn)):
        with turn.member.service.desk() as work:
            work.lock(ids)
            for ledger in work.books.values():
                _follow_up(work, ledger, turn.row.key)
        turn.note()
    turn.note(closed_at=clock(), retry_at=None, **({"fault": None} if turn.row.result == "traded" else {}))


def _book(turn: CurveTurn, auction: Auction) -> AuctionResult | None:
    """Share the fills out and record them. Return None while anything is not final."""
    key, client = turn.row.key, turn.member.client
    if auction.state != "ResultsPublished":
        return None
    try:
        listed, fills, prices = turn.orders(auction), client.fills(auction.id), client.prices(auction.id)
    except ExchangeError as error:
        if error.status == 404:  # not published yet
            return None
        raise
    order, own = own_order(listed), _own_fills(key, listed, fills)
    request = turn.request_behind(order)
    is_placed = order is not None and bool(order.curves)
    known = request.shares if request is not None else turn.row.unconfirmed or turn.row.standing
    shares = CurveShares(*known) if is_placed and known else no_shares(key)
    with turn.member.service.database.snapshot() as connection:
        orders = orders_by_quarter(connection, key, shares)
    filled = _by_quarter(own)
    clearing = {start: prices.get((key.area, (start, start + QUARTER))) for start in orders} | {
        start: price for start, (_, price) in filled.items()
    }
    if not all(fill.is_final for fill in own) or None in clearing.values():
        return None
    _store_prices(turn, prices)
    turn.note(standing=list(shares), order_id=order and order.id)
    configs, trades, unasked_mwh = _configs(turn, shares), defaultdict(list), 0.0
    for start, price in sorted(clearing.items()):
        asked = orders.get(start, {})
        volumes_mw, left_mw = shared_fill(
            list(asked.values()), price or 0.0, filled.get(start, (0.0, 0.0))[0]
        )
        by_asset = dict(zip(asked, volumes_mw, strict=True))
        for asset_id, share in _capacity_shares(configs).items() if left_mw else ():
            by_asset[asset_id] = by_asset.get(asset_id, 0.0) + share * left_mw
        unasked_mwh += abs(left_mw) * (QUARTER / HOUR)
        for asset_id, volume_mw in by_asset.items():
            if volume_mwh := exact_mwh(volume_mw * (QUARTER / HOUR)):
                period_start = floor_to(start, configs[asset_id].period_minutes)
                trades[asset_id].append(_trade(key, start, period_start, volume_mwh, price))
    _record(turn, configs, trades)
    if unasked_mwh:
        turn.note(
            caution=f"The exchange traded {unasked_mwh:g} MWh that no order on record asked for, as after a restore or "
            "an edit by hand. It is booked to the assets by their capacity: check their trades."
        )
    turn.note(difference=_difference(turn, own))
    return "traded" if is_placed or own else "not_placed"


def _own_fills(key: CurveKey, listed: Sequence[ListedOrder], fills: Sequence[Fill]) -> list[Fill]:
    """Keep the fills of our order, and with it those of no order at all, such as a rounding residual."""
    order = own_order(list(listed))
    others = {each.id for each in listed if each is not order}
    in_portfolio = [fill for fill in fills if (fill.portfolio, fill.area) == (key.portfolio, key.area)]
    return [fill for fill in in_portfolio if order is not None and fill.order_id not in others]


def _by_quarter(fills: Sequence[Fill]) -> dict[datetime, tuple[float, float]]:
    """Return each quarter's net volume in MW, and the price that gives its money."""
    in_quarter = defaultdict(list)
    for fill in fills:
        for start in period_starts(*fill.delivery, QUARTER_MINUTES):
            in_quarter[start].append(fill)
    found = {}
    for start, own in in_quarter.items():
        volume_mw, prices = round(sum(fill.volume_mw for fill in own), 9), {fill.price for fill in own}
        has_mean = len(prices) > 1 and volume_mw != 0
        found[start] = (
            volume_mw,
            sum(f.volume_mw * f.price for f in own) / volume_mw if has_mean else min(prices),
        )
    return found


def _configs(turn: CurveTurn, shares: CurveShares) -> dict[str, AssetConfig]:
    """Return the assets that have a share in the curve, or if none is on record those of the portfolio."""
    key = turn.row.key
    with turn.member.service.database.read() as connection:
        ids = sorted(shares.numbers) or [
            asset_id
            for asset_id, config in fleet.exchange_configs(connection).items()
            if (config["nordpool_portfolio"], config["area"], config["production"])
            == (key.portfolio, key.area, "metered")
            and key.market in config["markets"]
        ]
        return {
            asset.id: stored_config(asset.config)
            for some in fleet.chunks(ids)
            for asset in asset_rows.page(connection, only=some)
        }


def _capacity_shares(configs: Mapping[str, AssetConfig]) -> dict[str, float]:
    total_mw = sum(config.capacity_mw for config in configs.values())
    return {asset_id: config.capacity_mw / total_mw for asset_id, config in configs.items()}


def _id_prefix(key: CurveKey) -> str:
    return f"nordpool-{key.environment}-{key.area}-{key.market}-"


def _trade(
    key: CurveKey, quarter: datetime, start: datetime, volume_mwh: float, price: float | None
) -> NewTrade:
    trade_id = _id_prefix(key) + iso(quarter)
    return NewTrade(trade_id, start, key.market, volume_mwh, price, None, key.environment == "test", key.area)


def _record(
    turn: CurveTurn, configs: Mapping[str, AssetConfig], trades: Mapping[str, list[NewTrade]]
) -> None:
    """Record each asset's trades. Where a restore has left the market in doubt, also record that none filled."""
    key, service = turn.row.key, turn.member.service
    with service.database.read() as connection:
        restored = restores.read(connection)
    is_lost = any(each.made_at < key.gate_closes <= each.restored_at + ORDERED_WITHIN for each in restored)
    first, end = delivery_of(key)
    nothing = _trade(key, first, first, 0.0, None)._replace(
        id=f"{_id_prefix(key)}{iso(first)}-rest", delivery_end=end
    )
    for ids in batches(sorted(configs if is_lost else trades)):
        with service.desk() as work:
            work.lock(ids)
            for asset_id, ledger in work.books.items():
                own = [
                    *trades.get(asset_id, ()),
                    *([nothing] if is_lost and not ledger.asset.archived else ()),
                ]
                try:
                    record_trades(work, ledger, own, ACTOR, correction=True)
                except InvalidInputError as error:
                    raise ConflictError(f"a trade of {asset_id} cannot be booked: {error.message}") from None
        turn.note()


def _store_prices(turn: CurveTurn, prices: Mapping[tuple[str, Contract], float]) -> None:
    """Keep an auction's prices, unless they are the test environment's. Energinet's day-ahead price stands."""
    key, service = turn.row.key, turn.member.service
    if key.environment != "production":
        return
    quantity, now = INTRADAY_PRICE.get(key.market, "forward_price"), service.clock()
    values = [
        MarketValue(quantity, area, start, QUARTER_MINUTES, price)
        for area in AREAS
        for (priced_area, (start, end)), price in prices.items()
        if priced_area == area and end - start == QUARTER
    ]
    with service.database.write() as connection:
        coordination.lock(connection)
        paired = market_values.with_stored(connection, values)
        new = [value for value, stored in paired if stored is None or key.market != "day_ahead"]
        market_values.store(connection, new, lambda _: min(results_due_at(key), now), now)


def _assets_of(turn: CurveTurn) -> Sequence[str]:
    with turn.member.service.database.read() as connection:
        return curve_rows.ordering_assets(connection, turn.row.key)


def _follow_up(work: UnitOfWork, ledger: AssetLedger, key: CurveKey) -> None:
    """Take back what was assumed while the result was unknown: in later orders, and in periods settled since."""
    first, end = delivery_of(key)
    if first < work.now:
        work.load(first, min(end, work.now))
        for start, period in sorted(ledger.periods.items()):
            if first <= start < end and any(trade[0] == key.market for trade in period.assumed_trades or ()):
                advance(work, ledger, period, is_correction=True)
        apply_loss_limit(work, ledger)
    starts = order_rows.open_starts(work.connection, ledger.asset.id, work.now)
    renew_orders(work, ledger, [start for start in starts if first <= start < end])


def reconcile_if_due(member: ExchangeMember, *, only_after_restore: bool = False) -> None:
    """Reconcile once a day, and at once after a restore, which may have wiped out orders and trades."""
    now = member.service.clock()
    with member.service.database.read() as connection:
        state, restored = curve_rows.read_state(connection), restores.read(connection)
        is_used = bool(fleet.exchange_configs(connection))
    last, tried = state.reconciled_at, state.reconcile_tried_at
    is_restored = bool(restored) and (last is None or last < restored[-1].restored_at)
    is_due = is_restored or (not only_after_restore and (last is None or abs(now - last) >= DAY))
    is_resting = (
        state.reconcile_fault is not None and tried is not None and abs(now - tried) < RECONCILE_RETRY
    )
    if is_used and is_due and not is_resting and not member.is_told_to_wait():
        reconcile(member, known_only=not is_restored)


def reconcile(member: ExchangeMember, *, known_only: bool = False) -> list[CurveRow]:
    """Compare the last week's auctions with the ledger, and book what it lacks. Return those that were compared.

    Without `known_only`, also look for our orders in auctions of which the database has no record.
    """
    now, fault, compared = member.service.clock(), None, []
    with member.service.database.read() as connection:
        rows = curve_rows.closing_between(connection, now - RECONCILED_SPAN, now)
    keys = {
        row.key
        for row in rows
        if row.environment == member.environment and (row.written_at or not known_only)
    }
    for key in sorted(
        keys.union([] if known_only else member.curve_keys(now - RECONCILED_SPAN, now)), key=lambda k: k[::-1]
    ):
        faults: list[ExchangeError | ConflictError] = []
        row = member.in_turn(key, partial(_reconcile, faults))
        compared += [row] if row is not None and row.written_at is not None else []
        fault = fault or next(
            (each.message for each in faults), None if row else "another process was at work"
        )
        if any(isinstance(each, ExchangeError) for each in faults):
            break
    with member.service.database.write() as connection:
        done = {} if fault else {"reconciled_at": now}
        curve_rows.change_state(connection, reconcile_tried_at=now, reconcile_fault=fault, **done)
    return compared


def _reconcile(faults: list[ExchangeError | ConflictError], turn: CurveTurn) -> None:
    try:
        auction = turn.auction()
        listed = turn.orders(auction)
        if turn.row.written_at is None and own_order(listed) is not None:
            turn.note(written_at=turn.member.service.clock())
        if turn.row.closed_at is not None:
            fills = turn.member.client.fills(auction.id) if auction.state == "ResultsPublished" else []
            turn.note(difference=_difference(turn, _own_fills(turn.row.key, listed, fills)))
        elif turn.row.written_at is not None or auction.state in {"ResultsPublished", "Cancelled"}:
            collect(turn)
    except (ConflictError, ExchangeError) as error:
        turn.member.heed(error)
        if isinstance(error, ExchangeError) or turn.row.written_at is not None:
            faults.append(error)


def _difference(turn: CurveTurn, fills: Sequence[Fill]) -> str | None:
    """Describe the first hour in which the assets' trades in this market do not add up to the exchange's."""
    theirs, ours = _sums(), _sums()
    for start, (volume_mw, price) in _by_quarter(fills).items():
        _add(theirs, start, volume_mw * (QUARTER / HOUR), price)
    for start, volume_mwh, price in _booked(turn):
        _add(ours, start, volume_mwh, price)
    hours = [
        hour
        for hour in sorted({*theirs, *ours})
        if not math.isclose(theirs[hour][0], ours[hour][0], abs_tol=TOLERANCE_MWH)
        or not math.isclose(theirs[hour][1], ours[hour][1], abs_tol=TOLERANCE_EUR)
    ]
    if not hours:
        return None
    (their_mwh, their_eur), (our_mwh, our_eur) = theirs[hours[0]], ours[hours[0]]
    return (
        f"For the hour from {iso(hours[0])} the exchange has {their_mwh:g} MWh at {their_eur:,.2f} EUR, "
        f"and the ledger {our_mwh:g} MWh at {our_eur:,.2f} EUR. Hours that differ: {len(hours)}."
    )


def _sums() -> dict[datetime, list[float]]:
    return defaultdict(lambda: [0.0, 0.0])


def _add(sums: dict[datetime, list[float]], start: datetime, volume_mwh: float, price: float) -> None:
    hour = sums[floor_to(start, 60)]
    hour[0], hour[1] = hour[0] + volume_mwh, hour[1] + volume_mwh * price


def _booked(turn: CurveTurn) -> Iterator[tuple[datetime, float, float]]:
    """Yield, by quarter, the market's standing trades of the assets in the curve, whoever reported them."""
    key, (first, end) = turn.row.key, delivery_of(turn.row.key)
    shares = CurveShares(*turn.row.standing) if turn.row.standing else no_shares(key)
    for some in fleet.chunks(sorted(_configs(turn, shares))):
        with turn.member.service.database.read() as connection:
            rows = trade_rows.overlapping(connection, some, first, end)
        for row in rows:
            is_of_curve = row.asset in shares.numbers or row.id.startswith(_id_prefix(key))
            if (
                row.market == key.market
                and not row.cancelled
                and row.paper == (key.environment == "test")
                and is_of_curve
            ):
                quarters = list(period_starts(row.delivery_start, row.delivery_end, QUARTER_MINUTES))
                yield from (
                    (q, row.volume_mwh / len(quarters), row.price or 0.0)
                    for q in quarters
                    if first <= q < end
                )
