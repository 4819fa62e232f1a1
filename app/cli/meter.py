"""The commands `check` and `reread-meter`."""

from typing import Annotated

import typer

from app.cli.arguments import AsJson, checked, opened_service, operator, time_option
from app.cli.assets import AssetId, patch_of
from app.cli.controls import ReasonOption
from windbid.errors import InvalidInputError, UnavailableError
from windbid.fields import Id

MOST_ASSETS = 10


def register(cli: typer.Typer) -> None:
    cli.command()(check)
    cli.command("reread-meter")(reread_meter)


def check(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ASSET] [FIELD=VALUE...]",
            help="An asset, with any fields to try in place of its own; or only the fields of a new farm.",
        ),
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Set the clock, for trials.")] = None,
    as_json: AsJson = False,
) -> None:
    """Try a farm's connections to Energinet, the weather and its meter, and say what works."""
    import json
    from contextlib import closing

    from app.assets.merge_patch import patched
    from app.server.connections import ConnectionChecker, coming_configs
    from app.server.startup import check_outside_addresses, open_service
    from app.settings import read_settings
    from windbid.clock import SetClock, wall_clock

    settings, fields = read_settings(), list(words or [])
    asset = checked("ASSET", Id, fields.pop(0)) if fields and "=" not in fields[0] else None
    patch, clock = patch_of(fields), wall_clock if at is None else SetClock(time_option("--at", at))
    check_outside_addresses(settings)
    with open_service(settings, clock) as service, closing(ConnectionChecker(service, settings)) as checker:
        if asset is None and patch:
            configs = {"The new farm": patched(None, patch)}
        else:
            configs = {name: patched(each, patch) for name, each in coming_configs(service, asset).items()}
        if not 0 < len(configs) <= MOST_ASSETS:
            raise InvalidInputError(
                f"There are {len(configs):,} assets. Name one, or give a new farm's fields, such as capacity_mw=20"
            )
        reports = {name: checker.check(config) for name, config in configs.items()}
    if as_json:
        typer.echo(
            json.dumps([{"asset": name} | each.model_dump() for name, each in reports.items()], indent=2)
        )
    for name, report in {} if as_json else reports.items():
        lines = (f"  {item.outcome:<8} {item.name}: {item.message}" for item in report.items)
        typer.echo("\n".join([name, *lines]))
    if failed := [name for name, report in reports.items() if not report.works]:
        raise UnavailableError(f"Not everything works for: {', '.join(failed)}")


def reread_meter(
    asset: AssetId,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first Danish day.")],
    reason: ReasonOption = None,
) -> None:
    """Have the next cycles read an asset's meter again from a day on, and correct the periods that differ."""
    from datetime import date

    from app.meters.reread import read_again

    asset_id, by = checked("ASSET", Id, asset), operator(reason)
    try:
        day = date.fromisoformat(first)
    except ValueError:
        raise InvalidInputError("--from must be a date such as 2026-01-15") from None
    with opened_service() as service, service.desk() as work:
        read_again(work, asset_id, day, by)
    typer.echo(f"The next cycle reads the meter of {asset_id} again from {day}.")
