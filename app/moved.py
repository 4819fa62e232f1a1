"""Keeps every released import path working after code has moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# From the released path to today's. A key `module:name` is one name that has left a module of today.
MOVED = {
    "app.autonomy.cycle:PULL_LEASE": "app.autonomy.leading",
    "app.feeds.files.times:ZONE_HOURS": "app.feeds.files.moments",
    "app.operating.own_data:take_file": "app.operating.own_files",
    "app.operating.own_data:read_file": "app.operating.own_files",
    "app.trading.bidding:OPEN_SPAN": "app.trading.sales",
    "app.trading.settling:is_confirmed": "app.trading.sales",
    "app.trading.asset_config": "app.assets.asset_config",
    "app.trading.config": "app.assets.config",
    "app.trading.checks": "app.assets.checks",
    "app.trading.limits": "app.assets.limits",
    "app.trading.model": "app.assets.model",
    "app.trading.past_models": "app.assets.past_models",
    "app.trading.market": "app.knowledge.market",
    "app.trading.market_cache": "app.knowledge.market_cache",
    "app.trading.farm": "app.knowledge.farm",
    "app.trading.outlook": "app.knowledge.outlook",
    "app.trading.pull": "app.autonomy.pull",
    "app.trading.cycle": "app.autonomy.cycle",
    "app.trading.asset_cycle": "app.autonomy.asset_cycle",
    "app.trading.warm_up": "app.autonomy.warm_up",
    "app.trading.configuring": "app.operating.configuring",
    "app.trading.control": "app.operating.control",
    "app.trading.own_data": "app.operating.own_data",
    "app.trading.keys": "app.operating.keys",
    "app.trading.authority": "app.operating.authority",
    "app.research.options": "app.research.playing.options",
    "app.research.timeline": "app.research.playing.timeline",
    "app.research.history": "app.research.playing.history",
    "app.research.run": "app.research.playing.run",
    "app.research.online": "app.research.playing.online",
    "app.research.benchmarks": "app.research.playing.benchmarks",
    "app.research.newsvendor_lp": "app.research.playing.newsvendor_lp",
    "app.research.choice": "app.research.playing.choice",
    "app.research.backtest": "app.research.playing.backtest",
    "app.research.scores": "app.research.scoring.scores",
    "app.research.regret": "app.research.scoring.regret",
    "app.research.summary": "app.research.scoring.summary",
    "app.research.forecast_errors": "app.research.scoring.forecast_errors",
    "app.research.tuning": "app.research.grid_search.tuning",
    "app.research.olnv_grid": "app.research.grid_search.olnv_grid",
    "app.research.wording": "app.research.reports.wording",
    "app.research.charts": "app.research.reports.charts",
    "app.research.report": "app.research.reports.report",
    "app.research.paper": "app.research.evaluation.paper",
    "app.research.examples": "app.research.evaluation.examples",
    "app.research.reproduction": "app.research.evaluation.reproduction",
}
_LOST_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class MovedFinder:
    """Answers an import of an old path with today's module itself, so that both share their state."""

    def find_spec(self, name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, _Alias(name, ""))
        spec = PathFinder.find_spec(name, path) if name in _LOST_NAMES else None
        if spec is not None and spec.origin is not None:
            spec.loader = _Forwarding(name, spec.origin)
        return spec


class _Alias(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _Forwarding(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        def find_moved(name: str) -> object:
            if (home := MOVED.get(f"{module.__name__}:{name}")) is None:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            new_module, _, new_name = home.partition(":")
            return getattr(import_module(new_module), new_name or name)

        vars(module)["__getattr__"] = find_moved
        super().exec_module(module)
