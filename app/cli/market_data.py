"""The commands that bring real data in: `fetch`, `replay` and `import`."""

from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from app.cli.arguments import AsJson, checked, date_or_time
from app.cli.file_options import with_read_options
from windbid.backtesting.engine.options import ForecastIssued
from windbid.clock import wall_clock
from windbid.errors import InvalidInputError
from windbid.fields import Id
from windbid.files.options import ReadOptions

EARLIEST_YEAR = 2000

First = Annotated[
    datetime,
    typer.Option(
        "--from", parser=date_or_time, metavar="DATE", help="The span's start. UTC unless it has an offset."
    ),
]
End = Annotated[
    datetime, typer.Option("--to", parser=date_or_time, metavar="DATE", help="Its end, which is left out.")
]


def register(cli: typer.Typer) -> None:
    cli.command()(fetch)
    cli.command()(replay)
    cli.command("import")(import_files)


def fetch(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="The CSV file to write.")],
    first: First,
    end: End,
    area: Annotated[str, typer.Option(metavar="DK1|DK2", help="The price area.")] = "DK1",
    technology: Annotated[
        str, typer.Option(metavar="onshore|offshore", help="Which of its wind.")
    ] = "onshore",
    capacity_mw: Annotated[float, typer.Option(help="The farm that the wind is scaled to.")] = 100.0,
    period_minutes: Annotated[int, typer.Option(metavar="15|30|60", help="The length of a row.")] = 60,
    settlement: Annotated[
        str | None,
        typer.Option(
            metavar="single_price|two_price", help="The price columns. Default: the span's own rule."
        ),
    ] = None,
    neighbours: Annotated[bool, typer.Option(help="Add the other three wind series.")] = True,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Ask again for what was fetched before.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Build a backtest table from Energinet's data, and keep that data for replays."""
    import time

    from pydantic import Field

    from app.cli.backtests_output import progress_bar
    from app.cli.market_data_output import print_fetched
    from app.server.startup import open_service
    from app.settings import read_settings
    from windbid.backtesting.output_file import drafted
    from windbid.history.area_table import TableOptions, build_table
    from windbid.history.energinet_fetch import Fetch
    from windbid.market.plausible_bounds import MAX_AREA_MW, MIN_CAPACITY_MW
    from windbid.market.settlement import Rule
    from windbid.market.values import Area, Technology
    from windbid.sources.energinet.client import Energinet

    _check_span(first, end)
    if table.suffix.lower() in {".xlsx", ".xls", ".gz"}:
        raise InvalidInputError(f"TABLE {table} is written as plain CSV; end its name with .csv")
    options = TableOptions(
        first,
        end,
        cast("Area", checked("--area", Area, area.upper())),
        cast("Technology", checked("--technology", Technology, technology.lower())),
        checked("--capacity-mw", Annotated[float, Field(ge=MIN_CAPACITY_MW, le=MAX_AREA_MW)], capacity_mw),
        checked("--period-minutes", Literal[15, 30, 60], period_minutes),
        cast("Rule | None", checked("--settlement", Rule | None, settlement)),
        neighbours,
    )
    settings = read_settings()
    with (
        drafted("TABLE", table) as draft,
        open_service(settings) as service,
        closing(Energinet(settings.energinet_url)) as energinet,
    ):
        read = Fetch(service, energinet, time.sleep, lambda line: typer.echo(line, err=True), progress_bar)
        fetched = read(first, end, refresh=refresh, activations=options.has_activations)
        built = build_table(service, options)
        built.write(draft)
    print_fetched(table, options, built, fetched, as_json=as_json)


def replay(
    first: First,
    end: End,
    asset: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Repeatable. Default: every autonomous asset.")
    ] = None,
    forecast_issued: Annotated[
        ForecastIssued, typer.Option(help="When a farm's own forecasts came, if they were stored afterwards.")
    ] = "day_before",
    offers: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every offer as CSV.")] = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the scratch database, as a new SQLite file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the autonomous cycle over stored history, in a scratch database, and score it."""
    from tempfile import TemporaryDirectory

    from app.cli.backtests_output import progress_bar
    from app.cli.market_data_output import print_replay
    from app.replay.plan import plan_from
    from app.replay.runner import replayed, result_of, write_offers
    from app.settings import read_settings
    from windbid.backtesting.output_file import drafted

    _check_span(first, end)
    asked = [checked("--asset", Id, each) for each in asset or []]
    if offers is not None and keep is not None and offers.absolute() == keep.absolute():
        raise InvalidInputError("--offers and --keep name the same file")
    with ExitStack() as files:
        offers_draft = None if offers is None else files.enter_context(drafted("--offers", offers))
        if keep is None:
            scratch = Path(files.enter_context(TemporaryDirectory(prefix="windbid-")), "replay.db")
        else:
            scratch = files.enter_context(drafted("--keep", keep, replace=False))
        plan = plan_from(read_settings(), asked, first, end, forecast_issued)
        with replayed(plan, scratch, progress_bar) as service:
            result = result_of(service, plan)
            if offers_draft is not None:
                write_offers(service, plan, offers_draft)
    print_replay(result, as_json=as_json)


@with_read_options
def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or xlsx files.")],
    read_options: ReadOptions,
    asset: Annotated[
        str | None, typer.Option(metavar="ID", help="The files hold this farm's own forecasts or readings.")
    ] = None,
    correction: Annotated[
        bool, typer.Option("--correction", help="Replace stored values that differ, and restate their money.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be stored or refused, and store nothing.")
    ] = False,
) -> None:
    """Store Energinet's downloads and Nord Pool's intraday prices, or a farm's own data: all of the files or none."""
    from functools import partial

    from app.cli.market_data_output import print_farm_import, print_imported
    from app.controls.asset_changes import apply_one_declared
    from app.server.startup import declare_assets, open_service
    from app.settings import read_settings
    from app.uploads.imports import import_farm, read_downloads, store_downloads

    settings = read_settings()
    if asset is None:
        downloads = read_downloads(files, read_options)
        with open_service(settings) as service:
            imported = store_downloads(service, downloads, correction=correction, dry_run=dry_run)
        print_imported(imported, correction=correction)
    else:
        asset, rehearse = checked("--asset", Id, asset), None
        with open_service(settings) as service:
            if asset in service.config.assets and dry_run:
                rehearse = partial(apply_one_declared, asset_id=asset, only_if_empty=settings.config is None)
            elif asset in service.config.assets:
                declare_assets(service, settings)
            farm = import_farm(
                service, asset, files, read_options, correction=correction, dry_run=dry_run, rehearse=rehearse
            )
        print_farm_import(asset, farm)
    if dry_run:
        typer.echo("Dry run: nothing was stored.")


def _check_span(first: datetime, end: datetime) -> None:
    if first.year < EARLIEST_YEAR:
        raise InvalidInputError(
            f"--from {first.date()} is before Energinet's data; start in {EARLIEST_YEAR} or later"
        )
    if end <= first:
        raise InvalidInputError("--to must be after --from; the span ends just before it")
    if end > wall_clock():
        raise InvalidInputError(f"--to {end:%Y-%m-%dT%H:%M}Z is in the future")
