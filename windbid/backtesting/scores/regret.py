"""Regret (section 3.3): penalty cost beyond that of weights chosen in hindsight."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from windbid.backtesting.engine.benchmarks import offers_pct
from windbid.backtesting.engine.newsvendor_lp import best_weights
from windbid.backtesting.scores.costs import BacktestLedger, costs
from windbid.market.periods import DAY, MINUTE
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT


@dataclass(frozen=True)
class Regret:
    """Mean EUR a period up to `until`, against the best weights for the whole, a partition or a period."""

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
