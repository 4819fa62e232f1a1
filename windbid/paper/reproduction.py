"""The paper's evaluation run again, with our figures beside the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from statistics import fmean, stdev
from typing import Any

import numpy as np

from windbid.backtesting.engine.options import PARTITION_DAYS, BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.report.text import TextTable, forecast_table, grid_table, label, number, regret_table
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.backtesting.scores.regret import regrets
from windbid.backtesting.scores.summary import Summary, summarise
from windbid.backtesting.tuning.grid_search import PAPER_ETAS, Validation, candidates, tune
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, floor_to
from windbid.market.table import Table
from windbid.paper import published_figures
from windbid.paper.examples import YEAR_HOURS, alternating_example, smoothing_example
from windbid.progress import Progress, silent
from windbid.strategies.builtin.olnv import OlnvSettings

HALF_YEAR = 182 * DAY


@dataclass(frozen=True)
class Figure:
    """An improvement: the paper's, and our mean and standard deviation over the seeds."""

    paper_pct: float
    mean_pct: float
    deviation_pct: float


@dataclass(frozen=True)
class CaseStudy:
    """`lag_1` has the paper's timing and `usual_lag` a 60-minute gate's. The grid ends before they begin."""

    lag_1: Summary
    usual_lag: Summary
    validation: Validation | None

    def tables(self) -> list[TextTable]:
        ours = (self.lag_1, self.usual_lag)
        rows = [
            [
                label(self.lag_1, name),
                number(paper_pct, 1),
                *(number(summary.scores[name].improvement_pct, 1) for summary in ours),
            ]
            for name, paper_pct in published_figures.CASE_STUDY_PCT.items()
        ]
        header = ["Strategy", "Paper, lag 1", *(f"Ours, lag {summary.basis.lag}" for summary in ours)]
        errors = forecast_table(self.lag_1)
        errors.rows.extend(
            [f"paper: {name}, 100 MW", *map(number, astuple(rmse))]
            for name, rmse in published_figures.FORECAST_RMSE.items()
        )
        tables = [TextTable("Case study: improvement, %", header, rows), errors, regret_table(self.lag_1)]
        return tables if self.validation is None else [*tables, _grid_beside_paper(self.validation)]


@dataclass(frozen=True)
class Reproduction:
    seeds: int
    smoothing: dict[str, Figure]
    alternating: dict[str, Figure]
    case_study: CaseStudy | None

    def tables(self) -> list[TextTable]:
        return [
            self._example_table("Smooth against subgradient", self.smoothing),
            self._example_table("Alternating penalties", self.alternating),
            *([] if self.case_study is None else self.case_study.tables()),
        ]

    def notes(self) -> list[str]:
        source = "simulated ones" if self.case_study is None else "the table's first ones, up to 8,760"
        notes = [f"The paper's first example takes DK1's penalties of 2017; ours takes {source}."]
        if self.case_study is None:
            return [*notes, "Give a table to run the case study too."]
        caveat = "The paper's case study is DK1 onshore from 2016 to 2021. Other data gives other figures."
        return [*notes, caveat, *self.case_study.lag_1.notes]

    def as_json(self) -> dict[str, Any]:
        study = self.case_study
        return {
            "seeds": self.seeds,
            "notes": self.notes(),
            "smoothing": self.smoothing,
            "alternating": self.alternating,
            "case_study": study
            and {
                "paper_improvement_pct": published_figures.CASE_STUDY_PCT,
                "paper_forecast_rmse": published_figures.FORECAST_RMSE,
                "lag_1": study.lag_1.as_json(),
                "usual_lag": study.usual_lag.as_json(),
                "validation": study.validation,
            },
        }

    def _example_table(self, title: str, figures: Mapping[str, Figure]) -> TextTable:
        rows = [
            [name, number(each.paper_pct, 1), f"{number(each.mean_pct, 1)} ± {number(each.deviation_pct, 1)}"]
            for name, each in figures.items()
        ]
        header = ["Method", "Paper", f"Ours, {self.seeds} seeds"]
        return TextTable(f"{title}, on simulated wind: improvement, %", header, rows)


def reproduce(
    table: Table | None, options: BacktestOptions, seeds: int, progress: Progress = silent
) -> Reproduction:
    penalties = None if table is None else _first_penalties(table)
    study = None if table is None else case_study(table, options, progress)
    smoothing = [smoothing_example(seed, penalties) for seed in progress(range(seeds), "Smoothing")]
    alternating = [alternating_example(seed) for seed in progress(range(seeds), "Alternating penalties")]
    return Reproduction(
        seeds,
        _figures(smoothing, published_figures.SMOOTHING_PCT),
        _figures(alternating, published_figures.ALTERNATING_PCT),
        study,
    )


def case_study(table: Table, options: BacktestOptions, progress: Progress = silent) -> CaseStudy:
    """Unless told, fit on half a year and score from the second year, or sooner on a short table."""
    length = table.start_of(len(table)) - table.first_start
    fit_until = floor_to(table.first_start + min(HALF_YEAR, length / 6), 24 * 60)
    score_from = floor_to(table.first_start + min(2 * HALF_YEAR, length / 2), 24 * 60)
    fit_until = options.fit_until or min(fit_until, options.score_from or fit_until)
    score_from = options.score_from or max(score_from, fit_until)
    usual = replace(options, fit_until=fit_until, score_from=score_from)
    strategies = choose_strategies(list(published_figures.CASE_STUDY_PCT))

    ledger = BacktestLedger(run_backtest(table, replace(usual, lag=1), strategies, progress))
    validation = None
    if score_from > fit_until:
        before = replace(usual, lag=1, score_from=None)
        untuned = OlnvSettings()
        validation = tune(table, before, untuned, candidates(untuned), score_from, progress).validation
    return CaseStudy(
        lag_1=summarise(ledger, PARTITION_DAYS, regrets(ledger, PARTITION_DAYS, progress=progress)),
        usual_lag=summarise(BacktestLedger(run_backtest(table, usual, strategies, progress))),
        validation=validation,
    )


def _first_penalties(table: Table) -> tuple[Floats, Floats]:
    rows = np.flatnonzero(~np.isnan(table.surplus + table.shortfall))[:YEAR_HOURS]
    return table.surplus[rows].clip(min=0.0), table.shortfall[rows].clip(min=0.0)


def _figures(runs: Sequence[Mapping[str, float]], paper_pct: Mapping[str, float]) -> dict[str, Figure]:
    ours = {name: [run[name] for run in runs] for name in paper_pct}
    return {name: Figure(paper_pct[name], fmean(values), stdev(values)) for name, values in ours.items()}


def _grid_beside_paper(validation: Validation) -> TextTable:
    title, header, rows = grid_table(validation)
    paper_rows = zip(*(published_figures.GRID_PCT_BY_ETA[eta] for eta in PAPER_ETAS), strict=True)
    beside = [
        [mu, *(f"{cell} ({paper_pct})" for cell, paper_pct in zip(cells, paper_row, strict=True))]
        for (mu, *cells), paper_row in zip(rows, paper_rows, strict=True)
    ]
    return TextTable(f"{title} (the paper's)", header, beside)
