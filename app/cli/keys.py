"""`windbid keys`: named API keys."""

import time
from typing import Annotated

import typer

from app.cli.arguments import checked, opened_service, operator
from windbid.fields import Id

keys = typer.Typer(no_args_is_help=True, help="Issue, list and revoke named API keys.")


def register(cli: typer.Typer) -> None:
    cli.add_typer(keys, name="keys")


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
    from windbid.market.periods import iso

    with opened_service() as service, service.database.read() as connection:
        for key in key_rows.read(connection):
            rights = f"{'read-write' if key.can_write else 'read-only'} on {', '.join(key.assets or ['all assets'])}"
            revoked = "" if key.revoked_at is None else f", revoked {iso(key.revoked_at)}"
            typer.echo(f"{key.name}: {rights}, issued {iso(key.created_at)}{revoked}")
