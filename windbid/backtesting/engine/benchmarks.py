"""The paper's benchmarks (section 5.2), and their linear program (2.2), solved in its dual with HiGHS.

Primal:  min Σ ψ⁺(E - x·q)⁺ + ψ⁻(x·q - E)⁺  subject to  0 ≤ x·q ≤ 100  in every period.
Dual:    max Σ E a - 100 v  subject to  Σ (a + u - v) x = 0,  -ψ⁻ ≤ a ≤ ψ⁺,  u ≥ 0,  v ≥ 0.

The dual has one row for each feature, and the prices of those rows are q.
"""

from collections.abc import Callable
from typing import Literal

import highspy
import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from windbid.backtesting.engine.history import History, Samples, StrategyRun
from windbid.backtesting.engine.options import MAX_DAYS
from windbid.errors import UnavailableError
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import DAY, MINUTE
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT

TOLERANCE_PCT = 1e-6
BOUNDS_ADDED_AT_ONCE = 16
MAX_UNPOOLED_SAMPLES = 5000
THINNING = 5
OPTIONS: dict[str, int | str] = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0}
# A solve that stalls starts afresh, each time by a slower and surer method.
FALLBACKS: dict[str, int | str] = {"simplex_scale_strategy": 2, "solver": "ipm"}
MIN_PERIODS_PER_FEATURE = 10

Solve = Callable[[int, int], Floats]


class NewsvendorLp:
    """Solves windows of `samples` that move forward, each from the basis of the one before.

    Few capacity bounds bind, so the column u or v of a period is added only once its bound is broken.
    """

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._end = 0
        self._sample_of_column: Ints = np.empty(0, dtype=np.int64)
        self._basic_columns = np.empty(0, dtype=np.int32)
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in OPTIONS.items():
            self._highs.setOptionValue(option, value)
        zeros = np.zeros(samples.x.shape[1])
        self._highs.addRows(len(zeros), zeros, zeros, 0, zeros.astype(np.int32), np.empty(0, np.int32), [])

    def solve(self, first: int, end: int) -> Floats:
        """Return the best q for the samples in [first, end). Neither may be less than in the last call."""
        x, production_pct, surplus, shortfall = self._samples
        new = np.arange(max(first, self._end), end)
        new = new[surplus[new] + shortfall[new] > 0]
        self._add(new, production_pct[new], -shortfall[new], surplus[new])
        self._end = end
        self._retire(first)

        bounded = np.zeros((2, end - first), dtype=bool)
        while True:
            q = self._run()
            offer_pct = x[first:end] @ q
            excess_pct = np.where(bounded, 0.0, [-offer_pct, offer_pct - FULL_PCT])
            if excess_pct.max() <= TOLERANCE_PCT:
                return q
            for side, (bound_pct, lower, upper) in enumerate([(0.0, 0.0, np.inf), (FULL_PCT, -np.inf, 0.0)]):
                broken = np.flatnonzero(excess_pct[side] > TOLERANCE_PCT)
                worst = broken[np.argsort(-excess_pct[side, broken])[:BOUNDS_ADDED_AT_ONCE]]
                bounded[side, worst] = True
                self._add(first + worst, *(np.full(len(worst), each) for each in (bound_pct, lower, upper)))

    def solve_with(self, more: Samples, *, dropping_last: int) -> Floats:
        """Return the best q for all samples so far but the last few, and `more`."""
        dropped = np.flatnonzero(self._sample_of_column >= self._end - dropping_last).astype(np.int32)
        self._highs.changeColsBounds(len(dropped), dropped, np.zeros(len(dropped)), np.zeros(len(dropped)))
        self._samples = _joined(self._samples, more)
        return self.solve(0, len(self._samples.x))

    def _add(self, samples: Ints, gain: Floats, lower: Floats, upper: Floats) -> None:
        x = self._samples.x[samples]
        count, width = x.shape
        starts = np.arange(count, dtype=np.int32) * width
        indices = np.tile(np.arange(width, dtype=np.int32), count)
        self._highs.addCols(count, -gain, lower, upper, x.size, starts, indices, x.ravel())
        self._sample_of_column = np.concatenate([self._sample_of_column, samples])

    def _retire(self, first: int) -> None:
        """Drop the columns of samples before `first`. One in the basis is held at zero, to keep the basis."""
        old = np.flatnonzero(self._sample_of_column < first).astype(np.int32)
        if len(old) == 0:
            return
        self._highs.changeColsBounds(len(old), old, np.zeros(len(old)), np.zeros(len(old)))
        dropped = old[~np.isin(old, self._basic_columns)]
        self._highs.deleteCols(len(dropped), dropped)
        self._sample_of_column = np.delete(self._sample_of_column, dropped)

    def _run(self) -> Floats:
        if len(self._sample_of_column) == 0:
            return np.zeros(self._samples.x.shape[1])
        self._highs.run()
        for option, value in FALLBACKS.items():
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                self._highs.clearSolver()
                self._highs.setOptionValue(option, value)
                self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise UnavailableError(f"HiGHS could not solve a linear program: {status.name}")
        self._basic_columns = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        return -np.array(self._highs.getSolution().row_dual)


def best_weights(samples: Samples) -> Floats:
    """Return the exact optimum in time about proportional to the samples, which the simplex alone is not.

    A thinned sample gives a first q. Periods far from its offer are pooled into one surplus and one
    shortfall, which can only understate the cost. Once none of them has changed side or broken a bound, the
    pools' cost is theirs and q is the optimum.
    """
    x, production_pct, surplus, shortfall = samples
    if len(x) <= MAX_UNPOOLED_SAMPLES:
        return NewsvendorLp(samples).solve(0, len(x))
    q = best_weights(samples.take(slice(None, None, THINNING)))
    side = np.sign(production_pct - x @ q)
    penalised = surplus + shortfall > 0
    distance_pct = np.where(penalised, np.abs(production_pct - x @ q), np.inf)
    kept = np.zeros(len(x), dtype=bool)
    added, lp = np.argsort(distance_pct)[: round(len(x) ** (2 / 3))], NewsvendorLp(samples.take(slice(0)))
    while True:
        kept[added] = True
        pools = _pools(samples, np.where(kept, 0.0, [surplus * (side > 0), shortfall * (side < 0)]))
        q = lp.solve_with(_joined(samples.take(added), pools), dropping_last=len(pools.x))
        offer_pct = x @ q
        crossed = penalised & (np.sign(production_pct - offer_pct) != side)
        outside = np.abs(offer_pct - offer_pct.clip(0.0, FULL_PCT)) > TOLERANCE_PCT
        wrong = np.flatnonzero((crossed | outside) & ~kept)
        if len(wrong) == 0:
            return q
        added = wrong[np.argsort(distance_pct[wrong])[: kept.sum()]]


def _joined(*parts: Samples) -> Samples:
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def _pools(samples: Samples, penalties: Floats) -> Samples:
    """Return two mean samples: one weighted by, and paying, the first row's ψ⁺; the other the second's ψ⁻."""
    totals = penalties.sum(axis=1)
    shares = penalties / np.where(totals > 0, totals, 1.0)[:, None]
    return Samples(shares @ samples.x, shares @ samples.production_pct, *np.diag(totals))


def best_scale(forecast_pct: Floats, samples: Samples) -> float:
    """Return the cheapest multiple of a forecast. With one weight and no bounds the program is a quantile."""
    used = (forecast_pct > TOLERANCE_PCT) & (samples.surplus_penalty + samples.shortfall_penalty > 0)
    if not used.any():
        return 1.0
    ratios = samples.production_pct[used] / forecast_pct[used]
    order = np.argsort(ratios)
    surplus, shortfall = ((forecast_pct * penalty)[used][order] for penalty in samples[2:])
    past_best = np.searchsorted(np.cumsum(surplus + shortfall), surplus.sum())
    return float(ratios[order[min(past_best, len(order) - 1)]])


class BenchmarkSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def run(self, history: History, progress: Progress = silent) -> StrategyRun:
        """Offer for the rows from `score_row` on."""
        raise NotImplementedError


class LpSettings(BenchmarkSettings):
    """The LP benchmark: the best weights for the latest known window, or the forecast if that is too short."""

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
    """The LP2 benchmark: it blends the wind forecasts for least absolute error, then scales for penalties."""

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
    """The FX benchmark: the best fixed weights for the scored periods, in hindsight. It cannot be traded."""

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
