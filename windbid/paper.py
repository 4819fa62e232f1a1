"""The evaluation in "Online Decision Making for Trading Wind Energy" run again, beside its figures.

The two synthetic examples (section 4) have simulated wind, whose forecast is the one feature.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from statistics import fmean, stdev
from typing import Any

import numpy as np

from windbid.backtesting.engine.benchmarks import NewsvendorLp, offers_pct
from windbid.backtesting.engine.history import Samples
from windbid.backtesting.engine.options import PARTITION_DAYS, BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.report.text import TextTable, forecast_table, grid_table, label, number, regret_table
from windbid.backtesting.scores.costs import BacktestLedger, regrets
from windbid.backtesting.scores.summary import ForecastErrors, Summary, summarise
from windbid.backtesting.tuning import PAPER_ETAS, Validation, candidates, tune
from windbid.errors import InvalidInputError
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, floor_to
from windbid.market.settlement import Penalties, imbalance_cost_eur
from windbid.market.table import Table
from windbid.progress import Progress, silent
from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.olnv import OlnvSettings

YEAR_HOURS = 8760
MONTH_HOURS = 720
ALPHAS = {"subgradient": None, "α = 0.05": 0.05, "α = 5": 5.0, "α = 20": 20.0}
# As Muñoz, Pinson and Kazempour print them. Improvements are in percent of the forecast's penalty cost.
SMOOTHING_PCT = {"subgradient": 5.3, "α = 0.05": 5.2, "α = 5": 0.8, "α = 20": -14.5}
ALTERNATING_PCT = {"OLNV": 13.0, "LP-1M": 5.0, "LP-2M": -5.0, "LP-3M": -6.0, "LP-4M": 0.0}
CASE_STUDY_PCT = {"olnv": 38.6, "lp": 31.0, "lp2": 3.8, "fx": 24.6}
GRID_PCT_BY_ETA = {  # for μ = 0, 0.1, ... 1
    0.01: (-13.8, 19.2, 33.7, 19.2, 27.7, 8.4, 39.7, 29.2, 32.3, 32.3, 42.0),
    0.001: (12.5, 27.1, 33.7, 36.9, 39.2, 39.9, 42.1, 42.2, 42.0, 41.6, 41.5),
    0.0001: (-5.2, 1.3, 4.4, 6.0, 7.0, 7.7, 8.2, 8.6, 8.9, 9.4, 9.4),
}
FORECAST_RMSE = {  # for 100 MW
    "dk1_onshore": ForecastErrors(6.19, 3.36, 2.72),
    "dk1_offshore": ForecastErrors(9.55, 6.39, 5.70),
    "dk2_onshore": ForecastErrors(6.77, 3.90, 3.34),
    "dk2_offshore": ForecastErrors(10.68, 7.49, 6.66),
}
HALF_YEAR = 182 * DAY


def smoothing_example(seed: int, penalties: tuple[Floats, Floats] | None = None) -> dict[str, float]:
    """Return each gradient's improvement in percent, by default on simulated penalties."""
    random = np.random.default_rng(seed)
    samples = _with_wind(random, *(_simulated_penalties(random) if penalties is None else penalties))
    return {name: _improvement_pct(samples, _olnv_offers(samples, alpha)) for name, alpha in ALPHAS.items()}


def alternating_example(seed: int) -> dict[str, float]:
    """Return the improvement in percent over the last four of eight months, as penalties swap every two."""
    surplus = np.repeat([1.0, 3.0, 1.0, 3.0], 2 * MONTH_HOURS)
    samples = _with_wind(np.random.default_rng(seed), surplus, 4.0 - surplus)
    test_from = 4 * MONTH_HOURS
    offers = {"OLNV": _olnv_offers(samples.take(slice(test_from - MONTH_HOURS, None)))[MONTH_HOURS:]}
    for months in (1, 2, 3, 4):
        lp = NewsvendorLp(samples)
        offers[f"LP-{months}M"] = np.concatenate(
            [
                offers_pct(samples.x[hour : hour + 24], lp.solve(hour - months * MONTH_HOURS, hour))
                for hour in range(test_from, len(surplus), 24)
            ]
        )
    test = samples.take(slice(test_from, None))
    return {name: _improvement_pct(test, offer_pct) for name, offer_pct in offers.items()}


def _with_wind(random: np.random.Generator, surplus: Floats, shortfall: Floats) -> Samples:
    forecast_pct = random.uniform(10, 90, len(surplus))
    return Samples(forecast_pct[:, None], random.normal(forecast_pct, 6), surplus, shortfall)


def _simulated_penalties(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a system that is long, balanced or short for four hours on average, at a mean 7 EUR/MWh."""
    spell = np.cumsum(random.random(YEAR_HOURS) < 1 / 4)
    direction = random.integers(-1, 2, spell[-1] + 1)[spell]
    size = random.exponential(7.0, YEAR_HOURS)
    return size * (direction < 0), size * (direction > 0)


def _olnv_offers(samples: Samples, alpha: float | None = None) -> Floats:
    olnv = OlnvSettings(eta=0.005, mu=1, alpha=alpha).build(["forecast"], 60)
    offers = []
    for x, *outcome in zip(samples.x, *(column.tolist() for column in samples[1:]), strict=True):
        inputs = Inputs(x.item(0), x, {})
        offers.append(olnv.offer_pct(inputs))
        olnv.learn(inputs, Outcome(*outcome))
    return np.array(offers)


def _improvement_pct(samples: Samples, offer_pct: Floats) -> float:
    penalties = list(map(Penalties, samples.surplus_penalty.tolist(), samples.shortfall_penalty.tolist()))
    cost, forecast_cost = (
        sum(map(imbalance_cost_eur, (samples.production_pct - offered).tolist(), penalties))
        for offered in (offer_pct, samples.x[:, 0])
    )
    if forecast_cost == 0:
        raise InvalidInputError("The table's first year has too few penalties for the paper's first example")
    return float(100 * (1 - cost / forecast_cost))


@dataclass(frozen=True)
class Figure:
    """An improvement: the paper's, and our mean and standard deviation over the seeds."""

    paper_pct: float
    mean_pct: float
    deviation_pct: float


@dataclass(frozen=True)
class CaseStudy:
    """The case study at the paper's timing (`lag_1`) and at a 60-minute gate's. Validation ends before both."""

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
            for name, paper_pct in CASE_STUDY_PCT.items()
        ]
        header = ["Strategy", "Paper, lag 1", *(f"Ours, lag {summary.basis.lag}" for summary in ours)]
        errors = forecast_table(self.lag_1)
        errors.rows.extend(
            [f"paper: {name}, 100 MW", *map(number, astuple(rmse))] for name, rmse in FORECAST_RMSE.items()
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
                "paper_improvement_pct": CASE_STUDY_PCT,
                "paper_forecast_rmse": FORECAST_RMSE,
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
    figures = _figures(smoothing, SMOOTHING_PCT), _figures(alternating, ALTERNATING_PCT)
    return Reproduction(seeds, *figures, study)


def case_study(table: Table, options: BacktestOptions, progress: Progress = silent) -> CaseStudy:
    """Run the paper's case study. By default, fit on half a year and score from the second, or sooner if short."""
    length = table.start_of(len(table)) - table.first_start
    fit_until = floor_to(table.first_start + min(HALF_YEAR, length / 6), 24 * 60)
    score_from = floor_to(table.first_start + min(2 * HALF_YEAR, length / 2), 24 * 60)
    fit_until = options.fit_until or min(fit_until, options.score_from or fit_until)
    score_from = options.score_from or max(score_from, fit_until)
    usual = replace(options, fit_until=fit_until, score_from=score_from)
    strategies = choose_strategies(list(CASE_STUDY_PCT))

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
    paper_rows = zip(*(GRID_PCT_BY_ETA[eta] for eta in PAPER_ETAS), strict=True)
    beside = [
        [mu, *(f"{cell} ({paper_pct})" for cell, paper_pct in zip(cells, paper_row, strict=True))]
        for (mu, *cells), paper_row in zip(rows, paper_rows, strict=True)
    ]
    return TextTable(f"{title} (the paper's)", header, beside)
