"""Recording and cancelling the trades that a market gave, and what follows for their periods."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from app.assets.checks import check_on_grid, most_capacity_mwh
from app.ledger import trade_rows
from app.ledger.advice import give_advice
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_if_missed
from app.ledger.offers import unoffered
from app.ledger.orders import renew_orders
from app.ledger.period import Period, ReportedTrade
from app.ledger.service import UnitOfWork
from app.ledger.settlement import (
    advance,
    apply_loss_limit,
    made_real,
    may_have_been_real,
    with_uploaded_reading,
)
from app.ledger.trade_rows import LONGEST_TRADE, TradeRow
from windbid.errors import ConflictError, InvalidInputError, NotFoundError, WindbidError
from windbid.market.markets import MarketName, covers
from windbid.market.periods import DAY, MINUTE, floor_to, iso, period_starts
from windbid.market.plausible_bounds import energy_fault
from windbid.market.values import Area

SAME_FIELDS = ("delivery_start", "delivery_end", "market", "volume_mwh", "price")


class NewTrade(NamedTuple):
    """A trade as it is reported. Without `delivery_end` it is for one period."""

    id: str
    delivery_start: datetime
    market: MarketName
    volume_mwh: float
    price: float | None
    delivery_end: datetime | None = None
    paper: bool | None = None  # these two only from the exchange; otherwise they are the period's
    area: Area | None = None


class RecordedTrades(NamedTuple):
    rows: list[TradeRow]  # one for each that was given, as it now stands
    changed: int  # how many of them are new, or newly cancelled
    corrected: int  # how many settled periods that restated


def record_trades(
    work: UnitOfWork, ledger: AssetLedger, trades: Sequence[NewTrade], actor: str, *, correction: bool = False
) -> RecordedTrades:
    """Record the trades that are new. If one is refused, the caller must roll back."""
    rows = trade_rows.by_id(work.connection, ledger.asset.id, [trade.id for trade in trades])
    new = []
    for number, trade in enumerate(trades):
        try:
            row = _row_of(work, ledger, trade, actor)
            if (stored := rows.get(trade.id)) is not None:
                _check_same(stored, row)
                continue
            periods = _periods_of(work, ledger, row, correction=correction)
            if trade.paper is None:  # the exchange's fill is a fact, whatever the capacity has become
                _check_volume(ledger, row, periods)
            periods = periods if trade.paper else [_real_if_lost(work, ledger, each) for each in periods]
        except WindbidError as error:
            message = f"items.{number}, the trade {trade.id!r}: {error.message}. Nothing was stored."
            raise type(error)(message, f"items.{number}.{error.field}") from None
        rows[row.id] = row._replace(paper=periods[0].on_paper if trade.paper is None else trade.paper)
        new.append(rows[row.id])
    corrected = _apply(work, ledger, new, {trade.id: trade for trade in trades})
    return RecordedTrades([rows[trade.id] for trade in trades], len(new), corrected)


def cancel_trade(
    work: UnitOfWork, ledger: AssetLedger, trade_id: str, actor: str, *, correction: bool = False
) -> RecordedTrades:
    """Cancel a trade. It stays on record, and nothing is assumed in its place."""
    row = trade_rows.by_id(work.connection, ledger.asset.id, [trade_id]).get(trade_id)
    if row is None:
        raise NotFoundError(f"The asset {ledger.asset.id!r} has no trade {trade_id!r}", "trade")
    if row.cancelled:
        return RecordedTrades([row], 0, 0)
    _periods_of(work, ledger, row, correction=correction)
    row = row._replace(cancelled=True, recorded_at=work.now, actor=actor)
    return RecordedTrades([row], 1, _apply(work, ledger, [row], {}))


def _row_of(work: UnitOfWork, ledger: AssetLedger, trade: NewTrade, actor: str) -> TradeRow:
    start, minutes = trade.delivery_start, ledger.config.period_minutes
    end = trade.delivery_end or start + minutes * MINUTE
    check_on_grid(ledger.config, start)
    if floor_to(end, minutes) != end or not start < end <= start + LONGEST_TRADE:
        raise InvalidInputError(
            f"delivery_end must be a whole number of the asset's {minutes}-minute periods after delivery_start, "
            f"and at most {LONGEST_TRADE.days} days",
            "delivery_end",
        )
    if not all(covers(trade.market, each) for each in period_starts(start, end, minutes)):
        raise InvalidInputError(f"{trade.market} trades only from 12:00 to 24:00 Danish time", "market")
    if trade.price is None and trade.volume_mwh != 0:
        raise InvalidInputError("price is missing; only a volume of 0 needs none", "price")
    volume_mwh, paper = trade.volume_mwh + 0.0, ledger.config.on_paper
    return TradeRow(
        ledger.asset.id, trade.id, start, end, trade.market, volume_mwh, trade.price, paper, work.now, actor
    )


def _check_same(stored: TradeRow, row: TradeRow) -> None:
    for name in SAME_FIELDS:
        old, new = getattr(stored, name), getattr(row, name)
        is_close = isinstance(old, float) and isinstance(new, float) and math.isclose(old, new, abs_tol=1e-9)
        if old != new and not is_close:
            raise ConflictError(f"it is on record with another {name}; cancel it, and use a new id", name)


def _check_volume(ledger: AssetLedger, row: TradeRow, periods: Sequence[Period]) -> None:
    share_mwh = abs(row.volume_mwh) / len(periods)
    if (fault := energy_fault(share_mwh, most_capacity_mwh(ledger.config, periods[0]))) is not None:
        raise InvalidInputError(f"volume_mwh: {fault}", "volume_mwh")


def _periods_of(work: UnitOfWork, ledger: AssetLedger, row: TradeRow, *, correction: bool) -> list[Period]:
    """Return the periods that a trade spans. One that the ledger lacks is entered, with no offer."""
    work.load(floor_to(row.delivery_start, 24 * 60), floor_to(row.delivery_end, 24 * 60) + DAY)
    periods = []
    for start in _starts(ledger, row):
        if (period := ledger.periods.get(start)) is None:
            ledger.check_not_archived()
            period = book_if_missed(work, ledger, start, is_sold=True) or unoffered(work, ledger, start)
            ledger.put(period)
        elif not (period.has_offer or period.has_outcome or ledger.has_closed(start, work.now)):
            shown = {name: getattr(period, name) for name in ("offer_mwh", "forecast_mwh", "warnings")}
            period = (
                unoffered(work, ledger, start).carrying(period)._replace(**shown)
            )  # the asset may have changed
            ledger.put(period)
        if period.settled_at is not None and not correction:
            raise ConflictError(
                f"the period {iso(start)} is settled; to restate it, send it as a correction", "correction"
            )
        periods.append(work.on_held_terms(period))
    return periods


def _real_if_lost(work: UnitOfWork, ledger: AssetLedger, period: Period) -> Period:
    return made_real(work, period) if may_have_been_real(work, ledger, period) else period


def _starts(ledger: AssetLedger, row: TradeRow) -> Iterator[datetime]:
    return period_starts(row.delivery_start, row.delivery_end, ledger.config.period_minutes)


def _apply(
    work: UnitOfWork, ledger: AssetLedger, rows: Sequence[TradeRow], given: Mapping[str, NewTrade]
) -> int:
    """Store rows, and bring their periods' money, open orders and advice up to date. Count the corrections."""
    if not rows:
        return 0
    trade_rows.add(work.connection, rows)
    by_start: dict[datetime, list[TradeRow]] = defaultdict(list)
    for row in rows:
        for start in _starts(ledger, row):
            by_start[start].append(row)
    corrected = 0
    for start in sorted(by_start):
        period = work.on_held_terms(ledger.periods[start])
        if not all(row.paper or row.cancelled for row in by_start[start]):
            period = _real_if_lost(work, ledger, period)
        orders = (each.order for each in work.orders(period))
        came_after = {order.market: order.order_number for order in orders if order.made_at > work.now}
        for row in by_start[start]:
            period = _with_trade(period, row, given.get(row.id), came_after)
        is_settled = period.settled_at is not None
        corrected += is_settled
        advance(work, ledger, with_uploaded_reading(work, ledger, period), is_correction=is_settled)
    apply_loss_limit(work, ledger)
    renew_orders(work, ledger, [start for start in by_start if start > work.now])
    if ledger.config.markets and ledger.asset.advised and max(by_start) > work.now:
        work.save([ledger])
        give_advice(work, [ledger])
    return corrected


def _with_trade(
    period: Period, row: TradeRow, given: NewTrade | None, came_after: dict[MarketName, int]
) -> Period:
    """Add a period's share of a trade, or mark it as cancelled. A trade replaces what `/settle` said was sold."""
    if row.cancelled:
        trades = [
            each._replace(cancelled=each.cancelled or each.id == row.id) for each in period.all_reported
        ]
        return period._replace(reported_trades=list(map(list, trades)))
    paper = period.on_paper if given is None or given.paper is None else given.paper
    area = (given and given.area) or period.market_area
    share = ReportedTrade(
        row.market, share_mwh(row, period), row.price, row.id, paper, area, came_after=came_after or None
    )
    period = period._replace(reported_trades=[*(period.reported_trades or ()), list(share)])
    return (
        period if paper and not period.on_paper else period._replace(given_sold_mwh=None, traded_price=None)
    )


def share_mwh(row: TradeRow, period: Period) -> float:
    return row.volume_mwh / ((row.delivery_end - row.delivery_start) / (period.minutes * MINUTE))
