"""Runs strategies over a table. `windbid.backtesting.scores.costs` says what their offers earned."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from windbid.backtesting.engine.benchmarks import BenchmarkSettings
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.online_strategies import run_online
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.run import StrategyRun
from windbid.backtesting.engine.stops import check_floor_fits
from windbid.backtesting.engine.strategy_choice import Settings
from windbid.errors import InvalidInputError
from windbid.market.table import Table
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.base import StrategySettings
from windbid.strategies.builtin.forecast import ForecastSettings
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.plugins.resident_strategy import ResidentStrategy

BASELINE = "forecast"
DELIBERATE_IMBALANCE = frozenset({"tilt"})  # whatever their settings


class BacktestOffer(NamedTuple):
    """`features` are as the learner saw them: energy in percent of capacity, penalties in EUR/MWh."""

    delivery_start: datetime
    offer_mwh: float
    forecast_mwh: float
    features: dict[str, float]


@dataclass(frozen=True)
class Backtest:
    history: History
    settings: dict[str, Settings]
    runs: dict[str, StrategyRun]

    def offers(self, name: str) -> list[BacktestOffer]:
        """Return the offers that a strategy made, in time order."""
        history, offer_pct = self.history, self.runs[name].offer_pct
        return [
            BacktestOffer(
                history.table.start_of(row),
                offer_pct.item(row) / FULL_PCT * history.capacity_mwh,
                history.own.forecast_pct.item(row) / FULL_PCT * history.capacity_mwh,
                dict(zip(history.features, history.samples.x[row].tolist(), strict=True)),
            )
            for row in np.flatnonzero(~np.isnan(offer_pct)).tolist()
        ]


def run_backtest(
    table: Table, options: BacktestOptions, strategies: Mapping[str, Settings], progress: Progress = silent
) -> Backtest:
    """Run `strategies`, under any labels, and always the baseline `forecast`."""
    check_floor_fits(table, options)
    history = History(table, options, progress)
    settings: dict[str, Settings] = {BASELINE: ForecastSettings(), **strategies}
    for each in settings.values():
        check_fits(each, history)
    online = {name: each for name, each in settings.items() if isinstance(each, StrategySettings)}
    runs = run_online(history, online, progress)
    for name, run in runs.items():
        _check_ever_offered(name, run)
    for name, each in settings.items():
        if isinstance(each, BenchmarkSettings):
            runs[name] = each.run(history, progress)
    return Backtest(history, settings, {name: runs[name] for name in settings})


def is_deliberate_imbalance(settings: Settings) -> bool:
    return isinstance(settings, StrategySettings) and settings.is_deliberate_imbalance


def check_fits(settings: Settings, history: History) -> None:
    if is_deliberate_imbalance(settings) and history.table.rule != "single_price":
        leaning = "" if settings.name in DELIBERATE_IMBALANCE else " with a tilt"
        raise InvalidInputError(
            f"{settings.name}{leaning} needs a single-price table, with forward_price and imbalance_price: "
            "under two prices no imbalance is rewarded"
        )
    if isinstance(settings, OlnvSettings):
        for feature in settings.initial_weights:
            if feature not in history.features:
                raise InvalidInputError(
                    f"olnv.initial_weights: no feature {feature!r}; there are {', '.join(history.features)}"
                )


def _check_ever_offered(name: str, run: StrategyRun) -> None:
    """Refuse to score a user's strategy whose every offer is the stand-in for a failure."""
    own = run.strategy
    if isinstance(own, ResidentStrategy) and own.counts.get("offer_pct") == np.count_nonzero(
        ~np.isnan(run.offer_pct)
    ):
        first = own.first_failures["offer_pct"]
        raise InvalidInputError(f"The strategy {name} made no offer: {first.cause}") from first.error
