"""Running strategies over a table, with each outcome given to them only once it was published."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import numpy as np

from windbid.backtesting.engine.benchmarks import BenchmarkSettings
from windbid.backtesting.engine.history import History, StrategyRun
from windbid.backtesting.engine.markets import check_markets_fit
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.strategy_choice import Settings
from windbid.errors import InvalidInputError
from windbid.garbage import collected_rarely
from windbid.market.arrays import Floats
from windbid.market.table import Table
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.signals.news import news_of_each
from windbid.signals.recent_history import signal_columns
from windbid.strategies.base import StrategySettings
from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.forecast import ForecastSettings
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.builtin.period_inputs import batched
from windbid.strategies.builtin.tilt import share_parts
from windbid.strategies.plugins.resident_strategy import ResidentStrategy

BASELINE = "forecast"
DELIBERATE_IMBALANCE = frozenset({"tilt"})  # whatever their settings
WEIGHT_SNAPSHOTS = 1000
ROWS_AT_ONCE = 256  # their windows of history fit in the processor's cache

Lesson = tuple[int, Inputs, Outcome]  # an earlier row, what it was offered from, and what came of it


class BacktestOffer(NamedTuple):
    """One offer of a backtest. In `features`, energy is in percent of capacity and penalties are in EUR/MWh."""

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
    check_markets_fit(table, options)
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


def check_floor_fits(table: Table, options: BacktestOptions) -> None:
    if options.price_floor_eur_per_mwh is not None and np.isnan(table.forward_price).all():
        raise InvalidInputError("--price-floor needs a table with forward_price")
    if options.stop_on_imbalance and table.rule != "single_price":
        raise InvalidInputError(
            "--stop-on-imbalance needs a single-price table, with forward_price and imbalance_price: "
            "under two prices a stop is never rewarded"
        )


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


@collected_rarely()
def run_online(
    history: History, settings: Mapping[str, StrategySettings], progress: Progress = silent
) -> dict[str, StrategyRun]:
    """Run the online strategies over the table together. OLNV learns from `fit_row` on, the others from 0.

    No offer is made before `fit_row`: the forecasts there were enhanced with what came later.
    """
    built = {
        name: each.build(history.features, history.table.period_minutes) for name, each in settings.items()
    }
    runs = {name: StrategyRun(np.full(len(history.table), np.nan), strategy=built[name]) for name in settings}
    rows = history.offered_rows.tolist()
    snapshot_rows = {*rows[:: len(rows) // WEIGHT_SNAPSHOTS + 1], rows[-1]}
    groups, all_steps = share_parts(built), _steps(history, period_inputs(history, settings.values()))

    for _ in progress(range(0, len(rows), ROWS_AT_ONCE), "Offers"):
        steps = list(islice(all_steps, ROWS_AT_ONCE))
        for group in groups:  # one at a time, which keeps its code in the processor's cache
            learner, members = built[group[0]], [(built[name], runs[name]) for name in group]
            first_update_row = history.fit_row if isinstance(settings[group[0]], OlnvSettings) else 0
            for updates, row, inputs in steps:
                for past_row, past_inputs, outcome in updates:
                    if past_row >= first_update_row:
                        learner.learn(past_inputs, outcome)
                if row < history.fit_row:
                    continue
                for strategy, run in members:
                    run.offer_pct[row] = strategy.offer_pct(inputs)
                    if row in snapshot_rows:
                        run.weights[row] = strategy.weights()
    return runs


def _steps(history: History, each_inputs: Iterable[Inputs]) -> Iterator[tuple[list[Lesson], int, Inputs]]:
    """Yield each offered row and its inputs, after the outcomes that were published since the row before."""
    _, production_pct, surplus, shortfall = history.samples
    outcome_end = history.timeline.outcome_end
    waiting: deque[Lesson] = deque()
    for row, inputs in zip(history.offered_rows.tolist(), each_inputs, strict=True):
        updates = []
        while waiting and waiting[0][0] < outcome_end.item(row):
            updates.append(waiting.popleft())
        yield updates, row, inputs
        if history.settled.item(row):
            outcome = Outcome(production_pct.item(row), surplus.item(row), shortfall.item(row))
            waiting.append((row, inputs, outcome))


def period_inputs(history: History, readers: Collection[StrategySettings]) -> Iterator[Inputs]:
    """Yield the inputs of each offered row, with the signals that any of `readers` needs."""
    needs_signals = any(each.needs_signals for each in readers)
    needs_news = any(each.needs_news for each in readers)
    for first in range(0, len(history.offered_rows), ROWS_AT_ONCE):
        rows = history.offered_rows[first : first + ROWS_AT_ONCE]
        forecasts_pct = history.own.forecast_pct[rows]
        signals: dict[str, Floats] = {}
        if needs_signals or needs_news:
            views = history.views(rows)
            signals = signal_columns(views, forecasts_pct) | (news_of_each(views) if needs_news else {})
        yield from batched(forecasts_pct, history.samples.x[rows], signals)
