"""What each asset's settled periods add up to in a Danish month, with paper apart from real money."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select, text

from app.ledger.totals import NEGLIGIBLE
from app.tables import accounts, periods
from app.writes import Write, insert_sql

_IS_UNSETTLED = text("settled_at IS NULL")  # worded like its index, or SQLite would not use it


class StatementSums(NamedTuple):
    """A period that was settled on penalties alone adds to no sum in EUR but the gain."""

    periods: int = 0
    unsold_periods: int = 0
    unpriced_periods: int = 0
    day_ahead_periods: int = 0  # the day-ahead price stands in for a traded one
    unconfirmed_periods: int = 0
    corrections: int = 0
    sold_mwh: float = 0.0
    production_mwh: float = 0.0
    unconfirmed_mwh: float = 0.0
    sales_eur: float = 0.0
    fees_eur: float = 0.0
    revenue_eur: float = 0.0
    gain_eur: float = 0.0
    corrections_eur: float = 0.0
    unconfirmed_revenue_eur: float = 0.0

    @property
    def gain_eur_per_mwh(self) -> float | None:
        return self.gain_eur / self.production_mwh if self.production_mwh > NEGLIGIBLE else None

    def plus(self, other: "StatementSums", times: int = 1) -> "StatementSums":
        return StatementSums._make(mine + times * theirs for mine, theirs in zip(self, other, strict=True))


class AccountKey(NamedTuple):
    asset: str
    month: date  # its first day
    paper: bool


class Unsettled(NamedTuple):
    periods: int = 0
    offer_mwh: float = 0.0


_c = accounts.c
_NAMES = (*AccountKey._fields, *StatementSums._fields)
_ALL = select(*_c[_NAMES])
_SUMS = [func.sum(_c[name]) for name in StatementSums._fields]
_ADD = (
    f"{insert_sql(accounts, _NAMES)} ON CONFLICT ({', '.join(AccountKey._fields)}) DO UPDATE SET "
    + ", ".join(f"{name} = accounts.{name} + excluded.{name}" for name in StatementSums._fields)
)


def adding(key: AccountKey, account: StatementSums) -> Write:
    return Write(accounts, _ADD, dict(zip(_NAMES, (*key, *account), strict=True)))


def read(
    connection: Connection, assets: Sequence[str], month: date | None = None
) -> dict[AccountKey, StatementSums]:
    query = _ALL.where(_c.asset.in_(assets))
    rows = connection.execute(query if month is None else query.where(_c.month == month))
    return {AccountKey._make(row[:3]): StatementSums._make(row[3:]) for row in rows}


def settled_months(connection: Connection, asset: str, first: date, end: date) -> list[AccountKey]:
    """Return the accounts with a settled period, of the months that reach into the days [first, end)."""
    query = select(*_c[AccountKey._fields]).where(_c.asset == asset, _c.periods > 0)
    query = query.where(_c.month >= first.replace(day=1), _c.month < end)
    return list(map(AccountKey._make, connection.execute(query)))


def by_asset_and_paper(
    connection: Connection, assets: Sequence[str], since: date = date.min
) -> dict[tuple[str, bool], StatementSums]:
    """Sum the months from the one that holds a day."""
    query = select(_c.asset, _c.paper, *_SUMS).where(_c.asset.in_(assets), _c.month >= since.replace(day=1))
    return {
        (row[0], row[1]): StatementSums._make(row[2:])
        for row in connection.execute(query.group_by(_c.asset, _c.paper))
    }


def by_paper(connection: Connection, assets: Sequence[str], month: date) -> dict[bool, StatementSums]:
    query = select(_c.paper, *_SUMS).where(_c.asset.in_(assets), _c.month == month)
    return {row[0]: StatementSums._make(row[1:]) for row in connection.execute(query.group_by(_c.paper))}


def unsettled(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> Iterator[tuple[str, bool, Unsettled]]:
    """Yield, for each asset and for whether it is on paper, what is open among the starts in [first, end)."""
    p = periods.c
    is_paper = p.paper_technology.is_not(None)
    query = select(p.asset, is_paper, func.count(), func.sum(p.offer_mwh)).group_by(p.asset, is_paper)
    query = query.where(_IS_UNSETTLED, p.asset.in_(assets), p.delivery_start >= first, p.delivery_start < end)
    return ((row[0], row[1], Unsettled._make(row[2:])) for row in connection.execute(query))
