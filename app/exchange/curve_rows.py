"""What is known of each portfolio's curve order at the exchange, and every request that has changed one."""

import zlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, func, insert, select, update

from app.tables import assets, curve_orders, exchange_requests, exchange_service, orders
from windbid.history import coordination
from windbid.market.markets import MarketName
from windbid.market.periods import HOUR, epoch_s
from windbid.market.values import Area
from windbid.sources.nordpool import Environment

QUARTER_S = 15 * 60
DELIVERED_WITHIN = 37 * HOUR  # of an auction's gate, also on the longest day

AuctionResult = Literal["traded", "cancelled", "not_placed"]


class CurveKey(NamedTuple):
    """The exchange allows one curve order for each of these."""

    environment: Environment
    area: Area
    portfolio: str
    market: MarketName
    gate_closes: datetime

    @property
    def trade_id_prefix(self) -> str:
        """Begin the ids of the curve's trades. A checksum stands for the portfolio, whose name may not suit an id."""
        checksum = zlib.crc32(self.portfolio.encode())
        return f"nordpool-{self.environment}-{self.area}-{checksum:08x}-{self.market}-"


def is_exchange_trade(trade_id: str) -> bool:
    return trade_id.startswith(("nordpool-production-DK", "nordpool-test-DK"))


class CurveShares(NamedTuple):
    """The assets' orders that one curve sums. Each list has an order number for each quarter, or 0 for none.

    `room_mwh` has, by asset and quarter, the most to buy and sell where an order had to be cut to that.
    """

    first_s: int
    numbers: dict[str, list[int]]
    room_mwh: dict[str, dict[str, list[float]]]

    def quarter_of(self, start: datetime) -> int:
        return (epoch_s(start) - self.first_s) // QUARTER_S

    def number_of(self, asset: str, start: datetime) -> int:
        return self.numbers[asset][self.quarter_of(start)] if asset in self.numbers else 0


class CurveRow(NamedTuple):
    environment: Environment
    area: Area
    portfolio: str
    market: MarketName
    gate_closes: datetime
    auction_id: str | None = None
    order_id: str | None = None
    standing: list[Any] | None = None  # the `CurveShares` that were last read back
    unconfirmed: list[Any] | None = None  # those of a write since, which may have taken effect
    sold_mwh: float | None = None  # by the standing curve, at the highest price
    bought_mwh: float | None = None  # and at the lowest
    written_at: datetime | None = None  # the first write, from which the result must be asked for
    checked_at: datetime | None = None
    checked_for: str | None = None  # the version of the assets' orders that it then matched
    withdrawn: bool = False
    lease: str | None = None
    leased_until: datetime | None = None
    retry_at: datetime | None = None
    fault: str | None = None  # why the order is not as it should be
    caution: str | None = None  # what a person should know of an order that stands
    result: AuctionResult | None = None
    closed_at: datetime | None = None  # when the result had reached every period and later order
    difference: str | None = None  # between the ledger and the exchange's trades
    others_quarters_s: list[int] | None = None  # those in which another's curve order traded

    @property
    def key(self) -> CurveKey:
        return CurveKey._make(self[: len(CurveKey._fields)])


class ExchangeRequest(NamedTuple):
    """A request that changes an order. It is stored before it is sent, and its answer is added if one comes."""

    mark: str
    environment: Environment
    area: Area
    portfolio: str
    market: MarketName
    gate_closes: datetime
    sent_at: datetime
    method: str
    path: str
    body: str
    shares: list[Any]
    status: int | None = None
    answer: str | None = None


class ExchangeState(NamedTuple):
    """What all processes share. `has_login` and `environment` are those of the one that runs the service."""

    environment: Environment = "test"
    has_login: bool = False
    paused_until: datetime | None = None
    reconciled_at: datetime | None = None
    reconcile_tried_at: datetime | None = None
    reconcile_fault: str | None = None


_c, _r = curve_orders.c, exchange_requests.c
_ALL = select(*_c[CurveRow._fields]).order_by(_c.gate_closes, _c.portfolio, _c.area)


def _is(key: CurveKey, columns: Any = _c) -> ColumnElement[bool]:  # noqa: ANN401 - a table's
    return and_(*(columns[name] == value for name, value in key._asdict().items()))


def get(connection: Connection, key: CurveKey) -> CurveRow | None:
    row = connection.execute(_ALL.where(_is(key))).first()
    return None if row is None else CurveRow._make(row)


def get_or_add(connection: Connection, key: CurveKey) -> CurveRow:
    """Return a curve's row. The `coordination` lock that this takes lets one process at a time change it."""
    coordination.lock(connection)
    if (row := get(connection, key)) is None:
        connection.execute(insert(curve_orders), (row := CurveRow(*key))._asdict())
    return row


def change(connection: Connection, key: CurveKey, *, holding: str | None = None, **fields: object) -> bool:
    """Change a curve's row, with `holding` only while that is its lease. Tell whether it was changed."""
    chosen = _is(key) if holding is None else _is(key) & (_c.lease == holding)
    return bool(connection.execute(update(curve_orders).where(chosen).values(fields)).rowcount)


def closing_between(connection: Connection, first: datetime, last: datetime | None = None) -> list[CurveRow]:
    query = _ALL.where(_c.gate_closes >= first)
    return list(
        map(
            CurveRow._make, connection.execute(query if last is None else query.where(_c.gate_closes <= last))
        )
    )


def awaiting_results(connection: Connection, now: datetime) -> list[CurveRow]:
    query = _ALL.where(_c.closed_at.is_(None), _c.written_at.is_not(None), _c.gate_closes <= now)
    return list(map(CurveRow._make, connection.execute(query)))


def traded_by_others(connection: Connection, first_gate: datetime) -> list[CurveRow]:
    query = _ALL.where(_c.gate_closes >= first_gate, _c.others_quarters_s.is_not(None))
    return list(map(CurveRow._make, connection.execute(query)))


def with_differences(connection: Connection) -> list[CurveRow]:
    return list(map(CurveRow._make, connection.execute(_ALL.where(_c.difference.is_not(None)))))


def order_counts(connection: Connection, closing_after: datetime) -> dict[CurveKey, int]:
    """Count the assets' orders for each curve. Orders are only ever added, so a count is a version."""
    key = orders.c[CurveKey._fields]
    query = select(*key, func.count()).where(
        orders.c.portfolio.is_not(None), orders.c.gate_closes > closing_after
    )
    return {CurveKey._make(row[:-1]): row[-1] for row in connection.execute(query.group_by(*key))}


def ordering_assets(connection: Connection, key: CurveKey) -> Sequence[str]:
    query = select(orders.c.asset).distinct().where(orders.c.portfolio.is_not(None), _is(key, orders.c))
    return connection.scalars(query.order_by(orders.c.asset)).all()


def version_of_assets(connection: Connection) -> tuple[int, ...]:
    """Return figures that move when an asset is changed, paused or resumed, or a cycle fails for one."""
    a = assets.c
    query = select(
        func.sum(a.revision), func.count().filter(a.paused), func.count(a.cycle_error), func.count()
    )
    return tuple(each or 0 for each in connection.execute(query).one())


def add_request(connection: Connection, request: ExchangeRequest) -> None:
    connection.execute(insert(exchange_requests), request._asdict())


def note_answer(connection: Connection, mark: str, status: int | None, answer: str) -> None:
    connection.execute(update(exchange_requests).where(_r.mark == mark).values(status=status, answer=answer))


def request_marked(connection: Connection, mark: str) -> ExchangeRequest | None:
    row = connection.execute(select(*_r[ExchangeRequest._fields]).where(_r.mark == mark)).first()
    return None if row is None else ExchangeRequest._make(row)


def requests(
    connection: Connection, first: datetime | None, end: datetime | None, after: int, limit: int
) -> dict[int, ExchangeRequest]:
    """Return, by number and oldest first, the requests that were sent in [first, end)."""
    query = select(_r.id, *_r[ExchangeRequest._fields]).where(_r.id > after).order_by(_r.id).limit(limit)
    query = query if first is None else query.where(_r.sent_at >= first)
    query = query if end is None else query.where(_r.sent_at < end)
    return {row[0]: ExchangeRequest._make(row[1:]) for row in connection.execute(query)}


def by_key(connection: Connection, keys: Collection[CurveKey]) -> dict[CurveKey, CurveRow]:
    gates = [key.gate_closes for key in keys]
    return {row.key: row for row in closing_between(connection, min(gates), max(gates))} if keys else {}


def read_state(connection: Connection) -> ExchangeState:
    row = connection.execute(select(*exchange_service.c[ExchangeState._fields])).first()
    return ExchangeState() if row is None else ExchangeState._make(row)


def change_state(connection: Connection, **fields: Any) -> None:  # noqa: ANN401 - those of `ExchangeState`
    coordination.lock(connection)
    if not connection.execute(update(exchange_service).values(fields)).rowcount:
        connection.execute(insert(exchange_service), {"id": 1} | ExchangeState(**fields)._asdict())
