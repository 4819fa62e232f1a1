"""Queries on the ledger of periods. Whoever writes holds the asset's lock."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, bindparam, case, delete, func, insert, null, select, text

from app.ledger.period import CallerInputs, OfferBasis, Origin, Period, ReportedTrade
from app.tables import assets, periods, superseded
from app.writes import Write
from windbid.market.periods import HOUR, MINUTE


class CallerReport(NamedTuple):
    """The inputs, production and prices that a caller gave for a period, and when each came."""

    delivery_start: datetime
    request: CallerInputs | None
    offered_at: datetime
    production_mwh: float | None
    production_at: datetime | None
    given_prices: dict[str, float] | None
    prices_at: datetime | None


class Superseded(NamedTuple):
    """A period as it stood before its offer was replaced, or its settlement corrected or voided."""

    asset: str
    delivery_start: datetime
    at: datetime
    cause: Literal["replaced", "corrected", "voided"]
    period: dict[str, Any]


A_DAY_OF_PERIODS = 25 * 12
_c, _s = periods.c, superseded.c
_ALL = select(*_c[Period._fields])
_OF_ASSET = _c.asset == bindparam("asset")
_IN_SPAN = (
    _c.asset.in_(bindparam("assets"))
    & (_c.delivery_start >= bindparam("first"))
    & (_c.delivery_start < bindparam("end"))
)
_ONE = _ALL.where(_OF_ASSET, _c.delivery_start == bindparam("start"))
_BETWEEN = _ALL.where(_IN_SPAN)
_BULKY = {
    **{name: null() for name in ("basis", "warnings", "lesson", "offered_at", "production_at", "prices_at")},
    "request": case((_c.markets.is_not(None), _c.request)),  # its day-ahead price judges the open orders
}
_IN_BRIEF = select(*(_BULKY.get(name, _c[name]) for name in Period._fields)).where(_IN_SPAN)
AWAITS_MARKET = text("awaits_market")  # worded like its index, or SQLite would not use it
_AWAITING = _BETWEEN.where(AWAITS_MARKET)
_REPORTED = select(_c.asset, *_c[CallerReport._fields]).where(
    _IN_SPAN, _c.request.is_not(None) | _c.production_at.is_not(None) | _c.given_prices.is_not(None)
)
_LATEST_PRICES = (
    select(_c.given_prices)
    .where(_OF_ASSET, _c.delivery_start < bindparam("before"), _c.given_prices.is_not(None))
    .order_by(_c.delivery_start.desc())
    .limit(1)
)


def get(connection: Connection, asset: str, start: datetime) -> Period | None:
    row = connection.execute(_ONE, {"asset": asset, "start": start}).first()
    return None if row is None else Period._make(row)


def between(
    connection: Connection,
    assets: Sequence[str],
    first: datetime,
    end: datetime,
    *,
    awaiting_market: bool = False,
) -> list[Period]:
    """Return the periods that start in [first, end), in no order."""
    chosen = {"assets": assets, "first": first, "end": end}
    rows = connection.execute(_AWAITING if awaiting_market else _BETWEEN, chosen).all()
    return list(map(Period._make, rows))


def in_brief(connection: Connection, assets: Sequence[str], first: datetime, end: datetime) -> list[Period]:
    """Return the periods that start in [first, end), quickly and for summing: each offer's basis is left as None."""
    rows = connection.execute(_IN_BRIEF, {"assets": assets, "first": first, "end": end}).all()
    return list(map(Period._make, rows))


def reported_trades(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[tuple[str, datetime], list[ReportedTrade]]:
    """Return the reported trades of the periods that start in [first, end), by asset and start."""
    query = select(_c.asset, _c.delivery_start, _c.reported_trades).where(
        _IN_SPAN, _c.reported_trades.is_not(None)
    )
    rows = connection.execute(query, {"assets": assets, "first": first, "end": end})
    return {(row[0], row[1]): [ReportedTrade(*each) for each in row[2]] for row in rows}


def first_awaiting_market(
    connection: Connection, assets: Sequence[str], since: datetime
) -> dict[str, datetime]:
    query = select(_c.asset, func.min(_c.delivery_start)).group_by(_c.asset)
    query = query.where(AWAITS_MARKET, _c.asset.in_(assets), _c.delivery_start >= since)
    return {row[0]: row[1] for row in connection.execute(query)}


def page(
    connection: Connection,
    asset: str,
    first: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = None,
) -> list[Period]:
    """Return an asset's earliest periods that start in [first, end), by delivery time."""
    query = _ALL.where(_c.asset == asset).order_by(_c.delivery_start).limit(limit)
    query = query if first is None else query.where(_c.delivery_start >= first)
    query = query if end is None else query.where(_c.delivery_start < end)
    return list(map(Period._make, connection.execute(query)))


def last_before(connection: Connection, asset: str, end: datetime | None = None) -> Period | None:
    query = _ALL.where(_c.asset == asset).order_by(_c.delivery_start.desc()).limit(1)
    row = connection.execute(query if end is None else query.where(_c.delivery_start < end)).first()
    return None if row is None else Period._make(row)


def latest_bases(
    connection: Connection, asset: str, moment: Literal["offered_at", "settled_at"], since: datetime
) -> list[OfferBasis]:
    """Return what an asset's offers rested on, in the periods last offered or learned from, and any since `since`."""
    took_place = _c.basis if moment == "offered_at" else _c.learned_revision
    query = select(_c.basis, _c[moment].label("at")).where(_c.asset == asset, took_place.is_not(None))
    newest = query.order_by(_c.delivery_start.desc()).limit(A_DAY_OF_PERIODS).cte()
    is_latest = (newest.c.at >= since) | (newest.c.at == select(func.max(newest.c.at)).scalar_subquery())
    bases = connection.scalars(select(newest.c.basis).where(is_latest).order_by(newest.c.at))
    return list(filter(None, bases))


def learned_in(connection: Connection, asset: str, revision: int) -> Iterable[Period]:
    """Yield the periods that an asset learned from under one revision, in the order of learning."""
    query = _ALL.where(_c.asset == asset, _c.learned_revision == revision).order_by(_c.settled_version)
    return map(Period._make, connection.execute(query.execution_options(yield_per=1000)))


def reported(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, list[CallerReport]]:
    found = defaultdict(list)
    for asset, *row in connection.execute(_REPORTED, {"assets": assets, "first": first, "end": end}).all():
        found[asset].append(CallerReport._make(row))
    return found


def latest_given_prices(connection: Connection, asset: str, before: datetime) -> dict[str, float] | None:
    prices: dict[str, float] | None = connection.scalar(_LATEST_PRICES, {"asset": asset, "before": before})
    return prices


def removing(period: Period) -> Write:
    sql = "DELETE FROM periods WHERE asset = :asset AND delivery_start = :delivery_start"
    return Write(periods, sql, {"asset": period.asset, "delivery_start": period.delivery_start})


def keep_superseded(connection: Connection, records: Sequence[Superseded]) -> None:
    if records:
        connection.execute(insert(superseded), [record._asdict() for record in records])


def superseded_of(connection: Connection, asset: str, start: datetime) -> list[Superseded]:
    query = select(*_s[Superseded._fields]).where(_s.asset == asset, _s.delivery_start == start)
    return list(map(Superseded._make, connection.execute(query.where(_s.cause != "voided").order_by(_s.id))))


def forget_superseded(connection: Connection, asset: str, start: datetime, cause: str) -> None:
    of_period = delete(superseded).where(_s.asset == asset, _s.delivery_start == start)
    connection.execute(of_period.where(_s.cause == cause))


def highest_offer_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(_c.offer_number))) or 0


class ManualOffer(NamedTuple):
    """An offer that a person or their program made or overrode. No change to an asset makes it again."""

    asset: str
    delivery_start: datetime
    minutes: int
    origin: Origin
    offered_at: datetime
    offer_mwh: float
    given_sold_mwh: float | None


def manual_offers(connection: Connection, origins: Sequence[Origin], now: datetime) -> list[ManualOffer]:
    """Return, by asset and time, the offers of these origins whose period is unsettled and has not ended."""
    query = select(*_c[ManualOffer._fields]).where(
        _c.asset.in_(select(assets.c.id)),  # so that the index, which starts with the asset, is searched
        _c.delivery_start > now - HOUR,
        _c.settled_at.is_(None),
        _c.origin.in_(origins),
    )
    found = map(ManualOffer._make, connection.execute(query.order_by(_c.asset, _c.delivery_start)))
    return [offer for offer in found if offer.delivery_start + offer.minutes * MINUTE > now]
