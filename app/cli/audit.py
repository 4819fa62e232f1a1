"""The commands for audit and recovery: `verify`, `backup`, `restore` and `prune`."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import AssetArgument, checked
from windbid.clock import wall_clock
from windbid.fields import Id
from windbid.market.periods import iso

if TYPE_CHECKING:
    from windbid.history.database import Database

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", readable=False)]


def register(cli: typer.Typer) -> None:
    for command in (verify, backup, restore, prune):
        cli.command()(command)


def verify(asset: AssetArgument = None) -> None:
    """Rebuild every model, offer and sum of money from the ledger. Exit 1 at the first difference."""
    from app.audit import verify as audit
    from app.audit.differences import DifferenceError
    from app.audit.models import unchecked_lines

    asset_id = None if asset is None else checked("ASSET", Id, asset)
    with _database(migrated=True) as database:
        try:
            tally = audit.verify(database, asset_id)
        except DifferenceError as difference:
            typer.echo(f"First difference: {difference.message}")
            raise typer.Exit(1) from None
    typer.echo(
        f"No difference. Assets: {tally.assets:,}; offers: {tally.offers:,}; settlements: {tally.settlements:,}; "
        f"lessons: {tally.lessons:,}; checkpoints: {tally.checkpoints:,}."
    )
    if tally.warm_ups:
        typer.echo(
            f"Warm-ups: {tally.warm_ups:,}. What they taught the strategies they warmed is taken as given."
        )
    for line in unchecked_lines(tally):
        typer.echo(line)


def backup(
    path: FileArgument,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write the whole database to one portable file, while the service runs."""
    from app.audit.backup import back_up

    with _database() as database:
        header, rows = back_up(database, path, wall_clock(), overwrite=overwrite)
    typer.echo(f"Backed up {rows:,} rows to {path}, as of {iso(header.made_at)}.")


def restore(
    path: FileArgument,
    replace: Annotated[
        bool, typer.Option("--replace", help="Lose the data that the database holds.")
    ] = False,
    paused: Annotated[
        bool,
        typer.Option("--paused", help="Set the general pause, so that no offer goes out until you resume."),
    ] = False,
) -> None:
    """Load a backup into SQLite or Postgres, all or nothing."""
    from app.audit import backup as backups
    from app.controls.actor import COMMAND
    from app.ledger import restores
    from windbid.history import coordination

    with _database(create=True) as database:
        header, rows = backups.restore(database, path, wall_clock(), COMMAND, replace=replace, paused=paused)
        with database.read() as connection:
            lost = restores.lost_overrides(connection, restores.read(connection)[-1])
            is_paused = coordination.read(connection).paused
    typer.echo(f"Restored {rows:,} rows, as of {iso(header.made_at)}.")
    typer.echo(
        "Open offers may go out again, also one that was withdrawn or changed after the backup. "
        "The alert restored_offers names their periods."
    )
    for asset, start, offer_mwh in lost:
        typer.echo(f"The override of {asset} to {offer_mwh:g} MWh for {iso(start)} is lost.")
    typer.echo(
        "Bidding is paused until you run windbid resume."
        if is_paused
        else "To check them first, run windbid pause now, or restore with --paused."
    )


def prune(
    keep_days: Annotated[int, typer.Option(max=36_500, help="Days of market data to keep.")] = 400,
) -> None:
    """Remove old market data. The ledger stays, and so does what unsettled periods need."""
    from app.audit.pruning import prune_market

    with _database(migrated=True) as database:
        end, removed = prune_market(database, wall_clock(), keep_days)
    typer.echo(f"Removed {removed:,} market values from before {iso(end)}.")


def _database(*, create: bool = False, migrated: bool = False) -> "AbstractContextManager[Database]":
    """Open the database alone: recovery must not depend on a sound configuration file."""
    from app.settings import read_settings
    from windbid.history.store import open_database

    return open_database(read_settings(), create=create, migrated=migrated)
