"""The commands for assets: `assets` to list, add and change them, `check` and `reread-meter`."""

import json
from contextlib import closing
from datetime import date
from typing import Annotated, Any

import typer

from app.cli.arguments import AsJson, checked, opened_service, operator, time_option
from app.cli.controls import ReasonOption
from windbid.errors import ConflictError, InvalidInputError, UnavailableError
from windbid.fields import Id

MOST_ASSETS = 10

assets = typer.Typer(no_args_is_help=True, help="List, add, change and remove assets.")


def _field_names() -> list[str]:
    from app.assets.asset_config import AssetConfig

    return [f"{name}=" for name in AssetConfig.model_fields]


AssetId = Annotated[str, typer.Argument(metavar="ASSET")]
Fields = Annotated[
    list[str],
    typer.Argument(
        metavar="FIELD=VALUE...",
        help="Such as capacity_mw=20 area=DK2 shadows=mean,quantile strategy.eta=0.01 lot_mw=null. JSON works too.",
        autocompletion=_field_names,
    ),
]


def register(cli: typer.Typer) -> None:
    cli.add_typer(assets, name="assets")
    cli.command()(check)
    cli.command("reread-meter")(reread_meter)


@assets.command("list")
def list_assets(
    archived: Annotated[bool, typer.Option("--archived", help="List those in place of the others.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the assets with their main terms. --json gives every field."""
    from app.assets import asset_rows as stored
    from app.assets.asset_config import stored_config
    from app.cli.service_output import print_assets

    with opened_service() as service, service.database.read() as connection:
        found = stored.page(connection, archived=archived)
    if as_json:
        listed = [{"id": each.id} | stored_config(each.config).model_dump(mode="json") for each in found]
        typer.echo(json.dumps(listed, indent=2))
    else:
        print_assets(found)


@assets.command()
def add(asset: AssetId, fields: Fields, reason: ReasonOption = None) -> None:
    """Add an asset. It needs capacity_mw, and every other field has a default."""
    from app.assets.merge_patch import patched
    from app.cli.service_output import print_assets
    from app.controls.asset_changes import hold_name, put_asset

    asset_id, by = checked("ASSET", Id, asset), operator(reason)
    config = patched(None, patch_of(fields))
    with opened_service(create=True) as service, service.desk() as work:
        if (held := hold_name(work, asset_id)) is not None:
            held.check_not_archived()
            raise ConflictError(f"There is already an asset {asset_id!r}; see windbid assets change")
        ledger = put_asset(work, asset_id, config, by)
    typer.echo(f"Added {asset_id}.")
    print_assets([ledger.asset])


@assets.command()
def change(
    asset: AssetId,
    fields: Fields,
    reason: ReasonOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the change, but do not make it.")] = False,
) -> None:
    """Change the given fields of an asset, and no other."""
    from app.assets.merge_patch import patched
    from app.cli.service_output import print_changes
    from app.controls.asset_changes import dropped_outages_warning, reconfigure

    asset_id, by = checked("ASSET", Id, asset), operator(reason)
    with opened_service() as service, service.desk(dry_run=dry_run) as work:
        ledger = work.book(asset_id)
        before = ledger.config
        reconfigure(work, ledger, patched(before, patch_of(fields)), by)
    print_changes(before, ledger.config)
    if (warning := dropped_outages_warning(before, ledger.config, work.now)) is not None:
        typer.echo(warning)
    if dry_run:
        typer.echo("This was a dry run: nothing is stored.")


@assets.command()
def remove(asset: AssetId, reason: ReasonOption = None) -> None:
    """Delete an asset that has no history, and archive any other."""
    from app.controls.archive import exchange_warning, remove_asset

    with opened_service() as service, service.desk() as work:
        outcome = remove_asset(work, work.book(checked("ASSET", Id, asset)), operator(reason))
        warning = exchange_warning(work, asset)
    kept = " Its open periods still settle, and its money stays in the statements." * (outcome == "archived")
    typer.echo(f"{outcome.capitalize()} {asset}.{kept}")
    if warning is not None:
        typer.echo(warning)


@assets.command()
def unarchive(asset: AssetId, reason: ReasonOption = None) -> None:
    """Bring an archived asset back."""
    from app.controls import archive

    with opened_service() as service, service.desk() as work:
        archive.unarchive(work, work.book(checked("ASSET", Id, asset)), operator(reason))
    typer.echo(f"{asset} is back.")


def patch_of(fields: list[str]) -> dict[str, Any]:
    """Read FIELD=VALUE pairs as a merge patch. A value that is not JSON is text.

    >>> patch_of(["area=DK2", "strategy.eta=0.01", "lot_mw=null"])
    {'area': 'DK2', 'strategy': {'eta': 0.01}, 'lot_mw': None}
    """
    patch: dict[str, Any] = {}
    for pair in fields:
        path, is_pair, text = pair.partition("=")
        if not is_pair:
            raise InvalidInputError(f"{pair!r} is not of the form FIELD=VALUE, such as capacity_mw=20")
        *parents, name = path.split(".", 2)  # a feature's name, the third part, may hold a point
        inner: object = patch
        for parent in parents:
            inner = inner.setdefault(parent, {}) if isinstance(inner, dict) else None
        if not isinstance(inner, dict) or name in inner:
            raise InvalidInputError(f"{path} is given twice")
        inner[name] = _value_of(path, text)
    return patch


def _value_of(path: str, text: str) -> object:
    """Parse the VALUE of FIELD=VALUE. A strategy may be just its name, and a list just its items, as text.

    >>> _value_of("shadows", "mean,quantile"), _value_of("metering_points", "571313100000000001")
    ([{'name': 'mean'}, {'name': 'quantile'}], ['571313100000000001'])
    >>> _value_of("markets", "day_ahead,ida1"), _value_of("markets", ""), _value_of("nordpool_portfolio", "42")
    (['day_ahead', 'ida1'], [], '42')
    """
    if text != "null" and not text.startswith(("[", "{")):
        items = [item.strip() for item in text.split(",") if item.strip()]
        short = {
            "strategy": {"name": text},
            "shadows": [{"name": item} for item in items],
            "features": items,
            "metering_points": items,
            "markets": items,
            "nordpool_portfolio": text,
        }
        if path in short:
            return short[path]
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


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
    """Try a farm's connections to Energinet, the weather, its meter and Nord Pool, and say what works."""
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
        listed = [{"asset": name} | each.model_dump() for name, each in reports.items()]
        typer.echo(json.dumps(listed, indent=2))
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
    from app.meters.reread import read_again

    asset_id, by = checked("ASSET", Id, asset), operator(reason)
    try:
        day = date.fromisoformat(first)
    except ValueError:
        raise InvalidInputError("--from must be a date such as 2026-01-15") from None
    with opened_service() as service, service.desk() as work:
        read_again(work, asset_id, day, by)
    typer.echo(f"The next cycle reads the meter of {asset_id} again from {day}.")
