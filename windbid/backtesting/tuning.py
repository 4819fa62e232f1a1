"""The paper's grid search for OLNV's η and μ (section 5.2), checked on a later span."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import check_fits, run_backtest
from windbid.backtesting.engine.strategy_choice import validated
from windbid.backtesting.scores.costs import BacktestLedger, costs
from windbid.backtesting.scores.summary import Summary, summarise
from windbid.backtesting.toml_text import toml_key, toml_value
from windbid.errors import InvalidInputError
from windbid.market.arrays import Floats
from windbid.market.periods import floor_to, iso
from windbid.market.table import Table
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.builtin.olnv import OlnvSettings

PAPER_ETAS = (0.01, 0.001, 0.0001)
PAPER_MUS = tuple(tenths / 10 for tenths in range(11))
MAX_CANDIDATES = 1000
BLOCK_ROWS = 1024


@dataclass(frozen=True)
class GridPoint:
    eta: float
    mu: float
    improvement_pct: float


@dataclass(frozen=True)
class Validation:
    score_from: datetime
    score_until: datetime
    periods: int
    grid: list[GridPoint]


@dataclass(frozen=True)
class Tuning:
    """A grid search's result. `test` scores the winner as "tuned", and the starting settings as "untuned"."""

    validation: Validation
    winner: OlnvSettings
    test: Summary

    def toml(self, asset: str) -> str:
        values = {"name": "olnv", "eta": self.winner.eta, "mu": self.winner.mu}
        values |= self.winner.model_dump(exclude_defaults=True)
        lines = [f"{key} = {toml_value(value)}" for key, value in values.items()]
        return "\n".join([f"[assets.{toml_key(asset)}.strategy]", *lines])

    def notes(self) -> list[str]:
        tuned, untuned = self.test.scores["tuned"], self.test.scores["untuned"]
        notes = list(self.test.notes)
        if tuned.penalty_cost_eur > untuned.penalty_cost_eur:
            notes.append("The winner did worse than the untuned settings on the test span.")
        if tuned.gain_eur < 0:
            notes.append("The winner lost money against offering the forecast on the test span.")
        return notes

    def as_json(self, asset: str) -> dict[str, Any]:
        return {
            "validation": asdict(self.validation),
            "winner": self.winner.model_dump(),
            "test": self.test.as_json(),
            "notes": self.notes(),
            "toml": self.toml(asset),
        }


def candidates(
    untuned: OlnvSettings, etas: Sequence[float] = PAPER_ETAS, mus: Sequence[float] = PAPER_MUS
) -> list[OlnvSettings]:
    if len(etas) * len(mus) > MAX_CANDIDATES:
        raise InvalidInputError(f"The grid has {len(etas) * len(mus)} points; the most is {MAX_CANDIDATES}")
    return [
        validated(OlnvSettings, "olnv", untuned.model_dump() | {"eta": eta, "mu": mu})
        for eta in dict.fromkeys(etas)
        for mu in dict.fromkeys(mus)
    ]


def tune(
    table: Table,
    options: BacktestOptions,
    untuned: OlnvSettings,
    grid: Sequence[OlnvSettings],
    test_from: datetime | None = None,
    progress: Progress = silent,
) -> Tuning:
    """Choose η and μ on the rows known at the gate of `test_from`, by default halfway, and test on the rest."""
    history = History(table, options, progress)
    check_fits(untuned, history)
    scored = history.scored_rows
    if test_from is None:
        test_from = floor_to(table.start_of(scored.item(len(scored) // 2)), 24 * 60)
    test_row = table.rows_before(test_from)
    if test_row > scored[-1]:
        raise InvalidInputError(f"Nothing to test on: no period can be scored from {iso(test_from)} on")
    end_row = history.timeline.outcome_end.item(test_row)
    periods = int((scored < end_row).sum())
    forecast_pct = history.own.forecast_pct[scored].clip(0.0, FULL_PCT)
    baseline_eur = costs(history, forecast_pct).penalty_cost_eur[:periods].sum()
    if baseline_eur == 0:
        raise InvalidInputError(
            f"Nothing to tune on: no scored period before the test span, which starts at {iso(test_from)}, "
            "has a penalty cost"
        )

    cost_eur = grid_penalty_costs_eur(history, grid, end_row, progress)
    points = [
        GridPoint(each.eta, each.mu, float(100 * (1 - cost / baseline_eur)))
        for each, cost in zip(grid, cost_eur, strict=True)
    ]
    validation = Validation(table.start_of(history.score_row), table.start_of(end_row), periods, points)
    winner = grid[int(cost_eur.argmin())]
    strategies = {"tuned": winner, "untuned": untuned}
    test = run_backtest(table, replace(options, score_from=test_from), strategies, progress)
    return Tuning(validation, winner, summarise(BacktestLedger(test)))


class OlnvGrid:
    """Many OLNV learners in step, with one column for each candidate. They may differ only in η and μ."""

    def __init__(self, candidates: Sequence[OlnvSettings], features: Sequence[str]) -> None:
        self.shared = candidates[0]
        self.mu = np.array([each.mu for each in candidates])
        self.eta = np.array([[each.eta for each in candidates]] * len(features))
        self.q = np.array([[each.initial_weight(name) for each in candidates] for name in features])
        self.mean_g2 = np.zeros_like(self.q)

    def anchored(self, penalty: Floats, side: int) -> Floats:
        return np.outer(penalty, self.mu) + (1 - self.mu) * self.shared.anchor[side]

    def learn(self, x: Floats, production_pct: float, psi_plus: Floats, psi_minus: Floats) -> None:
        s = self.shared
        error_pct = production_pct - x.dot(self.q)
        if s.alpha is None:
            slope = psi_minus * (error_pct < 0.0) - psi_plus * (error_pct > 0.0)
        else:
            slope = -psi_plus + (psi_plus + psi_minus) * (1 - np.tanh(error_pct / s.alpha / 2)) / 2
        g = x[:, None].dot(slope[None])
        self.mean_g2 = s.rho * self.mean_g2 + (1 - s.rho) * g * g
        self.q -= self.eta / np.sqrt(self.mean_g2 + s.epsilon) * g
        offer_pct = x.dot(self.q)
        if offer_pct[offer_pct.argmin()] < 0.0 or offer_pct[offer_pct.argmax()] > FULL_PCT:
            outside_pct = np.minimum(np.maximum(offer_pct, 0.0), FULL_PCT) - offer_pct
            self.q += x[:, None].dot(outside_pct[None] / x.dot(x))


def grid_penalty_costs_eur(
    history: History, candidates: Sequence[OlnvSettings], end_row: int, progress: Progress = silent
) -> Floats:
    """Return each candidate's total penalty cost on the scored rows before `end_row`."""
    grid = OlnvGrid(candidates, history.features)
    rows = history.settled_rows[(history.settled_rows >= history.fit_row) & (history.settled_rows < end_row)]
    x, production_pct, surplus, shortfall = history.samples.take(rows)
    # Sample i is offered once the first known[i] have been learned, and costs nothing before the scored span.
    known = np.searchsorted(rows, history.timeline.outcome_end[rows])
    mwh_per_pct = (rows >= history.score_row) * history.capacity_mwh / FULL_PCT
    total_eur = np.zeros(len(candidates))

    for first in progress(range(0, len(rows), BLOCK_ROWS), "Grid"):
        block = slice(first, first + BLOCK_ROWS)
        psi_plus, psi_minus = grid.anchored(surplus[block], 0), grid.anchored(shortfall[block], 1)
        q_before = np.empty((len(psi_plus), *grid.q.shape))
        for step, sample in enumerate(zip(x[block], production_pct[block], psi_plus, psi_minus, strict=True)):
            q_before[step] = grid.q
            grid.learn(*sample)

        offered = slice(*np.searchsorted(known, [first, first + BLOCK_ROWS]))
        offer_pct = np.einsum("tf,tfc->tc", x[offered], q_before[known[offered] - first]).clip(0.0, FULL_PCT)
        imbalance_mwh = (production_pct[offered, None] - offer_pct) * mwh_per_pct[offered, None]
        total_eur += surplus[offered] @ imbalance_mwh.clip(min=0.0)
        total_eur -= shortfall[offered] @ imbalance_mwh.clip(max=0.0)
    return total_eur
