"""An asset's `ETag`, and the headers that make a change depend on it."""

from typing import Annotated, NamedTuple

from fastapi import Depends, Header

from app.assets.asset_config import stored_config
from app.assets.asset_rows import Asset
from app.assets.merge_patch import version_of
from windbid.errors import StaleError


def etag_of(asset: Asset) -> str:
    mark = version_of(stored_config(asset.config)) + "-archived" * asset.archived
    return f'"{mark}"'


class Preconditions(NamedTuple):
    if_match: str | None
    if_none_match: str | None

    def check(self, asset: Asset | None) -> None:
        """Refuse a change whose `If-Match` or `If-None-Match` fails. Call it under the asset's lock."""
        if self.if_match is not None and not _names(self.if_match, asset):
            raise StaleError("The asset has changed since it was read; read it again", "If-Match")
        if self.if_none_match is not None and _names(self.if_none_match, asset):
            raise StaleError("There is already an asset of that name", "If-None-Match")


def _names(header: str, asset: Asset | None) -> bool:
    """Tell whether a header names this ETag. A weak tag counts, since a compressing proxy weakens it."""
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
    return asset is not None and bool(tags & {"*", etag_of(asset).strip('"')})


async def _preconditions(
    if_match: Annotated[
        str | None, Header(description="The asset's `ETag`. If it has changed since, the answer is 412.")
    ] = None,
    if_none_match: Annotated[
        str | None, Header(description="`*`: answer 412 if the asset exists, in place of changing it.")
    ] = None,
) -> Preconditions:
    return Preconditions(if_match, if_none_match)


ThePreconditions = Annotated[Preconditions, Depends(_preconditions)]
