"""`windbid.check_strategy`: the checks that every strategy faces, on simulated periods."""

from functools import cache, partial

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import period_inputs
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.example_table import CAPACITY_MW, example_table
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions, read_table
from windbid.market.plausible_bounds import MAX_PRICE_EUR_PER_MWH
from windbid.signals.features import DEFAULT_FEATURES, default_features
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.base import Inputs, Outcome, StrategySettings
from windbid.strategies.checks import CHECKS, Build, Lessons, StrategyCheckError
from windbid.strategies.plugins.calls import StrategyFailedError
from windbid.strategies.plugins.resident_strategy import StrictStrategy
from windbid.strategies.plugins.settings import GivenSettings
from windbid.strategies.plugins.strategy import Strategy

HOURS = 240
LATE_HOURS = 24


def check_strategy(strategy: Strategy | str) -> None:
    """Raise `StrategyCheckError` unless a strategy passes the checks that the built-in ones face.

    Its offers stay in bounds, offering changes nothing, its state survives saving, and its explanation adds up.
    Give an object, which is left unchanged, or the name of a built-in or registered strategy.
    """
    ((name, settings),) = choose_strategies([strategy]).items()
    if not isinstance(settings, StrategySettings):
        raise InvalidInputError(f"{name} is a benchmark for backtests: it has no offers or state to check")
    build: Build = partial(settings.build, DEFAULT_FEATURES, 60)
    if isinstance(settings, GivenSettings):
        build = partial(StrictStrategy, settings.strategy, DEFAULT_FEATURES, 60)
    periods = _check_periods(settings)
    for check in CHECKS:
        try:
            check(build, periods)
        except (StrategyCheckError, StrategyFailedError) as fault:
            title = check.__name__.replace("_", " ")
            raise StrategyCheckError(f"{name} fails the check '{title}': {fault}") from fault.__cause__


def _check_periods(settings: StrategySettings) -> Lessons:
    """Return periods to check a strategy on: ordinary hours, the last in reverse order, then extreme ones."""
    history = _example_history()
    outcomes = map(Outcome, *(column[:HOURS].tolist() for column in history.samples[1:]))
    ordinary = [
        (Inputs(inputs.forecast_pct, inputs.x, dict(inputs.signals)), outcome)
        for outcome, inputs in zip(outcomes, period_inputs(history, [settings]), strict=False)
    ]
    edges = [
        (
            Inputs(forecast_pct, np.array(list(default_features(forecast_pct, None).values())), {}),
            Outcome(production_pct, *penalties),
        )
        for penalties in ((0.0, 0.0), (MAX_PRICE_EUR_PER_MWH, 0.0), (0.0, MAX_PRICE_EUR_PER_MWH))
        for production_pct in (-1.0, 0.0, FULL_PCT + 1)
        for forecast_pct in (0.0, FULL_PCT / 2, FULL_PCT)
    ]
    return [*ordinary[:-LATE_HOURS], *ordinary[: -LATE_HOURS - 1 : -1], *edges, *ordinary[:LATE_HOURS]]


@cache
def _example_history() -> History:
    return History(read_table(example_table().source(), ReadOptions()), BacktestOptions(CAPACITY_MW))
