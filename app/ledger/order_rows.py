"""Every order of the assets with `markets`. An order is never changed: one with a higher number replaces it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, exists, func, select

from app.delivery.outbox import State
from app.exchange import curve_rows
from app.exchange.curve_rows import CurveKey, CurveRow, CurveShares
from app.ledger.period import CallerInputs, ForecastSource, Origin, Period
from app.tables import assets as asset_table
from app.tables import orders, outbox
from app.writes import Write, saving
from windbid.market.markets import MarketName
from windbid.market.periods import MINUTE
from windbid.market.trades import OrderCurve
from windbid.market.values import Area
from windbid.sources.nordpool import Environment


class Order(NamedTuple):
    """What was asked of one market for one period, and what that rested on."""

    asset: str
    delivery_start: datetime
    market: MarketName
    order_number: int
    made_at: datetime
    gate_closes: datetime | None  # None where the caller owns the clock
    origin: Origin
    revision: int
    area: Area
    paper: bool

    position_mwh: float  # from the other markets
    target_mwh: float
    volume_mwh: float
    limit_price: float | None
    volume_below_limit_mwh: float
    max_buy_price: float | None
    min_sell_price: float | None

    forecast_mwh: float | None
    forecast_source: ForecastSource | None
    offer_number: int | None  # of the period's offer that set the target, if the forecast did not
    day_ahead_price: float | None
    rests_on: list[list[Any]]  # each `Trade` of the position
    room_mwh: list[float] | None  # the most that it could buy and sell, where something held it back
    request: CallerInputs | None
    warnings: list[str]
    message_id: str | None = None
    portfolio: str | None = None  # if it goes to the exchange, and not by webhook
    environment: Environment | None = None  # the exchange's, if the asset names a portfolio

    @property
    def curve_key(self) -> CurveKey | None:
        """Return the curve order at the exchange that it is part of."""
        if self.portfolio is None or self.environment is None or self.gate_closes is None:
            return None
        return CurveKey(self.environment, self.area, self.portfolio, self.market, self.gate_closes)

    @property
    def curve(self) -> OrderCurve:
        return OrderCurve(
            self.volume_mwh,
            self.limit_price,
            self.volume_below_limit_mwh,
            self.max_buy_price,
            self.min_sell_price,
        )


class TrackedOrder(NamedTuple):
    """An order with how far it has got. `state` is None if Windbid does not send it."""

    order: Order
    state: State | None = None
    unanswered: bool = False
    deadline: datetime | None = None
    is_final: bool = False  # the exchange's result is booked, so nothing is assumed from it

    def may_have_arrived(self, now: datetime | None) -> bool:
        """With `now`, also count an order that is still on its way."""
        is_on_its_way = self.state == "pending" and now is not None and now < (self.deadline or now)
        return self.state == "delivered" or bool(self.unanswered) or is_on_its_way

    def has_expired(self, now: datetime) -> bool:
        """Tell whether it is no longer sent, also before the outbox has been swept."""
        return self.state == "expired" or (self.state == "pending" and (self.deadline or now) <= now)


_c = orders.c
_BETWEEN = (
    select(*_c[Order._fields], *outbox.c["state", "unanswered", "deadline"])
    .outerjoin_from(orders, outbox, outbox.c.id == _c.message_id)
    .where(_c.asset.in_(bindparam("assets")))
    .where(_c.delivery_start >= bindparam("first"), _c.delivery_start < bindparam("end"))
    .order_by(_c.order_number)
)


def adding(order: Order) -> list[Write]:
    return saving(orders, None, order)


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> list[TrackedOrder]:
    """Return the orders for the periods that start in [first, end), lowest number first."""
    rows = connection.execute(_BETWEEN, {"assets": assets, "first": first, "end": end}).all()
    found = [TrackedOrder(Order._make(row[:-3]), *row[-3:]) for row in rows]
    if keys := {key for each in found if (key := each.order.curve_key) is not None}:
        curves = curve_rows.by_key(connection, keys)
        return [
            _at_exchange(each.order, curves.get(key)) if (key := each.order.curve_key) else each
            for each in found
        ]
    return found


def _at_exchange(order: Order, curve: CurveRow | None) -> TrackedOrder:
    """Track an order by the curve that was last read back, and by any write since."""
    if curve is None:
        return TrackedOrder(order, "pending", deadline=order.gate_closes)
    standing, written = (
        CurveShares(*each).number_of(order.asset, order.delivery_start) if each else 0
        for each in (curve.standing, curve.unconfirmed)
    )
    is_final = curve.result is not None
    state: State = "replaced" if order.order_number < standing else "expired" if is_final else "pending"
    state = "delivered" if order.order_number == standing else state
    return TrackedOrder(order, state, order.order_number == written, order.gate_closes, is_final)


def in_market(
    connection: Connection, assets: Sequence[str], market: MarketName, first: datetime, end: datetime
) -> list[Order]:
    """Return one market's orders for the periods that start in [first, end), lowest number first."""
    query = (
        select(*_c[Order._fields]).where(_c.asset.in_(assets), _c.market == market).order_by(_c.order_number)
    )
    return list(
        map(Order._make, connection.execute(query.where(_c.delivery_start >= first, _c.delivery_start < end)))
    )


def page(
    connection: Connection, asset: str, first: datetime | None, end: datetime | None, periods: int
) -> tuple[list[TrackedOrder], datetime | None]:
    """Return the orders of the earliest so many periods in [first, end), and where the next page begins, if any."""
    query = select(_c.delivery_start).distinct().where(_c.asset == asset).order_by(_c.delivery_start)
    query = query if first is None else query.where(_c.delivery_start >= first)
    query = query if end is None else query.where(_c.delivery_start < end)
    starts = connection.scalars(query.limit(periods + 1)).all()
    if not starts:
        return [], None
    following = starts[-1] if len(starts) > periods else None
    return between(connection, [asset], starts[0], following or starts[-1] + MINUTE), following


def highest_order_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(_c.order_number))) or 0


def open_starts(connection: Connection, asset: str, now: datetime) -> Sequence[datetime]:
    """Return the starts of an asset's periods that have an order whose gate is still open."""
    query = select(_c.delivery_start).distinct().order_by(_c.delivery_start)
    return connection.scalars(
        query.where(_c.asset == asset, _c.delivery_start > now, _c.gate_closes > now)
    ).all()


def left_open_at_exchange(
    connection: Connection, made_by: datetime, now: datetime
) -> list[tuple[str, datetime]]:
    """Return the asset and period of each order for the exchange that was made by then, and is open at `now`."""
    query = select(_c.asset, _c.delivery_start).distinct().where(_c.portfolio.is_not(None))
    found = connection.execute(query.where(_c.gate_closes > now, _c.made_at <= made_by))
    return [(asset, start) for asset, start in found]


def assets_with_open_orders(connection: Connection, now: datetime) -> Sequence[str]:
    is_open = exists().where(_c.asset == asset_table.c.id, _c.delivery_start > now, _c.gate_closes > now)
    return connection.scalars(select(asset_table.c.id).where(is_open)).all()


class PeriodOrders:
    """The orders of many periods, read a span at a time, with those that the transaction has added."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._spans: dict[str, list[tuple[datetime, datetime]]] = defaultdict(list)
        self._orders: dict[tuple[str, datetime], list[TrackedOrder]] = {}

    def has(self, asset: str, first: datetime, last: datetime) -> bool:
        return any(held_first <= first and last < held_end for held_first, held_end in self._spans[asset])

    def load(self, assets: Sequence[str], first: datetime, end: datetime) -> None:
        found = defaultdict(list)
        for tracked in between(self._connection, assets, first, end):
            found[tracked.order.asset, tracked.order.delivery_start].append(tracked)
        for key, orders_of_period in found.items():
            self._orders.setdefault(key, orders_of_period)
        for asset in assets:
            self._spans[asset].append((first, end))

    def load_for(self, periods: Sequence[Period]) -> None:
        if periods := [period for period in periods if period.markets is not None]:
            first = min(period.delivery_start for period in periods)
            self.load(
                list({period.asset for period in periods}), first, max(each.delivery_end for each in periods)
            )

    def of(self, period: Period) -> list[TrackedOrder]:
        """Return a period's orders in all markets, lowest number first."""
        if period.markets is None:
            return []
        if not self.has(period.asset, period.delivery_start, period.delivery_start):
            self.load_for([period])
        return self._orders.get((period.asset, period.delivery_start), [])

    def add(self, period: Period, tracked: TrackedOrder) -> None:
        """Add an order. One of the same market that was still waiting to be sent is withdrawn with it."""
        earlier = [
            each._replace(state="replaced")
            if each.order.market == tracked.order.market and each.state == "pending"
            else each
            for each in self.of(period)
        ]
        self._orders[period.asset, period.delivery_start] = [*earlier, tracked]
