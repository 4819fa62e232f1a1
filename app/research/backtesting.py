"""The one way into a backtest: `windbid.backtest` is this function, and the command passes its flags to it."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from app.feeds.example_table import ExampleTable, is_simulated
from app.feeds.files import ReadOptions, read_table
from app.feeds.files.frames import Frame, library_of
from app.learning.plugins.strategy import Strategy
from app.market.periods import GateName
from app.research.arguments import checked, span_edge, table_source
from app.research.playing.backtest import run_backtest
from app.research.playing.choice import choose_strategies
from app.research.playing.options import MAX_DAYS, PARTITION_DAYS, BacktestOptions, ForecastIssued
from app.research.progress import Progress, silent
from app.research.result import Origin, Result, drafted_report
from app.research.scoring.scores import Ledger


def backtest(
    table: str | os.PathLike[str] | ExampleTable | Frame,
    *,
    capacity_mw: float,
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
    **read_options: Any,  # noqa: ANN401 - the fields of ReadOptions, which checks them
) -> Result:
    """Score strategies on a table of history, against offering the forecast.

    `table` is a file's path, or a pandas or Polars frame. Each flag of `windbid backtest` is a keyword here,
    also those for reading a file, such as `timezone` and `columns`. `strategies` takes names and `Strategy`
    objects, and `settings` stands for `--set`, as in `{"olnv.eta": 0.01}`. A date is UTC unless it has a zone.
    """
    options = checked(
        BacktestOptions,
        {
            "capacity_mw": capacity_mw,
            "lag": lag,
            "gate": gate,
            "fit_until": span_edge("fit_until", fit_until),
            "score_from": span_edge("score_from", score_from),
            "imbalance_fee_eur_per_mwh": imbalance_fee,
            "forecast_issued": forecast_issued,
            "activation_delay": activation_delay,
            "features": features,
            "price_floor_eur_per_mwh": price_floor,
            "stop_on_imbalance": stop_on_imbalance,
        },
    )
    days = checked(Annotated[int, Field(ge=1, le=MAX_DAYS)], partition_days, "partition_days")
    reading = checked(ReadOptions, read_options)
    chosen = choose_strategies(strategies, settings)
    path = Path(table) if isinstance(table, str | os.PathLike) else None
    with nullcontext() if report is None else drafted_report(report, path) as draft:
        source = table_source(table)
        origin = Origin(Path(source.name).name, path, library_of(table), is_simulated(source))
        history = read_table(source, reading, capacity_mw=options.capacity_mw)
        del source  # as large as the table, and no longer needed
        ledger = Ledger(run_backtest(history, options, chosen, progress))
        return Result(ledger, origin, days if regret else None, progress, draft)
