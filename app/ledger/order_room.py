"""The most that an order may buy and sell, where a period's position is in doubt or differs among its quarters."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from app.assets.asset_config import AssetConfig
from app.assets.offer_limits import available_mwh
from app.exchange.curve_rows import CurveRow, is_exchange_trade
from app.ledger.order_rows import Order, TrackedOrder
from app.ledger.period import Period, ReportedTrade
from app.ledger.positions import lost_markets
from app.ledger.service import UnitOfWork
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.curves import LOTS_PER_MW
from windbid.market.markets import MarketName
from windbid.market.periods import MINUTE, epoch_s, iso, period_starts
from windbid.market.trades import OrderCurve, Trade, exact_mwh, position_mwh
from windbid.market.values import Area

NO_ROOM = (0.0, 0.0)
UNKNOWN_RESULT = (
    "An earlier auction's result is in doubt: only what is surely sold is bought, and what surely fits sold."
)
REPORT_TRADES = "Report that market's trades, with a volume of 0 if there were none."
TRADES_COME_BACK = (
    "Do not report Nord Pool's trades: they come back by themselves, or by windbid exchange reconcile."
)
UNEVEN_FILLS = (
    "The quarters filled unevenly, so it trades only what fits in every one. "
    "Trade the rest by hand, and report it."
)


def room_in_doubt(
    work: UnitOfWork,
    config: AssetConfig,
    period: Period,
    held: Mapping[MarketName, Order],
    before: Sequence[MarketName],
    rests_on: Sequence[Trade],
    area: Area,
    *,
    paper: bool,
) -> tuple[tuple[float, float] | None, list[str]]:
    """Return the most to buy and sell, and why, while it is not sure what the markets `before` have traded."""
    portfolio, start, orders = config.nordpool_portfolio, period.delivery_start, work.orders(period)
    if lost := [name for name in lost_markets(period, held, work.restores) if name in before]:
        advice = TRADES_COME_BACK if portfolio is not None and lost[0] != "continuous" else REPORT_TRADES
        return NO_ROOM, [
            f"A restore may have wiped out an order in {lost[0]}, so nothing more is traded. {advice}"
        ]
    places = {(each.order.area, each.order.portfolio) for each in orders if each.order.portfolio is not None}
    if portfolio is None and not places:
        return None, []
    curves = [
        row
        for row in work.traded_by_others
        if (row.area, row.portfolio) in {*places, (area, portfolio)}
        and row.market in before
        and row.market in (period.markets or ())
    ]
    if not paper and (by_hand := markets_bid_by_hand(start, period.minutes, period.reported, curves)):
        cause = f"An order that is not Windbid's has traded in {by_hand[0]}"
        return NO_ROOM, [f"{cause}, so nothing more is traded. {REPORT_TRADES}"]
    unknown = held.keys() - {trade.market for trade in period.reported}
    unreported = [each for each in orders if each.order.market in unknown and each.order.paper == paper]
    room_mwh = _room_while_unknown(unreported, rests_on, available_mwh(config, start))
    return room_mwh, [] if room_mwh is None else [UNKNOWN_RESULT]


def room_by_quarters(
    config: AssetConfig,
    period: Period,
    position: float,
    curve: OrderCurve,
    room_mwh: tuple[float, float] | None,
) -> tuple[float, float] | None:
    """Return a narrower room, if the curve would take one of the period's quarters out of bounds by over a lot."""
    below_mwh, above_mwh = unevenness_mwh(period.delivery_start, period.minutes, period.reported)
    if not (below_mwh or above_mwh):
        return None
    to_buy_mwh, to_sell_mwh = room_mwh or (position, available_mwh(config, period.delivery_start) - position)
    narrower = max(exact_mwh(to_buy_mwh - below_mwh), 0.0), max(exact_mwh(to_sell_mwh - above_mwh), 0.0)
    return narrower if is_over_a_lot(excess_mwh(curve, narrower), period.minutes) else None


def excess_mwh(curve: OrderCurve, room_mwh: Sequence[float]) -> float:
    """Return how far an order's largest purchase or sale goes beyond its room."""
    outcomes_mwh = curve.outcomes_mwh()
    return max(-min(outcomes_mwh) - room_mwh[0], max(outcomes_mwh) - room_mwh[1])


def is_over_a_lot(energy_mwh: float, minutes: int) -> bool:
    """Tell whether an energy is more than the rounding to the exchange's lots can explain."""
    return energy_mwh * 60 / minutes > 1 / LOTS_PER_MW


def markets_bid_by_hand(
    start: datetime, minutes: int, trades: Iterable[ReportedTrade], curves: Iterable[CurveRow]
) -> list[MarketName]:
    """Return the real auctions in which another's order traded a period, and no caller has reported its trade."""
    reported = {trade.market for trade in trades if not is_exchange_trade(trade.id)}
    first_s, end_s = epoch_s(start), epoch_s(start + minutes * MINUTE)
    return [
        curve.market
        for curve in curves
        if curve.environment == "production"
        and curve.market not in reported
        and any(first_s <= start_s < end_s for start_s in curve.others_quarters_s or ())
    ]


def unevenness_mwh(start: datetime, minutes: int, trades: Iterable[ReportedTrade]) -> tuple[float, float]:
    """Return how far a period's position is above that of its emptiest quarter, and below that of its fullest.

    A longer period orders a flat block, but the exchange fills each quarter on its own. Both figures are for the
    whole period, as if every quarter held what that one does.
    """
    if minutes == QUARTER_MINUTES:
        return 0.0, 0.0
    fills = [trade for trade in trades if is_exchange_trade(trade.id) and not trade.cancelled]
    filled_mwh = [
        sum(fill.volume_mwh for fill in fills if fill.id.endswith(iso(quarter)))
        for quarter in period_starts(start, start + minutes * MINUTE, QUARTER_MINUTES)
    ]
    count, total_mwh = len(filled_mwh), sum(filled_mwh)
    return exact_mwh(total_mwh - count * min(filled_mwh)), exact_mwh(count * max(filled_mwh) - total_mwh)


def _room_while_unknown(
    unreported: Sequence[TrackedOrder], rests_on: Sequence[Trade], available_mwh: float
) -> tuple[float, float] | None:
    """Return the most to buy back and to sell while a result of the exchange is in doubt, or None if none is.

    Only what is surely sold is bought back, and only what fits if everything filled is sold. `unreported` has the
    orders of the earlier markets that have no reported trade.
    """
    placed = [each for each in unreported if each.order.portfolio is not None]
    unknown = {trade.market for trade in rests_on if trade.id is None}
    unknown |= {each.order.market for each in placed if each.unanswered and not each.is_final}
    outcomes_mwh: dict[MarketName, set[float]] = {}
    for order in (each.order for each in placed if each.order.market in unknown):
        outcomes_mwh.setdefault(order.market, {0.0}).update(order.curve.outcomes_mwh())
    repeats = _possible_repeats(rests_on)
    if not (doubts_mwh := [*outcomes_mwh.values(), *({0.0, trade.volume_mwh} for trade in repeats)]):
        return None
    known_mwh = position_mwh(
        each for each in rests_on if each.market not in outcomes_mwh and each not in repeats
    )
    least_mwh, most_mwh = (known_mwh + sum(map(bound, doubts_mwh)) for bound in (min, max))
    return max(exact_mwh(least_mwh), 0.0), max(exact_mwh(available_mwh - most_mwh), 0.0)


def _possible_repeats(trades: Sequence[Trade]) -> list[Trade]:
    """Return the trades that a caller reported beside the exchange's in the same market. They may be the same."""
    filled = [trade for trade in trades if trade.volume_mwh and trade.id is not None]
    booked = [trade for trade in filled if is_exchange_trade(trade.id or "")]
    markets = {trade.market for trade in booked}
    return [trade for trade in filled if trade.market in markets and trade not in booked]
