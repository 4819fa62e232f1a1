"""`windbid backtest`, `tune` and `reproduce`."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.file_options import with_read_options
from app.errors import InvalidInputError
from app.feeds.files.options import ReadOptions
from app.research.options import BacktestOptions

if TYPE_CHECKING:
    from app.market.table import Table


class GateName(StrEnum):
    rolling = "rolling"
    day_ahead = "day_ahead"


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise typer.BadParameter(
            f"{text!r} is not a date like 2024-07-01 or 2024-07-01T00:00+02:00"
        ) from None


def _date_option(meaning: str) -> object:
    return typer.Option(parser=_moment, metavar="DATE", help=f"{meaning} UTC unless it has an offset.")


TablePath = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV or xlsx file of history.")]
Capacity = Annotated[float, typer.Option(help="The farm's capacity.")]
Lag = Annotated[
    int | None,
    typer.Option(help="Period t - LAG is the newest known when offering for t. Default: a 60-minute gate's."),
]
Gate = Annotated[
    GateName, typer.Option(help="day_ahead offers each day at 12:00 Danish time the day before.")
]
FitUntil = Annotated[datetime | None, _date_option("Enhance forecasts on earlier rows, and start OLNV here.")]
ScoreFrom = Annotated[datetime | None, _date_option("Score from here, by default from --fit-until.")]
Fee = Annotated[float, typer.Option(help="EUR for each MWh of imbalance.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STRATEGY.SETTING=VALUE", help="For example olnv.eta=0.01. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]


@with_read_options
def backtest(
    table: TablePath,
    capacity_mw: Capacity,
    read_options: ReadOptions,
    lag: Lag = None,
    gate: Gate = GateName.rolling,
    fit_until: FitUntil = None,
    score_from: ScoreFrom = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="olnv (the default), mean, quantile, tilt, lp, lp2 or fx. Repeatable."
        ),
    ] = None,
    assignments: Assignments = None,
    imbalance_fee: Fee = 0.0,
    regret: Annotated[bool, typer.Option(help="Compare with the best weights in hindsight.")] = True,
    partition_days: Annotated[int, typer.Option(help="Length of the partitions for dynamic regret.")] = 90,
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")] = None,
) -> None:
    """Score strategies on a table of history, against offering the forecast."""
    from app.cli.research_output import print_json, print_results, progress_bar
    from app.research.backtest import run_backtest
    from app.research.choice import choose_strategies
    from app.research.regret import regrets
    from app.research.report import REGRET_POINTS, check_destination, write_report
    from app.research.scores import Ledger
    from app.research.summary import summarise
    from app.research.wording import basis_lines, summary_tables

    options = BacktestOptions(capacity_mw, lag, gate.value, fit_until, score_from, imbalance_fee)
    strategies = choose_strategies(strategy or ["olnv"], assignments or [])
    if report is not None:
        check_destination(report, table)
    ledger = Ledger(run_backtest(_read(table, read_options, options), options, strategies, progress_bar))
    if regret:
        points = 1 if report is None else REGRET_POINTS
        summary = summarise(ledger, partition_days, regrets(ledger, partition_days, points, progress_bar))
    else:
        summary = summarise(ledger)
    if report is not None:
        write_report(report, table.name, ledger, summary)
        typer.echo(f"Wrote {report}", err=True)
    if as_json:
        print_json(summary.as_json())
    else:
        print_results(basis_lines(summary.basis), summary_tables(summary), summary.notes)


def _read(path: Path, read_options: ReadOptions, options: BacktestOptions) -> "Table":
    from app.feeds.files import Source, read_table

    return read_table(Source.from_path(path), read_options, capacity_mw=options.capacity_mw)


def register(cli: typer.Typer) -> None:
    for command in (backtest,):
        cli.command()(command)
