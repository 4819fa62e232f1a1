"""The operator's commands: `status`, `pause`, `resume` and `test-alert`."""

import json
from typing import Annotated

import typer

from app.cli.arguments import AssetArgument, checked, opened_service, operator
from windbid.errors import InvalidInputError, NotFoundError, UnavailableError
from windbid.fields import Id

ReasonOption = Annotated[str | None, typer.Option(help="Kept in the action record.")]


def register(cli: typer.Typer) -> None:
    cli.command()(status)
    cli.command()(pause)
    cli.command()(resume)
    cli.command("test-alert")(send_test_alert)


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
    typer.echo(
        f"{done} {asset}."
        + (" The general pause still holds it." if ledger.all_paused and not paused else "")
    )


def send_test_alert() -> None:
    """Send a test message to each address in WINDBID_ALERT_URLS, and say how it went."""
    from app.delivery.notices import AlertMessage, destinations
    from app.settings import read_settings

    reached = destinations(read_settings())
    if not reached:
        raise InvalidInputError(
            "Set WINDBID_ALERT_URLS, for example to mailtos://USER:PASSWORD@HOST?to=ADDRESS"
        )
    letter = AlertMessage(
        "Windbid: test alert", "Nothing is wrong. Alerts will arrive like this one.", is_bad_news=False
    )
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
