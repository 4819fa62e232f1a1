"""Sums of the settled ledger by Danish day and month, so that a long span reads few rows."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, NamedTuple

from sqlalchemy import Connection, func, select

from app.tables import totals
from app.writes import Write, insert_sql

Grain = Literal["day", "month"]
TRADED = "traded"  # in place of a strategy: what was really sold
NEGLIGIBLE = 1e-9  # what a correction can leave of a sum that should be zero


class Sums(NamedTuple):
    periods: int = 0
    unsold_periods: int = 0  # missed, paused, without data, or offered in vain
    unconfirmed_periods: int = 0
    unpriced_periods: int = 0  # settled on penalties alone, so not in the revenue
    production_mwh: float = 0.0
    offer_mwh: float = 0.0  # for `TRADED`, what was sold
    forecast_mwh: float = 0.0
    imbalance_mwh: float = 0.0
    revenue_eur: float = 0.0
    deviation_cost_eur: float = 0.0
    forecast_cost_eur: float = 0.0
    penalty_cost_eur: float = 0.0
    forecast_penalty_cost_eur: float = 0.0

    @property
    def gain_eur(self) -> float:
        return self.forecast_cost_eur - self.deviation_cost_eur

    @property
    def gain_eur_per_mwh(self) -> float | None:
        return self.gain_eur / self.production_mwh if self.production_mwh > NEGLIGIBLE else None

    @property
    def improvement_pct(self) -> float | None:
        baseline_eur = self.forecast_penalty_cost_eur
        return 100 * (1 - self.penalty_cost_eur / baseline_eur) if baseline_eur > NEGLIGIBLE else None

    def plus(self, other: "Sums", times: int = 1) -> "Sums":
        return Sums._make(mine + times * theirs for mine, theirs in zip(self, other, strict=True))


class TotalKey(NamedTuple):
    asset: str
    grain: Grain
    day: date  # a month goes by its first day
    strategy: str


class Total(NamedTuple):
    """`weights`, on the `TRADED` row, are those of the asset's strategy after it last learned from that span."""

    key: TotalKey
    sums: Sums
    weights: dict[str, float] | None = None


_c = totals.c
_NAMES = (*TotalKey._fields, *Sums._fields, "weights")
_ADD = (
    f"{insert_sql(totals, _NAMES)} ON CONFLICT ({', '.join(TotalKey._fields)}) DO UPDATE SET "
    + "".join(f"{name} = totals.{name} + excluded.{name}, " for name in Sums._fields)
    + "weights = coalesce(excluded.weights, totals.weights)"
)


def adding(total: Total) -> Write:
    key, sums, weights = total
    return Write(totals, _ADD, dict(zip(_NAMES, (*key, *sums, weights), strict=True)))


def read(
    connection: Connection, asset: str, grain: Grain, first: date = date.min, end: date = date.max
) -> list[Total]:
    """Return an asset's totals for the days in [first, end), oldest first."""
    query = select(*_c[_NAMES]).where(_c.asset == asset, _c.grain == grain, _c.day >= first, _c.day < end)
    rows = connection.execute(query.order_by(_c.day, _c.strategy))
    return [Total(TotalKey._make(row[:4]), Sums._make(row[4:-1]), row[-1]) for row in rows]


def count_days(connection: Connection, asset: str, first: date, end: date) -> dict[str, int]:
    """Count, for each strategy, the days in [first, end) that have a settled period."""
    query = select(_c.strategy, func.count()).group_by(_c.strategy)
    query = query.where(_c.asset == asset, _c.grain == "day", _c.day >= first, _c.day < end)
    return {row[0]: row[1] for row in connection.execute(query)}


def traded_by_asset(
    connection: Connection, assets: Sequence[str], grain: Grain, first: date = date.min, end: date = date.max
) -> Mapping[str, Sums]:
    """Sum what each asset has traded on the days in [first, end)."""
    query = select(_c.asset, *(func.sum(_c[name]) for name in Sums._fields)).group_by(_c.asset)
    query = query.where(
        _c.asset.in_(assets), _c.grain == grain, _c.day >= first, _c.day < end, _c.strategy == TRADED
    )
    return {row[0]: Sums._make(row[1:]) for row in connection.execute(query)}
