"""The `windbid` command: registers each subcommand and turns refusals into messages."""

import sys

import typer

from app.cli import alerts, audit, demo, keys, market_data, operating, research, running
from app.errors import WindbidError

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@cli.callback()
def windbid() -> None:
    """Sell a wind farm's energy, settle the money and learn."""


for commands in (running, demo, operating, alerts, keys, audit, research, market_data):
    commands.register(cli)


def main() -> None:
    try:
        cli()
    except WindbidError as error:
        typer.echo(f"Error: {error.message}", err=True)
        sys.exit(1)
