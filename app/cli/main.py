"""The `windbid` command: registers each subcommand and turns refusals into messages."""

import gc
import sys
from typing import Annotated

import typer

from app.cli import assets, audit, backtests, controls, exchange, market_data, server, statement
from app.cli.file_options import next_command
from windbid.errors import WindbidError
from windbid.files import FileError
from windbid.garbage import collected_rarely

cli = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"windbid {version('windbid')}")
        raise typer.Exit


@cli.callback()
def windbid(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Sell a wind farm's energy, settle the money and learn."""


for commands in (server, controls, exchange, assets, statement, audit, backtests, market_data):
    commands.register(cli)


@collected_rarely()
def main() -> None:
    gc.freeze()  # or the exit walks every imported module, which takes a tenth of a second
    try:
        cli()
    except WindbidError as error:
        typer.echo(f"Error: {error.message}", err=True)
        if isinstance(error, FileError) and (command := next_command(error, sys.argv[1:])):
            typer.echo(f"Check these options against the file, and run:\n  {command}", err=True)
        sys.exit(1)
