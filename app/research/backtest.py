"""Runs strategies over a table. `app.research.scores` says what their offers earned."""

from collections.abc import Mapping
from dataclasses import dataclass

from app.errors import InvalidInputError
from app.learning.known import FULL_PCT
from app.learning.strategies.base import StrategySettings
from app.learning.strategies.forecast import ForecastSettings
from app.learning.strategies.olnv import OlnvSettings
from app.market.arrays import Floats
from app.market.table import Table
from app.research.benchmarks import BenchmarkSettings
from app.research.choice import Settings
from app.research.history import History
from app.research.online import run_online
from app.research.options import BacktestOptions
from app.research.progress import Progress, silent
from app.research.run import Run

BASELINE = "forecast"
DELIBERATE_IMBALANCE = frozenset({"tilt"})


@dataclass(frozen=True)
class Backtest:
    """Row t was offered from `history.samples.x[t]`, whose columns are `history.features`."""

    history: History
    settings: dict[str, Settings]
    runs: dict[str, Run]

    def offers_mwh(self, name: str) -> Floats:
        """Return a strategy's offers by row of the table, NaN where it made none."""
        return self.runs[name].offer_pct / FULL_PCT * self.history.capacity_mwh


def run_backtest(
    table: Table, options: BacktestOptions, strategies: Mapping[str, Settings], progress: Progress = silent
) -> Backtest:
    """Run `strategies`, under any labels, and always the baseline `forecast`."""
    history = History(table, options, progress)
    settings: dict[str, Settings] = {BASELINE: ForecastSettings(), **strategies}
    for each in settings.values():
        check_fits(each, history)
    online = {name: each for name, each in settings.items() if isinstance(each, StrategySettings)}
    runs = run_online(history, online, progress)
    for name, each in settings.items():
        if isinstance(each, BenchmarkSettings):
            runs[name] = each.run(history, progress)
    return Backtest(history, settings, {name: runs[name] for name in settings})


def check_fits(settings: Settings, history: History) -> None:
    if settings.name in DELIBERATE_IMBALANCE and history.table.rule != "single_price":
        raise InvalidInputError(
            f"{settings.name} needs a single-price table, with forward_price and imbalance_price: "
            "under two prices no imbalance is rewarded"
        )
    if isinstance(settings, OlnvSettings):
        for feature in settings.initial_weights:
            if feature not in history.features:
                raise InvalidInputError(
                    f"olnv.initial_weights: no feature {feature!r}; there are {', '.join(history.features)}"
                )
