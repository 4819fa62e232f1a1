"""What each strategy's offers cost and earned: in all, period by period, and as regret (section 3.3)."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.benchmarks import FxSettings, best_weights, offers_pct
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.markets import Trading
from windbid.backtesting.engine.runner import BASELINE, Backtest
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, MINUTE, epoch_s
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.evidence import ratio_interval


class Costs(NamedTuple):
    """A strategy's costs by scored period. `deviation_cost_eur` is under the table's rule, with the fee."""

    imbalance_mwh: Floats
    penalty_cost_eur: Floats
    deviation_cost_eur: Floats


@dataclass(frozen=True)
class Day:
    day: date
    gain_eur: float


@dataclass(frozen=True)
class StrategyScore:
    """A strategy's totals. A ratio is None without a positive divisor, and an interval also with too few days."""

    tradable: bool
    penalty_cost_eur: float
    improvement_pct: float | None
    improvement_interval_pct: tuple[float, float] | None
    gain_eur: float
    gain_eur_per_mwh: float | None
    gain_interval_eur_per_mwh: tuple[float, float] | None
    deviation_cost_eur_per_mwh: float | None
    revenue_eur: float | None
    imbalance_mwh: float
    imbalance_pct_of_production: float | None
    worst_day: Day
    imbalance_cut_pct: float | None = None
    imbalance_cut_interval_pct: tuple[float, float] | None = None


def costs(history: History, offer_pct: Floats) -> Costs:
    """Settle one offer for each scored period, as the service does. Where its market has no price, it is not traded."""
    table, rows, fee = history.table, history.scored_rows, history.options.imbalance_fee_eur_per_mwh
    position_mwh = offer_pct / FULL_PCT * history.capacity_mwh
    if history.markets is not None and (trading := history.trading(None)) is not None:
        position_mwh = np.where(
            np.isnan(history.markets.last_price[rows]), trading.position_mwh[-1], position_mwh
        )
    imbalance_mwh = table.production_mwh[rows] - position_mwh
    return Costs(
        imbalance_mwh,
        _costs_eur(
            imbalance_mwh, history.samples.surplus_penalty[rows], history.samples.shortfall_penalty[rows]
        ),
        _costs_eur(imbalance_mwh, history.surplus[rows] + fee, history.shortfall[rows] + fee),
    )


def settled_eur(history: History, trading: Trading, production_mwh: Floats) -> Floats:
    """Return what each scored period earns if it is settled after each step of its trading."""
    table, rows, fee = history.table, history.scored_rows, history.options.imbalance_fee_eur_per_mwh
    imbalance_mwh = production_mwh - trading.position_mwh
    cost_eur = _costs_eur(imbalance_mwh, table.surplus[rows] + fee, table.shortfall[rows] + fee)
    return trading.sales_eur + table.forward_price[rows] * imbalance_mwh - cost_eur


def _costs_eur(imbalance_mwh: Floats, surplus: Floats, shortfall: Floats) -> Floats:
    """Apply `imbalance_cost_eur` to many periods."""
    costs_eur: Floats = np.where(imbalance_mwh > 0, surplus, shortfall) * np.abs(imbalance_mwh)
    return costs_eur


class BacktestLedger:
    """Every strategy's costs, and their sums over the Danish `days` that have a scored period."""

    def __init__(self, backtest: Backtest) -> None:
        self.backtest = backtest
        history, rows = backtest.history, backtest.history.scored_rows
        self.costs = {name: costs(history, run.offer_pct[rows]) for name, run in backtest.runs.items()}
        self.production_mwh = history.table.production_mwh[rows]
        # What a perfect last offer earns, with what the earlier markets paid above the last one's price.
        self.perfect_eur = history.reference_price[rows] * self.production_mwh
        if (trading := history.trading(None)) is not None:
            self.perfect_eur += (
                trading.sales_eur[-1] - history.reference_price[rows] * trading.position_mwh[-1]
            )
        days, self._day_of_period = np.unique(history.calendar.day_of_row[rows], return_inverse=True)
        self.days: list[date] = [history.calendar.days[day] for day in days]

    def by_day(self, values: Floats) -> Floats:
        return np.bincount(self._day_of_period, values).astype(float)

    def daily_gain_eur(self, name: str) -> Floats:
        return self.by_day(self.costs[BASELINE].deviation_cost_eur - self.costs[name].deviation_cost_eur)

    def score(self, name: str) -> StrategyScore:
        own = self.costs[name]
        gain_eur, produced_mwh = self.daily_gain_eur(name), self.by_day(self.production_mwh)
        baseline_eur = self.by_day(self.costs[BASELINE].penalty_cost_eur)
        cut_eur = baseline_eur - self.by_day(own.penalty_cost_eur)
        perfect_eur = self.perfect_eur.sum()
        baseline_mwh = self.by_day(np.abs(self.costs[BASELINE].imbalance_mwh))
        cut_mwh = baseline_mwh - self.by_day(np.abs(own.imbalance_mwh))
        worst = int(gain_eur.argmin())
        return StrategyScore(
            tradable=not isinstance(self.backtest.settings[name], FxSettings),
            penalty_cost_eur=float(own.penalty_cost_eur.mean()),
            improvement_pct=ratio(100 * cut_eur, baseline_eur),
            improvement_interval_pct=ratio_interval(100 * cut_eur, baseline_eur),
            gain_eur=float(gain_eur.sum()),
            gain_eur_per_mwh=ratio(gain_eur, produced_mwh),
            gain_interval_eur_per_mwh=ratio_interval(gain_eur, produced_mwh),
            deviation_cost_eur_per_mwh=ratio(own.deviation_cost_eur, produced_mwh),
            revenue_eur=None if np.isnan(perfect_eur) else float(perfect_eur - own.deviation_cost_eur.sum()),
            imbalance_mwh=float(np.abs(own.imbalance_mwh).sum()),
            imbalance_pct_of_production=ratio(100 * np.abs(own.imbalance_mwh), produced_mwh),
            worst_day=Day(self.days[worst], gain_eur.item(worst)),
            imbalance_cut_pct=ratio(100 * cut_mwh, baseline_mwh),
            imbalance_cut_interval_pct=ratio_interval(100 * cut_mwh, baseline_mwh),
        )

    def scores(self) -> dict[str, StrategyScore]:
        return {name: self.score(name) for name in self.costs}


def ratio(numerators: Floats, denominators: Floats) -> float | None:
    total = denominators.sum()
    return float(numerators.sum() / total) if total > 0 else None


def period_columns(ledger: BacktestLedger) -> dict[str, NDArray[Any]]:
    """Return a row for each strategy and scored period. The money adds up to that of the scores."""
    parts = [_columns(ledger, name) for name in ledger.costs]
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def _columns(ledger: BacktestLedger, name: str) -> dict[str, NDArray[Any]]:
    history, own = ledger.backtest.history, ledger.costs[name]
    table, rows = history.table, history.scored_rows
    starts_s = epoch_s(table.first_start) + rows * table.period_minutes * 60
    return {
        "delivery_start": (starts_s * 10**6).astype("datetime64[us]"),
        "strategy": np.full(len(rows), name),
        "offer_mwh": ledger.backtest.runs[name].offer_pct[rows] / FULL_PCT * history.capacity_mwh,
        "forecast_mwh": history.own.forecast_pct[rows] / FULL_PCT * history.capacity_mwh,
        "production_mwh": ledger.production_mwh,
        "imbalance_mwh": own.imbalance_mwh,
        "forward_price": history.reference_price[rows],
        "revenue_eur": ledger.perfect_eur - own.deviation_cost_eur,
        "deviation_cost_eur": own.deviation_cost_eur,
        "penalty_cost_eur": own.penalty_cost_eur,
        "gain_eur": ledger.costs[BASELINE].deviation_cost_eur - own.deviation_cost_eur,
    }


@dataclass(frozen=True)
class Regret:
    """Mean regret a period up to `until`, against the best weights for the whole span, a partition or a period."""

    until: datetime
    static_eur: float
    dynamic_eur: float
    worst_case_eur: float


def regrets(
    ledger: BacktestLedger, partition_days: int, points: int = 1, progress: Progress = silent
) -> dict[str, list[Regret]]:
    """Return each strategy's regret at the ends of up to `points` partitions, always with the last one."""
    history = ledger.backtest.history
    table, rows = history.table, history.scored_rows
    samples = history.samples.take(rows)
    partition = (rows - history.score_row) // (partition_days * DAY // (table.period_minutes * MINUTE))
    ends = [*(np.flatnonzero(np.diff(partition)) + 1).tolist(), len(rows)]
    parts = [samples.take(slice(first, end)) for first, end in pairwise([0, *ends])]
    dynamic_pct = np.concatenate(
        [offers_pct(p.x, best_weights(p)) for p in progress(parts, "Dynamic regret")]
    )
    dynamic_eur = costs(history, dynamic_pct).penalty_cost_eur
    least_eur = costs(history, np.clip(samples.production_pct, 0.0, FULL_PCT)).penalty_cost_eur

    curves: dict[str, list[Regret]] = {name: [] for name in ledger.costs}
    for end in progress(sorted(ends[:: -len(ends) // points]), "Static regret"):
        q = best_weights(samples.take(slice(end)))
        static_eur = costs(history, offers_pct(samples.x, q)).penalty_cost_eur
        for name, own in ledger.costs.items():
            beyond_eur = (own.penalty_cost_eur - best for best in (static_eur, dynamic_eur, least_eur))
            until = table.start_of(rows.item(end - 1) + 1)
            curves[name].append(Regret(until, *(float(each[:end].mean()) for each in beyond_eur)))
    return curves
