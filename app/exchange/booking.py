"""Bringing an auction's final trades into the ledger."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial

from app.assets.asset_config import AssetConfig
from app.cycle.runner import batches
from app.exchange import curve_rows
from app.exchange.curve_rows import CurveKey, CurveShares
from app.exchange.fills import (
    difference_from,
    filled_by_quarter,
    others_fills,
    own_fills,
    sharing_configs,
)
from app.exchange.member import CurveTurn, own_order
from app.exchange.portfolio_curves import (
    QUARTER,
    OrdersByQuarter,
    delivery_of,
    no_shares,
    orders_by_quarter,
)
from app.exchange.prices import store_prices
from app.ledger import order_rows, restores
from app.ledger.asset_ledger import AssetLedger
from app.ledger.orders import renew_orders
from app.ledger.positions import ORDERED_WITHIN
from app.ledger.service import Service, UnitOfWork
from app.ledger.settlement import advance, apply_loss_limit
from app.ledger.trades import NewTrade, record_trades
from windbid.errors import ConflictError, UnavailableError, WindbidError
from windbid.market.curves import shared_fill
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, floor_to, iso
from windbid.market.trades import exact_mwh
from windbid.sources.nordpool import Auction

log = logging.getLogger(__name__)

ACTOR = "nordpool"
POLL_EVERY = MINUTE
PRICES_AWAITED_FOR = DAY  # after which the trades are booked without them

UNASKED = (
    "The exchange traded {mwh:g} MWh that no order on record asked for, as by a rounding residual, a restore or an "
    "edit by hand. It is booked to the assets by their capacity: check their trades."
)
RESIDUAL = (
    "The exchange gave the portfolio trades of no order, such as a rounding residual. They are booked with the "
    "assets' own."
)
SHARED_BY_OLDER_ORDERS = (
    "The order was changed after the backup that was restored. Its trades are shared by the older orders: check "
    "each asset's trades."
)
TRADED_BY_OTHERS = (
    "An order that is not Windbid's has traded in the portfolio. Nothing more is traded for its quarters until you "
    "report each asset's trades there, with a volume of 0 if it had none."
)

AssetStep = Callable[[UnitOfWork, AssetLedger], None]


def book_result(turn: CurveTurn) -> None:
    """Book one auction's result, if it is final. Every step can be repeated."""
    clock = turn.member.service.clock
    answered = {} if turn.row.checked_for is None else {"fault": None}  # one of the order itself stays
    if turn.row.result is None:
        auction = turn.auction()
        if auction.state == "Cancelled":
            turn.note(result="cancelled", unconfirmed=None)
        elif not _book(turn, auction):
            turn.note(None, retry_at=clock() + POLL_EVERY, **answered)
            return
    _for_each_asset(turn, _assets_of(turn), partial(_follow_up, turn.row.key))
    turn.note(
        None,
        closed_at=clock(),
        retry_at=None,
        **({"fault": None} if turn.row.result == "traded" else answered),
    )


def _book(turn: CurveTurn, auction: Auction) -> bool:
    """Share the fills out, and record them and the result. Return False while anything is not final."""
    key, client = turn.row.key, turn.member.client
    if auction.state != "ResultsPublished":
        return False
    if (fills := client.fills(auction.id)) is None:
        return False
    listed, prices = turn.orders(auction), client.prices(auction.id)
    order, own = own_order(listed), own_fills(key, listed, fills)
    request, others = turn.request_behind(order), others_fills(key, listed, fills)
    is_placed = order is not None and bool(order.curves)
    known = request.shares if request is not None else turn.row.unconfirmed or turn.row.standing
    shares = CurveShares(*known) if is_placed and known else no_shares(key)
    with turn.member.service.database.snapshot() as connection:
        orders = orders_by_quarter(connection, key, shares)
    filled = filled_by_quarter(own)
    final = {
        start: price
        for (area, (start, end)), price in prices.items()
        if (area, end - start) == (key.area, QUARTER)
    }
    awaits_prices = turn.member.service.clock() < key.gate_closes + PRICES_AWAITED_FOR
    is_unpriced = bool(orders.keys() - final.keys()) or not (final or own or others)  # trades may yet come
    if not all(fill.is_final for fill in own + others) or (awaits_prices and is_unpriced):
        return False
    # A quarter can end with no price. Then nothing has cleared in it, and no orders cross.
    clearing = {start: price for start in orders if (price := final.get(start)) is not None}
    clearing |= {start: price for start, (_, price) in filled.items()}
    store_prices(turn.member, key.market, key.gate_closes, prices)
    turn.note(standing=list(shares), order_id=order and order.id)
    configs = sharing_configs(turn, shares)
    trades, unasked_mwh = _shared_out(key, configs, orders, clearing, filled)
    _record(turn, configs, trades)
    cautions = {
        UNASKED.format(mwh=unasked_mwh): unasked_mwh > 0,
        RESIDUAL: order is not None and any(fill.order_id != order.id for fill in own),
        SHARED_BY_OLDER_ORDERS: is_placed and request is None and len(configs) > 1,
        TRADED_BY_OTHERS: bool(others),
    }
    turn.note(
        caution=next((caution for caution, holds in cautions.items() if holds), turn.row.caution),
        difference=difference_from(turn, own),
        result="traded" if is_placed or own else "not_placed",
        unconfirmed=None,
        others_quarters_s=sorted(map(epoch_s, filled_by_quarter(others))) or None,
    )
    return True


def _shared_out(
    key: CurveKey,
    configs: Mapping[str, AssetConfig],
    orders: OrdersByQuarter,
    clearing: Mapping[datetime, float],
    filled: Mapping[datetime, tuple[float, float]],
) -> tuple[dict[str, list[NewTrade]], float]:
    """Return each asset's trades, and the MWh among them that no order asked for."""
    trades, unasked_mwh = defaultdict(list), 0.0
    for start, price in sorted(clearing.items()):
        asked = orders.get(start, {})
        volumes_mw, left_mw = shared_fill(list(asked.values()), price, filled.get(start, (0.0, 0.0))[0])
        by_asset = dict(zip(asked, volumes_mw, strict=True))
        for asset_id, share in _capacity_shares(configs).items() if left_mw else ():
            by_asset[asset_id] = by_asset.get(asset_id, 0.0) + share * left_mw
        unasked_mwh += abs(left_mw) * (QUARTER / HOUR)
        for asset_id, volume_mw in by_asset.items():
            if volume_mwh := exact_mwh(volume_mw * (QUARTER / HOUR)):
                period_start = floor_to(start, configs[asset_id].period_minutes)
                trades[asset_id].append(_trade(key, start, period_start, volume_mwh, price))
    return trades, unasked_mwh


def _capacity_shares(configs: Mapping[str, AssetConfig]) -> dict[str, float]:
    total_mw = sum(config.capacity_mw for config in configs.values())
    return {asset_id: config.capacity_mw / total_mw for asset_id, config in configs.items()}


def _trade(
    key: CurveKey, quarter: datetime, start: datetime, volume_mwh: float, price: float | None
) -> NewTrade:
    trade_id = key.trade_id_prefix + iso(quarter)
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
        id=f"{key.trade_id_prefix}{iso(first)}-rest", delivery_end=end
    )

    def book(work: UnitOfWork, ledger: AssetLedger) -> None:
        rest = [nothing] if is_lost and not ledger.asset.archived else []
        record_trades(work, ledger, [*trades.get(ledger.asset.id, ()), *rest], ACTOR, correction=True)

    _for_each_asset(turn, sorted(configs if is_lost else trades), book)


def _for_each_asset(turn: CurveTurn, ids: Sequence[str], step: AssetStep) -> None:
    """Do a step for all assets, in batches. One that fails stops no other, and is named at the end."""
    faults = []
    for batch in batches(ids):
        faults += _failures_in(turn.member.service, batch, step)
        turn.note()
    if faults:
        raise ConflictError(faults[0])


def _failures_in(service: Service, ids: Sequence[str], step: AssetStep) -> list[str]:
    try:
        with service.desk() as work:
            work.lock(ids)
            for ledger in work.books.values():
                step(work, ledger)
    except UnavailableError:
        raise
    except Exception as error:
        if len(ids) > 1:
            return [fault for asset_id in ids for fault in _failures_in(service, [asset_id], step)]
        log.exception("An auction's result could not be booked", extra={"asset": ids[0]})
        cause = error.message if isinstance(error, WindbidError) else f"{type(error).__name__}; see the log"
        return [f"the result of {ids[0]} cannot be booked: {cause}"]
    return []


def _assets_of(turn: CurveTurn) -> Sequence[str]:
    key = turn.row.key
    in_portfolio = sharing_configs(turn, no_shares(key)) if turn.row.others_quarters_s else {}
    with turn.member.service.database.read() as connection:
        return sorted({*curve_rows.ordering_assets(connection, key), *in_portfolio})


def _follow_up(key: CurveKey, work: UnitOfWork, ledger: AssetLedger) -> None:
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
