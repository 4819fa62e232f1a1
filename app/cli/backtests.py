"""`windbid backtest`, `tune`, `forecast` and `reproduce`."""

from collections.abc import Callable
from datetime import datetime
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from app.cli.arguments import AsJson, date_or_time
from app.cli.file_options import with_read_options
from windbid.backtesting.engine.options import (
    KEYWORDS,
    MAX_DAYS,
    OPTION_FIELDS,
    PARTITION_DAYS,
    BacktestOptions,
)
from windbid.errors import InvalidInputError
from windbid.files.options import ReadOptions
from windbid.market.markets import MarketName
from windbid.market.periods import GateName
from windbid.market.values import Area

if TYPE_CHECKING:
    from windbid.market.table import Table
    from windbid.strategies.builtin.olnv import OlnvSettings


Command = Callable[..., None]
# Typer repeats only a list, and the library checks an area, in either case.
PARSED_AS: dict[object, object] = {
    tuple[str, ...] | None: list[str] | None,
    tuple[MarketName, ...] | None: list[str] | None,
    Area | None: str | None,
}
FLAG_NAMES: dict[str, str] = {
    name: shown.flag or KEYWORDS[name] for name, (_, shown) in OPTION_FIELDS.items()
}


def _date_option(meaning: str) -> object:
    return typer.Option(parser=date_or_time, metavar="DATE", help=f"{meaning} UTC unless it has an offset.")


def _option(field: str) -> object:
    kind, shown = OPTION_FIELDS[field]
    if kind == datetime | None:
        return _date_option(shown.text)
    return typer.Option(f"--{FLAG_NAMES[field].replace('_', '-')}", metavar=shown.metavar, help=shown.text)


def _with_backtest_flags(command: Command) -> Command:
    """Give a command a flag for each field of `BacktestOptions`, in place of its `**flags`."""
    table, capacity, *own, _ = signature(command).parameters.values()
    flags = [
        Parameter(
            FLAG_NAMES[name],
            Parameter.KEYWORD_ONLY,
            default=getattr(BacktestOptions, name),
            annotation=Annotated[PARSED_AS.get(kind, kind), _option(name)],
        )
        for name, (kind, _) in OPTION_FIELDS.items()
        if name != capacity.name
    ]
    command.__signature__ = Signature([table, capacity, *flags, *own])  # type: ignore[attr-defined]
    return command


TablePath = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV or xlsx file of history.")]
Capacity = Annotated[float, _option("capacity_mw")]
Lag = Annotated[int | None, _option("lag")]
Gate = Annotated[GateName, _option("gate")]
FitUntil = Annotated[datetime | None, _option("fit_until")]
ScoreFrom = Annotated[datetime | None, _option("score_from")]
Fee = Annotated[float, _option("imbalance_fee_eur_per_mwh")]
ActivationDelay = Annotated[int, _option("activation_delay")]
Features = Annotated[list[str] | None, _option("features")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STRATEGY.SETTING=VALUE", help="For example olnv.eta=0.01. Repeatable."),
]


@with_read_options
@_with_backtest_flags
def backtest(
    table: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A meter's file, forecasts and prices, or one table of them all."
        ),
    ],
    capacity_mw: Capacity,
    *,
    read_options: ReadOptions,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="olnv (the default), mean, quantile, tilt, nowcast, lp, lp2, fx, or an installed one. Repeatable.",
        ),
    ] = None,
    assignments: Assignments = None,
    regret: Annotated[bool, typer.Option(help="Compare with the best weights in hindsight.")] = True,
    partition_days: Annotated[
        int, typer.Option(min=1, max=MAX_DAYS, help="Length of the partitions for dynamic regret.")
    ] = PARTITION_DAYS,
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")] = None,
    offer_minutes: Annotated[
        int | None,
        typer.Option(
            metavar="15|30|60", help="The length of an offer. Default: the meter's or the forecast's rows."
        ),
    ] = None,
    file_option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE:OPTION=VALUE",
            help="An option for one file alone, such as forecast.csv:unit=kw. Repeatable.",
            rich_help_panel="Reading the file",
        ),
    ] = None,
    **flags: Any,  # noqa: ANN401 - the fields of BacktestOptions, which checks them
) -> None:
    """Work out what a farm would have earned, and what strategies and a price floor would have added."""
    from app.cli.backtests_output import print_backtest, print_json, progress_bar, tell
    from windbid.backtesting import backtest

    keywords = {flag: KEYWORDS[name] for name, flag in FLAG_NAMES.items()}
    result = backtest.backtest(
        table,
        capacity_mw=capacity_mw,
        **{keywords[flag]: value for flag, value in flags.items()},
        offer_minutes=offer_minutes,
        file_options=file_option or [],
        strategies=strategy or ["olnv"],
        settings=assignments or [],
        regret=regret,
        partition_days=partition_days,
        report=report,
        progress=progress_bar,
        tell=tell,
        **read_options.model_dump(exclude_unset=True),
    )
    if report is not None:
        typer.echo(f"Wrote {report}", err=True)
    if as_json:
        print_json(result.summary())
    else:
        print_backtest(result)


@with_read_options
def tune(
    table: TablePath,
    capacity_mw: Capacity,
    read_options: ReadOptions,
    lag: Lag = None,
    gate: Gate = "rolling",
    fit_until: FitUntil = None,
    score_from: ScoreFrom = None,
    test_from: Annotated[
        datetime | None, _date_option("End validation and test the winner from here, by default halfway.")
    ] = None,
    eta: Annotated[list[float] | None, typer.Option(help="A learning rate to try. Repeatable.")] = None,
    mu: Annotated[
        list[float] | None, typer.Option(help="A share of real penalties to try. Repeatable.")
    ] = None,
    assignments: Assignments = None,
    imbalance_fee: Fee = 0.0,
    asset: Annotated[str, typer.Option(metavar="ID", help="The asset to name in the configuration.")] = "ID",
    as_json: AsJson = False,
) -> None:
    """Choose OLNV's eta and mu on one span, by default from the paper's grid, and test on a later one."""
    from app.cli.backtests_output import print_json, print_results, progress_bar
    from windbid.backtesting import tuning
    from windbid.backtesting.engine.strategy_choice import choose_strategies
    from windbid.backtesting.report.text import basis_lines, grid_table, money_table, penalty_table

    options = BacktestOptions(capacity_mw, lag, gate, fit_until, score_from, imbalance_fee)
    if not asset or not asset.isprintable():
        raise InvalidInputError(f"--asset {asset!r} is not an asset's id")
    untuned = cast("OlnvSettings", choose_strategies(["olnv"], assignments or [])["olnv"])
    candidates = tuning.candidates(untuned, eta or tuning.PAPER_ETAS, mu or tuning.PAPER_MUS)
    history = _read(table, read_options, options)
    result = tuning.tune(history, options, untuned, candidates, test_from, progress_bar)
    if as_json:
        print_json(result.as_json(asset))
        return
    print_results({}, [grid_table(result.validation)], [])
    typer.echo(
        f"Winner: η = {result.winner.eta:g}, μ = {result.winner.mu:g}. On a span that it did not see:\n"
    )
    test = result.test
    print_results(basis_lines(test.basis), [money_table(test), penalty_table(test)], result.notes())
    typer.echo(f"\n{result.toml(asset)}")


@with_read_options
def forecast(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Hourly production with its forecast wind.")],
    capacity_mw: Capacity,
    read_options: ReadOptions,
    score_from: Annotated[
        datetime | None, _date_option("Score from here, by default the second month.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score the forecast that a farm would learn from the weather, each month from the earlier ones only."""
    from app.cli.backtests_output import print_json, print_results, progress_bar
    from windbid.backtesting.forecast_scores import fact_lines, forecast, month_table

    reading = read_options.model_dump(exclude_unset=True)
    summary = forecast(
        table, capacity_mw=capacity_mw, score_from=score_from, progress=progress_bar, **reading
    ).summary()
    if as_json:
        print_json(summary)
    else:
        print_results(fact_lines(summary), [month_table(summary)], summary["notes"])


@with_read_options
def reproduce(
    read_options: ReadOptions,
    table: Annotated[
        Path | None, typer.Argument(metavar="[TABLE]", help="History for the case study.")
    ] = None,
    capacity_mw: Capacity = 100.0,
    fit_until: FitUntil = None,
    score_from: Annotated[datetime | None, _date_option("Score the case study from here.")] = None,
    seeds: Annotated[int, typer.Option(min=2, max=1000, help="Runs of each synthetic example.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Run the paper's two examples, and its case study on a table, and print ours beside the paper's."""
    from app.cli.backtests_output import print_json, print_results, progress_bar
    from windbid import paper
    from windbid.backtesting.report.text import basis_lines

    if table is None and (fit_until is not None or score_from is not None):
        raise InvalidInputError("--fit-until and --score-from are for the case study, which needs a table")
    options = BacktestOptions(capacity_mw, fit_until=fit_until, score_from=score_from)
    history = None if table is None else _read(table, read_options, options)
    result = paper.reproduce(history, options, seeds, progress_bar)
    if as_json:
        print_json(result.as_json())
    else:
        facts = {} if result.case_study is None else basis_lines(result.case_study.lag_1.basis)
        print_results(facts, result.tables(), result.notes())


def _read(path: Path, read_options: ReadOptions, options: BacktestOptions) -> "Table":
    from windbid.files import Source, read_table

    def warn(doubt: str) -> None:
        typer.echo(f"Warning: {doubt}", err=True)

    return read_table(Source.from_path(path), read_options, capacity_mw=options.capacity_mw, warn=warn)


def register(cli: typer.Typer) -> None:
    for command in (backtest, tune, forecast, reproduce):
        cli.command()(command)
