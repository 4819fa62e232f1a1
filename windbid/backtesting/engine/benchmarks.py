"""The paper's benchmarks (section 5.2): two linear programs on a rolling window, and one in hindsight."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from windbid.backtesting.engine.history import History, Samples
from windbid.backtesting.engine.newsvendor_lp import NewsvendorLp, best_scale, best_weights
from windbid.backtesting.engine.options import MAX_DAYS
from windbid.backtesting.engine.run import StrategyRun
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, MINUTE
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT

MIN_PERIODS_PER_FEATURE = 10

Solve = Callable[[int, int], Floats]


class BenchmarkSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def run(self, history: History, progress: Progress = silent) -> StrategyRun:
        """Offer for the rows from `score_row` on."""
        raise NotImplementedError


class LpSettings(BenchmarkSettings):
    """The best weights for the latest known window. With too little history it offers the forecast."""

    name: Literal["lp", "lp2"] = "lp"
    window_days: int = Field(180, ge=1, le=MAX_DAYS)
    refit_days: int = Field(1, ge=1, le=MAX_DAYS)

    def run(self, history: History, progress: Progress = silent) -> StrategyRun:
        samples = history.samples.take(history.settled_rows)
        solve = self._solver(history, samples)
        penalised = np.cumsum(np.append(0, samples.surplus_penalty + samples.shortfall_penalty > 0))
        window_rows = self.window_days * DAY // (history.table.period_minutes * MINUTE)
        day_rows = history.calendar.first_rows[:-1]
        refits = [history.score_row, *day_rows[day_rows > history.score_row].tolist()][:: self.refit_days]
        run = StrategyRun(np.full(len(history.table), np.nan))

        for row, next_refit in progress(list(zip(refits, [*refits[1:], None], strict=True)), self.name):
            known_end = history.timeline.outcome_end[row]
            first, end = np.searchsorted(history.settled_rows, [known_end - window_rows, known_end]).tolist()
            if penalised[end] - penalised[first] >= MIN_PERIODS_PER_FEATURE * len(history.features):
                q = solve(first, end)
            else:
                q = np.array([name == "forecast" for name in history.features], dtype=float)
            run.offer_pct[row:next_refit] = offers_pct(history.samples.x[row:next_refit], q)
            run.weights[row] = dict(zip(history.features, q.tolist(), strict=True))
        return run

    def _solver(self, history: History, samples: Samples) -> Solve:  # noqa: ARG002 - lp2 needs it
        return NewsvendorLp(samples).solve


class Lp2Settings(LpSettings):
    """First the wind forecasts are blended for least absolute error; then the penalties scale that blend."""

    name: Literal["lp2"] = "lp2"

    def _solver(self, history: History, samples: Samples) -> Solve:
        wind = [history.features.index(name) for name in ("intercept", *history.wind)]
        ones = np.ones(len(samples.x))
        blend = NewsvendorLp(Samples(samples.x[:, wind], samples.production_pct, ones, ones))

        def solve(first: int, end: int) -> Floats:
            q = np.zeros(len(history.features))
            q[wind] = blend.solve(first, end)
            window = samples.take(slice(first, end))
            return best_scale(window.x @ q, window) * q

        return solve


class FxSettings(BenchmarkSettings):
    """The best fixed weights for the scored periods, chosen after seeing them: nobody can trade this."""

    name: Literal["fx"] = "fx"

    def run(self, history: History, progress: Progress = silent) -> StrategyRun:  # noqa: ARG002 - one step
        q = best_weights(history.samples.take(history.scored_rows))
        offer_pct = offers_pct(history.samples.x, q)
        offer_pct[: history.score_row] = np.nan
        return StrategyRun(
            offer_pct, {history.score_row: dict(zip(history.features, q.tolist(), strict=True))}
        )


def offers_pct(x: Floats, q: Floats) -> Floats:
    """Apply π(x·q) to many rows. A row that lacks a feature gets NaN."""
    unclipped_pct: Floats = (x * q).sum(axis=1)
    return unclipped_pct.clip(0.0, FULL_PCT)
