"""Trying a farm's outside services."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request

from app.api.common import TheCaller, TheService
from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.assets.merge_patch import patched
from app.server.connections import ConnectionChecker, Connections
from windbid.fields import Checked, Id

router = APIRouter(tags=["Assets"])


class AssetQuery(Checked):
    asset: Id | None = None


@router.post("/connections/check")
def check_connections(
    request: Request,
    service: TheService,
    caller: TheCaller,
    which: Annotated[AssetQuery, Query()],
    body: Annotated[dict[str, Any], Body(default_factory=dict, examples=[{"capacity_mw": 20}])],
) -> Connections:
    """Try Energinet, the weather, the meter and Nord Pool, and say what works. Nothing is saved or placed.

    The body holds the fields of an asset that is not saved yet. With `asset`, it is a patch to a saved one.
    """
    body.pop("id", None)
    with service.database.read() as connection:
        saved = None
        if which.asset is not None:
            caller.check(which.asset)
            saved = stored_config(asset_rows.get(connection, which.asset).config)
        config = patched(saved, body)
        caller.check_points(connection, config)
    checker: ConnectionChecker = request.app.state.checker
    return checker.check(config)
