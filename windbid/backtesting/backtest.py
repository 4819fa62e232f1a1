"""The one way into a backtest: `windbid.backtest` is this function, and the command passes its flags to it."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from windbid.backtesting.arguments import backtest_options, checked, table_source
from windbid.backtesting.dataset.join import OfferMinutes
from windbid.backtesting.dataset.loader import FileOptions, load
from windbid.backtesting.engine.markets import with_markets
from windbid.backtesting.engine.options import MAX_DAYS, PARTITION_DAYS, BacktestOptions, ForecastIssued
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import Settings, choose_strategies
from windbid.backtesting.example_table import ExampleTable, is_simulated
from windbid.backtesting.result import Result, TableOrigin, drafted_report
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.files import ReadOptions
from windbid.files.frames import Frame, library_of
from windbid.market.markets import MarketName
from windbid.market.periods import GateName
from windbid.market.values import Technology
from windbid.progress import Progress, silent, untold
from windbid.signals.features import ACTIVATION_FEATURES
from windbid.strategies.base import StrategySettings
from windbid.strategies.plugins.strategy import Strategy

Given = str | os.PathLike[str] | ExampleTable | Frame


def backtest(
    table: Given | Sequence[Given],
    *,
    capacity_mw: float,
    area: str | None = None,
    technology: Technology = "onshore",
    latitude: float | None = None,
    longitude: float | None = None,
    offer_minutes: int | None = None,
    file_options: FileOptions = (),
    lag: int | None = None,
    gate: GateName = "rolling",
    fit_until: str | date | None = None,
    score_from: str | date | None = None,
    strategies: Sequence[str | Strategy] = ("olnv",),
    settings: Mapping[str, Any] | Sequence[str] = (),
    features: Sequence[str] | None = None,
    imbalance_fee: float = 0.0,
    forecast_issued: ForecastIssued = "day_before",
    activation_delay: int = 0,
    price_floor: float | None = None,
    stop_on_imbalance: bool = False,
    regret: bool = True,
    partition_days: int = PARTITION_DAYS,
    report: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
    tell: Callable[[str], None] = untold,
    markets: Sequence[MarketName] | None = None,
    meter_delay_hours: float | None = None,
    refit: bool = False,
    **read_options: Any,  # noqa: ANN401 - the fields of ReadOptions, which checks them
) -> Result:
    """Work out what a farm would have earned, and what strategies would have added to offering the forecast.

    `table` is a file's path, a pandas or Polars frame, or a list of those, which are joined by time. With `area`,
    what they lack comes from Energinet, and `tell` gets a line for each request and wait.

    Each flag of `windbid backtest` is a keyword here, also those for reading a file, such as `timezone` and
    `columns`. `file_options` holds them for one file alone, as in `{"forecast.csv": {"unit": "kw"}}`. `strategies`
    takes names and `Strategy` objects, and `settings` stands for `--set`, as in `{"olnv.eta": 0.01}`. A date is
    UTC unless it has a zone.
    """
    options = backtest_options(locals())
    days = checked(Annotated[int, Field(ge=1, le=MAX_DAYS)], partition_days, "partition_days")
    reading = checked(ReadOptions, read_options)
    chosen = choose_strategies(strategies, settings)
    minutes = checked(OfferMinutes | None, offer_minutes, "offer_minutes")
    given = list(table) if isinstance(table, list | tuple) and table else [table]
    paths = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    with nullcontext() if report is None else drafted_report(report, paths) as draft:
        sources = [table_source(each) for each in given]
        history, warnings, notes = load(
            sources,
            reading,
            checked(dict[str | int | Path, dict[str, Any]] | list[str] | str, file_options, "file_options"),
            options,
            offer_minutes=minutes,
            reads_activations=_reads_activations(options, chosen),
            progress=progress,
            tell=tell,
        )
        names = [Path(source.name).name for source in sources]
        name = ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more files"
        library = next((found for each in given if (found := library_of(each))), None)
        origin = TableOrigin(name, paths, library, any(map(is_simulated, sources)), warnings, notes)
        del sources  # as large as the table, and no longer needed
        ledger = BacktestLedger(run_backtest(history, with_markets(options, history), chosen, progress))
        return Result(ledger, origin, days if regret else None, progress, draft)


def _reads_activations(options: BacktestOptions, chosen: Mapping[str, Settings]) -> bool:
    needs_news = any(isinstance(each, StrategySettings) and each.needs_news for each in chosen.values())
    has_feature = not set(options.features or ()).isdisjoint(ACTIVATION_FEATURES)
    return options.stop_on_imbalance or (options.gate == "rolling" and (needs_news or has_feature))
