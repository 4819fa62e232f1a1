"""The operator's commands: `status`, `pause`, `resume`, `test-alert` and `keys`."""

import json
import time
from typing import Annotated

import typer

from app.cli.arguments import AssetArgument, checked, opened_service, operator
from windbid.errors import InvalidInputError, NotFoundError, UnavailableError
from windbid.fields import Id
from windbid.market.periods import iso

ReasonOption = Annotated[str | None, typer.Option(help="Kept in the action record.")]

keys = typer.Typer(no_args_is_help=True, help="Issue, list and revoke named API keys.")


def register(cli: typer.Typer) -> None:
    cli.command()(status)
    cli.command()(pause)
    cli.command()(resume)
    cli.command("test-alert")(send_test_alert)
    cli.add_typer(keys, name="keys")


def status(
    asset: AssetArgument = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print what GET /status returns.")] = False,
) -> None:
    """Show whether it is bidding, the active alerts, the next gates and offers, the feeds and the money."""
    from app.cli.service_output import print_status
    from app.monitoring import status as reporting

    only = None if asset is None else [checked("ASSET", Id, asset)]
    try:
        with opened_service() as service:
            report = reporting.status(service, only)
    except NotFoundError as missing:
        summary = f"Not bidding. {missing.message}"
        typer.echo(json.dumps({"activity": "stalled", "summary": summary}) if as_json else summary)
        return
    if asset is not None and not report.assets:
        raise NotFoundError(f"There is no asset {asset!r}, or it is archived")
    if as_json:
        typer.echo(report.model_dump_json(indent=2))
    else:
        print_status(report)


def pause(asset: AssetArgument = None, reason: ReasonOption = None) -> None:
    """Stop offering until resumed. Settling and learning go on."""
    _set_paused(asset, reason, paused=True)


def resume(asset: AssetArgument = None, reason: ReasonOption = None) -> None:
    """Lift a pause, and offer for the gates within reach."""
    _set_paused(asset, reason, paused=False)


def _set_paused(asset: str | None, reason: str | None, *, paused: bool) -> None:
    from app.controls import interventions

    by, done = operator(reason), "Paused" if paused else "Resumed"
    with opened_service() as service:
        if asset is None:
            interventions.set_all_paused(service, by, paused=paused)
            typer.echo(f"{done} the service." + ("" if paused else " An asset's own pause stays."))
            return
        with service.desk() as work:
            ledger = interventions.set_paused(work, checked("ASSET", Id, asset), by, paused=paused)
    still_held = " The general pause still holds it." if ledger.all_paused and not paused else ""
    typer.echo(f"{done} {asset}.{still_held}")


def send_test_alert() -> None:
    """Send a test message to each address in WINDBID_ALERT_URLS, and say how it went."""
    from app.delivery.notices import AlertMessage, destinations
    from app.settings import read_settings

    reached = destinations(read_settings())
    if not reached:
        raise InvalidInputError(
            "Set WINDBID_ALERT_URLS, for example to mailtos://USER:PASSWORD@HOST?to=ADDRESS"
        )
    text = "Nothing is wrong. Alerts will arrive like this one."
    letter = AlertMessage("Windbid: test alert", text, is_bad_news=False)
    failures = 0
    for destination in reached:
        error = destination.send(letter)
        failures += error is not None
        typer.echo(
            f"Sent to {destination.name}." if error is None else f"Not sent to {destination.name}: {error}."
        )
    if failures:
        raise UnavailableError(
            f"{failures} of {len(reached)} failed. To see why, run: apprise -vv -b test 'THE ADDRESS'"
        )


@keys.command()
def add(
    name: str,
    write: Annotated[bool, typer.Option("--write", help="Without it the key is read-only.")] = False,
    asset: Annotated[list[str] | None, typer.Option(help="Limit the key to this asset. Repeatable.")] = None,
) -> None:
    """Issue a key and print it, this once. From then on every caller needs a key."""
    from app.controls.keys import KEY_CACHE_S, issue

    name, asset_ids = checked("NAME", Id, name), checked("--asset", list[Id] | None, asset or None)
    with opened_service() as service, service.desk() as work:
        secret = issue(work, name, asset_ids, operator(), can_write=write)
    time.sleep(KEY_CACHE_S)  # so that every running worker knows it by the time it is printed
    typer.echo(secret)


@keys.command()
def revoke(name: str) -> None:
    """Revoke a key. When this returns, no worker accepts it."""
    from app.controls import keys as keyring

    with opened_service() as service, service.desk() as work:
        keyring.revoke(work, checked("NAME", Id, name), operator())
    time.sleep(keyring.KEY_CACHE_S)
    typer.echo(f"Revoked {name}.")


@keys.command("list")
def list_keys() -> None:
    """List the keys' names and rights."""
    from app.controls import key_rows

    with opened_service() as service, service.database.read() as connection:
        for key in key_rows.read(connection):
            rights = f"{'read-write' if key.can_write else 'read-only'} on {', '.join(key.assets or ['all assets'])}"
            revoked = "" if key.revoked_at is None else f", revoked {iso(key.revoked_at)}"
            typer.echo(f"{key.name}: {rights}, issued {iso(key.created_at)}{revoked}")
