"""The command `test-alert`."""

import typer

from windbid.errors import InvalidInputError, UnavailableError


def register(cli: typer.Typer) -> None:
    cli.command("test-alert")(send_test_alert)


def send_test_alert() -> None:
    """Send a test message to each address in WINDBID_ALERT_URLS, and say how it went."""
    from app.delivery.notices import AlertMessage
    from app.delivery.notifier import destinations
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
