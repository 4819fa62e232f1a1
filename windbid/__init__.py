"""Backtest bidding strategies for a wind farm, and write your own.

>>> import windbid
>>> result = windbid.backtest(windbid.example_table(), capacity_mw=17, fit_until="2025-04-01")
>>> list(result.summary()["strategies"])
['forecast', 'olnv']
"""

from importlib import import_module
from typing import TYPE_CHECKING

from windbid._engine import load_engine

if TYPE_CHECKING:
    from app.errors import InvalidInputError, WindbidError
    from app.feeds.example_table import example_table
    from app.learning.known import clip_pct
    from app.learning.plugins.strategy import Strategy
    from app.learning.strategies.base import Inputs, Outcome
    from app.learning.strategy_checks import StrategyCheckError
    from app.research.backtesting import backtest
    from app.research.checking import check_strategy
    from app.research.forecasting.result import ForecastResult
    from app.research.forecasting.table import forecast
    from app.research.result import Result

__version__ = "0.2.0"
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
    "ForecastResult": "app.research.forecasting.result",
    "Inputs": "app.learning.strategies.base",
    "InvalidInputError": "app.errors",
    "Outcome": "app.learning.strategies.base",
    "Result": "app.research.result",
    "Strategy": "app.learning.plugins.strategy",
    "StrategyCheckError": "app.learning.strategy_checks",
    "WindbidError": "app.errors",
    "backtest": "app.research.backtesting",
    "check_strategy": "app.research.checking",
    "clip_pct": "app.learning.known",
    "example_table": "app.feeds.example_table",
    "forecast": "app.research.forecasting.table",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        """Import each name on first use, so that `import windbid` costs nothing."""
        if name not in _HOMES:
            raise AttributeError(f"module 'windbid' has no attribute {name!r}")
        load_engine()
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
