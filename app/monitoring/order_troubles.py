"""Alerts on the orders of assets with `markets`. Each finder maps the affected assets to a message."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import Connection, exists, func, select, text

from app.assets import fleet, revisions
from app.assets.fleet import FleetAsset
from app.controls import actions
from app.ledger import order_rows, period_rows, positions, restores
from app.ledger.order_room import UNKNOWN_RESULT
from app.ledger.order_rows import Order
from app.ledger.period import Period
from app.tables import orders
from windbid.market.markets import MarketGates, MarketName
from windbid.market.periods import DAY, HOUR, MINUTE, danish_day, danish_time, floor_to, iso, period_starts

SHOWN_FOR = HOUR
_c, _later = orders.c, orders.alias("later").c
_IS_IDLE = text("(forecast_mwh IS NULL OR room_mwh IS NOT NULL)")  # worded like its index
_IS_FOLLOWED = exists().where(
    _later.asset == _c.asset,
    _later.delivery_start == _c.delivery_start,
    (_later.made_at > _c.made_at) | ((_later.market == _c.market) & (_later.order_number > _c.order_number)),
)

Gates = dict[datetime, datetime]  # the start of each period, to its gate in one market


def without_forecast(connection: Connection, members: Sequence[FleetAsset], now: datetime) -> dict[str, str]:
    """Find orders that keep the position as it is, for want of a forecast."""
    return {
        order.asset: f"The {order.market} order for {iso(order.delivery_start)} keeps the position as it is: "
        "there is no forecast to trade to."
        for order in _idle_orders(connection, members, now)
        if order.forecast_mwh is None and order.origin != "override"
    }


def held_back(connection: Connection, members: Sequence[FleetAsset], now: datetime) -> dict[str, str]:
    """Find orders that may not trade to their target. A late result at the exchange has its own alert."""
    return {
        order.asset: " ".join(
            [f"The {order.market} order for {iso(order.delivery_start)} is held back.", *order.warnings]
        )
        for order in _idle_orders(connection, members, now)
        if order.room_mwh is not None and UNKNOWN_RESULT not in order.warnings
    }


def _idle_orders(connection: Connection, members: Sequence[FleetAsset], now: datetime) -> list[Order]:
    """Return, earliest period last, the newest orders that lack a forecast or room, until an hour past their gate."""
    running = {member.id for member in members}
    if not running:
        return []
    query = select(*_c[Order._fields]).where(_IS_IDLE, _c.delivery_start > now - SHOWN_FOR, ~_IS_FOLLOWED)
    query = query.where(_c.gate_closes.is_(None) | (_c.gate_closes > now - SHOWN_FOR))
    found = connection.execute(query.order_by(_c.delivery_start.desc()))
    return [Order._make(row) for row in found if row.asset in running]


def missed_earlier_gates(
    connection: Connection, members: Sequence[FleetAsset], now: datetime
) -> dict[str, str]:
    """Find gates that closed without an order. A period's last gate is booked as missed, and needs no search."""
    ids_by_terms = defaultdict(list)
    for member in members:
        config = member.config
        if config["autonomous"] and len(markets := config["markets"]) > 1:
            gates = MarketGates(tuple(markets), config["gate_minutes"] or 0)
            ids_by_terms[gates, config["period_minutes"]].append(member.id)
    troubles = {}
    for (gates, minutes), ids in ids_by_terms.items():
        for market, closed in _closed_gates(gates, minutes, now).items():
            earlier = {start: gate for start, gate in closed.items() if gate < gates.closes(start)}
            for asset in _lacking_orders(connection, ids, market, closed) if earlier else ():
                if missed := list(_missed_starts(connection, asset, market, earlier, now)):
                    troubles[asset] = (
                        f"No {market} order was made before the gate at {iso(closed[missed[0]])}, for the periods "
                        f"from {iso(missed[0])} to {iso(missed[-1] + minutes * MINUTE)}. "
                        "The next market's order trades the difference."
                    )
    return troubles


def _closed_gates(gates: MarketGates, minutes: int, now: datetime) -> dict[MarketName, Gates]:
    """Return each market's closed gates, for the periods from an hour ago to the end of tomorrow."""
    first = floor_to(now - SHOWN_FOR, minutes) + minutes * MINUTE
    closed: dict[MarketName, Gates] = {market: {} for market in gates.markets}
    for start in period_starts(first, danish_time(danish_day(now) + 2 * DAY), minutes):
        for market, gate in gates.of(start).items():
            if gate <= now:
                closed[market][start] = gate
    return closed


def _lacking_orders(
    connection: Connection, ids: Sequence[str], market: MarketName, closed: Gates
) -> list[str]:
    query = select(_c.asset).where(_c.market == market, _c.delivery_start.between(min(closed), max(closed)))
    query = query.group_by(_c.asset).having(func.count(_c.delivery_start.distinct()) >= len(closed))
    complete = {row.asset for row in fleet.rows_of(connection, query, _c.asset, ids)}
    return [asset for asset in ids if asset not in complete]


def _missed_starts(
    connection: Connection, asset: str, market: MarketName, closed: Gates, now: datetime
) -> Iterator[datetime]:
    """Yield the periods that were due an order in this market, until an hour after a later market has made it good."""
    due = {gate for gate in set(closed.values()) if _was_bidding(connection, asset, market, gate)}
    if not due:
        return
    span, restored = (min(closed), max(closed) + MINUTE), restores.read(connection)
    periods = {each.delivery_start: each for each in period_rows.in_brief(connection, [asset], *span)}
    made = defaultdict(list)
    for tracked in order_rows.between(connection, [asset], *span):
        made[tracked.order.delivery_start].append(tracked.order)
    for start, gate in closed.items():
        is_covered = any(
            each.market == market or gate <= each.made_at <= now - SHOWN_FOR for each in made[start]
        )
        may_be_lost = any(
            each.made_at < gate <= each.restored_at + positions.ORDERED_WITHIN for each in restored
        )
        if gate in due and not (is_covered or may_be_lost or _needs_no_order(periods.get(start), market)):
            yield start


def _was_bidding(connection: Connection, asset: str, market: MarketName, gate: datetime) -> bool:
    config = revisions.config_before(connection, asset, gate)
    return (
        config is not None
        and config["autonomous"]
        and market in config.get("markets", ())
        and not actions.was_paused(actions.pauses(connection, asset), gate)
        and not actions.was_unarchived_since(connection, asset, gate)
    )


def _needs_no_order(period: Period | None, market: MarketName) -> bool:
    """Tell whether a period was sold by a single offer, or traded in this market by hand."""
    return period is not None and (
        (period.markets is None and period.has_offer)
        or any(each.market == market for each in period.reported)
    )


def what_the_receiver_holds(connection: Connection, period: Period, deadline: datetime) -> str:
    """Say what the receiver holds in the market whose order is due by `deadline`."""
    tracked = order_rows.between(connection, [period.asset], period.delivery_start, period.delivery_end)
    late = [each for each in tracked if each.state == "pending" and each.deadline == deadline]
    if not late:
        return ""
    market = late[0].order.market
    in_market = [each for each in tracked if each.order.market == market]
    accepted = [each.order for each in in_market if each.state == "delivered"]
    holds = f"an order of {accepted[-1].volume_mwh:g} MWh" if accepted else "no order"
    likely = positions.held_orders(in_market, None).get(market)
    doubt = ""
    if likely is not None and likely.message_id is not None and likely not in accepted:
        doubt = f", or {likely.volume_mwh:g} MWh if an unanswered attempt arrived"
    return f" For {iso(period.delivery_start)} the receiver holds {holds} in {market}{doubt}."
