"""The running totals: the settled ledger summed by Danish day and month, with paper apart from real money."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from app.ledger.money import TRADED, Sums, sums_by_market, sums_of
from app.ledger.period import Period
from app.tables import totals
from app.writes import Write, insert_sql
from windbid.market.markets import MarketName
from windbid.market.periods import danish_day

Grain = Literal["day", "month", "market_month"]  # the last holds a month's trades in one market


class TotalKey(NamedTuple):
    asset: str
    grain: Grain
    day: date  # a month goes by its first day
    strategy: str  # or, for `market_month`, the market
    paper: bool = False


class Total(NamedTuple):
    """`weights`, on the `TRADED` row, are those of the asset's strategy after it last learned from that span."""

    key: TotalKey
    sums: Sums
    weights: dict[str, float] | None = None


_c = totals.c
_NAMES = (*TotalKey._fields, *Sums._fields, "weights")
_SUMMED = [func.sum(_c[name]) for name in Sums._fields]
_TRADED = (
    select(_c.asset, _c.paper, *_SUMMED)
    .where(_c.asset.in_(bindparam("assets")), _c.grain == bindparam("grain"), _c.strategy == TRADED)
    .where(_c.day >= bindparam("first"), _c.day < bindparam("end"))
    .group_by(_c.asset, _c.paper)
)
_ADD = (
    f"{insert_sql(totals, _NAMES)} ON CONFLICT ({', '.join(TotalKey._fields)}) DO UPDATE SET "
    + "".join(f"{name} = totals.{name} + excluded.{name}, " for name in Sums._fields)
    + "weights = coalesce(excluded.weights, totals.weights)"
)


def keys_of(asset_id: str, day: date, strategy: str, *, paper: bool = False) -> tuple[TotalKey, TotalKey]:
    """Return the keys of a day's total and of its month's."""
    return (
        TotalKey(asset_id, "day", day, strategy, paper),
        TotalKey(asset_id, "month", day.replace(day=1), strategy, paper),
    )


def traded_keys(period: Period) -> tuple[TotalKey, TotalKey]:
    """Return the keys of the day's and the month's total that hold what a period really sold."""
    return keys_of(period.asset, danish_day(period.delivery_start), TRADED, paper=period.on_paper)


def add_period(sums_by_key: dict[TotalKey, Sums], period: Period, times: int = 1) -> None:
    """Add a settled period to its day's and month's sums in memory. With `times` -1, take it out."""
    day, paper = danish_day(period.delivery_start), period.on_paper
    shares = [
        (key, sums)
        for strategy, sums in sums_of(period).items()
        for key in keys_of(period.asset, day, strategy, paper=paper)
    ]
    if shares:
        shares += [
            (TotalKey(period.asset, "market_month", day.replace(day=1), market, paper), sums)
            for market, sums in sums_by_market(period).items()
        ]
    for key, sums in shares:
        signed = sums if times == 1 else Sums().plus(sums, times)
        sums_by_key[key] = sums_by_key[key].plus(signed) if key in sums_by_key else signed


def adding(total: Total) -> Write:
    """Return the statement that adds these sums to the stored total."""
    key, sums, weights = total
    return Write(totals, _ADD, dict(zip(_NAMES, (*key, *sums, weights), strict=True)))


def read(
    connection: Connection,
    asset: str,
    grain: Grain,
    first: date = date.min,
    end: date = date.max,
    *,
    paper: bool | None = None,
) -> list[Total]:
    """Return an asset's totals for the days in [first, end), oldest first: paper, real, or else both added."""
    query = select(_c.day, _c.strategy, _c.weights, *_c[Sums._fields])
    query = query.where(*_within([asset], grain, first, end, paper)).order_by(_c.day, _c.strategy, _c.paper)
    found: dict[TotalKey, Total] = {}
    for day, strategy, weights, *figures in connection.execute(query):
        key, sums = TotalKey(asset, grain, day, strategy, bool(paper)), Sums._make(figures)
        real = found.get(key)
        found[key] = (
            Total(key, sums.plus(real.sums), real.weights or weights) if real else Total(key, sums, weights)
        )
    return list(found.values())


def count_days(
    connection: Connection, asset: str, first: date, end: date, *, paper: bool | None = None
) -> dict[str, int]:
    """Count, for each strategy, the days in [first, end) that have a settled period."""
    query = select(_c.strategy, func.count(_c.day.distinct())).group_by(_c.strategy)
    rows = connection.execute(query.where(*_within([asset], "day", first, end, paper)))
    return {row[0]: row[1] for row in rows}


def traded(
    connection: Connection, assets: Sequence[str], grain: Grain, first: date = date.min, end: date = date.max
) -> dict[tuple[str, bool], Sums]:
    """Sum what was really sold on the days in [first, end), by asset and by whether it was on paper."""
    rows = connection.execute(_TRADED, {"assets": assets, "grain": grain, "first": first, "end": end}).all()
    return {(row[0], row[1]): Sums._make(row[2:]) for row in rows}


def traded_by_market(
    connection: Connection, assets: Sequence[str], month: date
) -> dict[tuple[str, bool], dict[MarketName, Sums]]:
    """Return a month's settled trades in each market, by asset and by whether they were on paper."""
    query = select(_c.asset, _c.paper, _c.strategy, *_c[Sums._fields]).where(_c.asset.in_(assets))
    query = query.where(_c.grain == "market_month", _c.day == month, _c.periods > 0)
    found: dict[tuple[str, bool], dict[MarketName, Sums]] = {}
    for asset, paper, market, *figures in connection.execute(query):
        found.setdefault((asset, paper), {})[market] = Sums._make(figures)
    return found


def traded_by_paper(connection: Connection, assets: Sequence[str], month: date) -> dict[bool, Sums]:
    """Sum what these assets together sold in a month, by whether it was on paper."""
    query = select(_c.paper, *_SUMMED).where(_c.strategy == TRADED, _c.day == month).group_by(_c.paper)
    rows = connection.execute(query.where(_c.asset.in_(assets), _c.grain == "month"))
    return {row[0]: Sums._make(row[1:]) for row in rows}


def traded_by_asset(
    connection: Connection, assets: Sequence[str], grain: Grain, first: date = date.min, end: date = date.max
) -> Mapping[str, Sums]:
    """Sum what each asset sold on the days in [first, end), paper and real together."""
    found: dict[str, Sums] = {}
    for (asset, _), sums in traded(connection, assets, grain, first, end).items():
        found[asset] = found.get(asset, Sums()).plus(sums)
    return found


def has_settled(connection: Connection, asset: str, first: date, end: date, *, paper: bool) -> bool:
    """Tell whether an asset settled a period of this kind in a month that reaches into the days [first, end)."""
    within = _within([asset], "month", first.replace(day=1), end, paper)
    return connection.scalar(select(1).where(_c.periods > 0, *within).limit(1)) is not None


def _within(
    assets: Sequence[str],
    grain: Grain,
    first: date,
    end: date,
    paper: bool | None = None,  # noqa: FBT001
) -> list[ColumnElement[bool]]:
    span = [_c.asset.in_(assets), _c.grain == grain, _c.day >= first, _c.day < end]
    return span if paper is None else [*span, _c.paper == paper]
