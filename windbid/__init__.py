"""Backtest bidding strategies for a wind farm, and write your own.

>>> import windbid
>>> result = windbid.backtest(windbid.example_table(), capacity_mw=17, fit_until="2025-04-01")
>>> list(result.summary()["strategies"])
['forecast', 'olnv']
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from windbid.backtesting.backtest import backtest
    from windbid.backtesting.example_table import example_table
    from windbid.backtesting.forecast_scores import ForecastResult, forecast
    from windbid.backtesting.result import Result
    from windbid.backtesting.strategy_check import check_strategy
    from windbid.errors import InvalidInputError, WindbidError
    from windbid.signals.known_series import clip_pct
    from windbid.strategies.base import Inputs, Outcome
    from windbid.strategies.checks import StrategyCheckError
    from windbid.strategies.plugins.strategy import Strategy

__version__ = "0.3.0"
__all__ = [
    "ForecastResult",
    "Inputs",
    "InvalidInputError",
    "Outcome",
    "Result",
    "Strategy",
    "StrategyCheckError",
    "WindbidError",
    "__version__",
    "backtest",
    "check_strategy",
    "clip_pct",
    "example_table",
    "forecast",
]

_HOMES = {
    "ForecastResult": "windbid.backtesting.forecast_scores",
    "Inputs": "windbid.strategies.base",
    "InvalidInputError": "windbid.errors",
    "Outcome": "windbid.strategies.base",
    "Result": "windbid.backtesting.result",
    "Strategy": "windbid.strategies.plugins.strategy",
    "StrategyCheckError": "windbid.strategies.checks",
    "WindbidError": "windbid.errors",
    "backtest": "windbid.backtesting.backtest",
    "check_strategy": "windbid.backtesting.strategy_check",
    "clip_pct": "windbid.signals.known_series",
    "example_table": "windbid.backtesting.example_table",
    "forecast": "windbid.backtesting.forecast_scores",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        """Import each name on first use, so that `import windbid` costs nothing."""
        if name not in _HOMES:
            raise AttributeError(f"module 'windbid' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
