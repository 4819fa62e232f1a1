"""The paper's grid search for OLNV's η and μ (section 5.2), checked on a later span."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import check_fits, run_backtest
from windbid.backtesting.engine.strategy_choice import validated
from windbid.backtesting.scores.costs import BacktestLedger, costs
from windbid.backtesting.scores.summary import Summary, summarise
from windbid.backtesting.toml_text import toml_key, toml_value
from windbid.backtesting.tuning.olnv_grid import grid_penalty_costs_eur
from windbid.errors import InvalidInputError
from windbid.market.periods import floor_to, iso
from windbid.market.table import Table
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.builtin.olnv import OlnvSettings

PAPER_ETAS = (0.01, 0.001, 0.0001)
PAPER_MUS = tuple(tenths / 10 for tenths in range(11))
MAX_CANDIDATES = 1000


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
    """`test` scores the winner as "tuned", and the settings that the search began with as "untuned"."""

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
    """Choose on the scored rows known at the gate of `test_from`, which by default is about their middle."""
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
