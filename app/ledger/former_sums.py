"""Release 0.2.0's views of the running totals, for programs that import them. Windbid itself uses none."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from app import tables
from app.ledger import totals
from app.ledger.money import NEGLIGIBLE, TRADED, Sums, sums_of
from app.ledger.period import Period
from app.ledger.totals import Grain, Total, TotalKey
from app.writes import Write
from windbid.market.periods import danish_day


class StatementSums(NamedTuple):
    periods: int = 0
    unsold_periods: int = 0
    unpriced_periods: int = 0
    day_ahead_periods: int = 0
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


_c = tables.totals.c
_RENAMED = {
    "month": _c.day,
    "sold_mwh": _c.offer_mwh,
    "gain_eur": _c.forecast_cost_eur - _c.deviation_cost_eur,
}
_COLUMNS = [
    (dict(_c.items()) | _RENAMED)[name].label(name) for name in AccountKey._fields + StatementSums._fields
]
accounts = select(*_COLUMNS).where(_c.grain == "month", _c.strategy == TRADED).subquery("accounts")


def _account(sums: Sums) -> StatementSums:
    return StatementSums._make(
        getattr(sums, name.replace("sold_mwh", "offer_mwh")) for name in StatementSums._fields
    )


def add_to(sums: dict[AccountKey, StatementSums], period: Period | None, times: int = 1) -> None:
    if period is not None and (traded := sums_of(period).get(TRADED)):
        key = AccountKey(period.asset, danish_day(period.delivery_start).replace(day=1), period.on_paper)
        sums[key] = sums.get(key, StatementSums()).plus(_account(traded), times)


def adding(key: AccountKey, account: StatementSums) -> Write:
    figures = account._asdict()
    sums = Sums(offer_mwh=figures.pop("sold_mwh"), forecast_cost_eur=figures.pop("gain_eur"), **figures)
    return totals.adding(Total(TotalKey(key.asset, "month", key.month, TRADED, key.paper), sums))


def read(
    connection: Connection, assets: Sequence[str], month: date | None = None
) -> dict[AccountKey, StatementSums]:
    rows = connection.execute(select(accounts).where(accounts.c.asset.in_(assets)))
    return {
        AccountKey._make(row[:3]): StatementSums._make(row[3:]) for row in rows if month in {None, row.month}
    }


def settled_months(connection: Connection, asset: str, first: date, end: date) -> list[AccountKey]:
    found = read(connection, [asset])
    return [key for key in found if found[key].periods and first.replace(day=1) <= key.month < end]


def by_asset_and_paper(
    connection: Connection, assets: Sequence[str], since: date = date.min
) -> dict[tuple[str, bool], StatementSums]:
    found = totals.traded(connection, assets, "month", since.replace(day=1))
    return {key: _account(sums) for key, sums in found.items()}


def by_paper(connection: Connection, assets: Sequence[str], month: date) -> dict[bool, StatementSums]:
    return {
        paper: _account(sums) for paper, sums in totals.traded_by_paper(connection, assets, month).items()
    }


class OneKind:
    """An asset's totals for the days in [first, end), either on paper or real."""

    def __init__(self, connection: Connection, asset_id: str, first: date, end: date, *, paper: bool) -> None:
        self._asset, self._days, self._paper = (connection, asset_id), (first, end), paper

    @property
    def leaves_out(self) -> bool:
        return totals.has_settled(*self._asset, *self._days, paper=not self._paper)

    def sums_of(self, period: Period) -> dict[str, Sums]:
        return sums_of(period) if period.on_paper == self._paper else {}

    def read(self, grain: Grain, first: date, end: date) -> list[Total]:
        return totals.read(*self._asset, grain, first, end, paper=self._paper)

    def count_days(self) -> Counter[str]:
        return Counter(totals.count_days(*self._asset, *self._days, paper=self._paper))
