"""`windbid withdraw` and `windbid exchange`: the orders at Nord Pool."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import AsJson, checked, operator, time_option
from app.cli.controls import ReasonOption
from windbid.errors import ConflictError, UnavailableError

if TYPE_CHECKING:
    from app.exchange.member import ExchangeMember
    from app.ledger.service import Service

exchange = typer.Typer(no_args_is_help=True, help="See, try and reconcile the orders at Nord Pool.")

AtOption = Annotated[str | None, typer.Option(metavar="TIME", help="Set the clock, for trials.")]
REQUESTS_AT_A_TIME = 50


def register(cli: typer.Typer) -> None:
    cli.command()(withdraw)
    cli.add_typer(exchange, name="exchange")


@contextmanager
def _opened(at: str | None) -> Iterator[tuple["Service", "ExchangeMember | None"]]:
    from app.exchange.member import signed_in
    from app.server.startup import open_service
    from app.settings import read_settings
    from windbid.clock import SetClock, wall_clock

    settings, clock = read_settings(), wall_clock if at is None else SetClock(time_option("--at", at))
    with open_service(settings, clock, create=False) as service, signed_in(service, settings) as member:
        yield service, member


def withdraw(reason: ReasonOption = None, at: AtOption = None) -> None:
    """Pause the service, withdraw every open order from Nord Pool, and confirm it by reading back."""
    from app.cli.service_output import print_curve_orders
    from app.exchange.controls import withdraw_all

    with _opened(at) as (service, member):
        done = withdraw_all(service, member, operator(reason))
    typer.echo("Paused the service. windbid resume places the orders again.")
    print_curve_orders(done.orders)
    for warning in done.warnings:
        typer.echo(warning, err=True)
    if not done.confirmed:
        raise UnavailableError("Not every order is confirmed as withdrawn")
    typer.echo("Confirmed: Windbid has no open order at Nord Pool.")


@exchange.command()
def orders(at: AtOption = None, as_json: AsJson = False) -> None:
    """List what stands at Nord Pool, and what the last auctions came to."""
    from app.cli.service_output import print_curve_orders
    from app.exchange.controls import standing_orders

    with _opened(at) as (service, _), service.database.snapshot() as connection:
        found = standing_orders(connection, service.clock())
    if as_json:
        typer.echo(json.dumps([each.model_dump(mode="json") for each in found], indent=2))
    elif found:
        print_curve_orders(found)
    else:
        typer.echo("Windbid has no open or recent order at Nord Pool.")


@exchange.command()
def preview(
    market: Annotated[str | None, typer.Option(help="An auction. Without it: each portfolio's next.")] = None,
    at: AtOption = None,
) -> None:
    """Print the curves that would be sent, as JSON. This is a dry run: nothing is placed."""
    from app.exchange.controls import preview_curves
    from app.exchange.member import needed
    from windbid.market.markets import MARKETS, MarketName

    checked("--market", MarketName | None, market)
    with _opened(at) as (_, member):
        found = preview_curves(needed(member), next((each for each in MARKETS if each == market), None))
    typer.echo(json.dumps([each.model_dump(mode="json") for each in found], indent=2))


@exchange.command()
def reconcile(at: AtOption = None) -> None:
    """Compare the last week's trades with Nord Pool's, and book an auction that the ledger lacks."""
    from app.cli.service_output import print_curve_orders
    from app.exchange import reconciliation
    from app.exchange.controls import curve_order
    from app.exchange.member import needed

    with _opened(at) as (service, member):
        rows, fault = reconciliation.reconcile(needed(member))
        found = [curve_order(row, service.clock()) for row in rows]
    print_curve_orders(found)
    if fault is not None:
        raise UnavailableError(f"Not every auction could be compared: {fault}")
    if any(each.difference for each in found):
        raise ConflictError("The ledger differs from the exchange")
    typer.echo(f"The ledger agrees with the exchange. Auctions compared: {len(found)}.")


@exchange.command()
def requests() -> None:
    """Print every request that changed an order, with its answer, as one line of JSON each."""
    import orjson

    from app.exchange import curve_rows

    with _opened(None) as (service, _), service.database.snapshot() as connection:
        last = 0
        while found := curve_rows.requests(connection, None, None, last, REQUESTS_AT_A_TIME):
            last = max(found)
            for request in found.values():
                line = request._asdict() | {"body": orjson.loads(request.body)}
                del line["shares"]
                typer.echo(orjson.dumps(line, option=orjson.OPT_UTC_Z))
