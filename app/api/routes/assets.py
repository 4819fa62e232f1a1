"""Assets: their configuration with its `ETag`, their outside services, their models and their scoreboards."""

import logging
from datetime import datetime
from typing import Annotated, Any, NamedTuple, Self

from fastapi import APIRouter, Body, Depends, Header, Query, Request, Response
from pydantic import BaseModel, Field

from app.api.common import DRY_RUN, MERGE_PATCH, AssetId, Change, Span, TheCaller, TheService, Why
from app.api.errors import STALE
from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.merge_patch import patched, version_of
from app.assets.model import AssetModel
from app.controls.archive import Outcome, exchange_warning, remove_asset, unarchive
from app.controls.asset_changes import (
    dropped_outages_warning,
    hold_name,
    put_asset,
    reconfigure,
    with_entered_outages,
)
from app.ledger.asset_ledger import AssetLedger
from app.reports.scoreboard import Scoreboard, scoreboard
from app.server.connections import ConnectionChecker, Connections
from windbid.errors import InvalidInputError, StaleError
from windbid.fields import Checked, Flag, Id

log = logging.getLogger(__name__)
router = APIRouter(tags=["Assets"])

PUT_EXAMPLE = {
    "capacity_mw": 100,
    "settlement": "two_price",
    "gate_minutes": None,
    "shadows": [{"name": "quantile"}],
}
PATCH_EXAMPLE = {"imbalance_fee_eur_per_mwh": 0.13}
MERGE_PATCH_BODY = {"content": {MERGE_PATCH: {"schema": {"type": "object", "examples": [PATCH_EXAMPLE]}}}}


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


class AssetBody(AssetConfig):
    id: Id | None = Field(
        None, description="Optional in a request, so that an answer can be edited and sent back."
    )
    archived: Flag = Field(default=False, description="`DELETE` archives an asset that has history.")

    @classmethod
    def of(cls, asset: Asset) -> "AssetBody":
        return cls.model_construct(id=asset.id, archived=asset.archived, **dict(stored_config(asset.config)))


class AssetPage(Checked):
    limit: int = Field(100, ge=1, le=1000)
    cursor: Id | None = None
    archived: bool = Field(default=False, description="List the archived assets in place of the others.")


class Assets(BaseModel):
    items: list[AssetBody]
    next_cursor: str | None


class Removal(BaseModel):
    asset: str
    outcome: Outcome


class ModelView(BaseModel):
    asset: str
    strategy: str
    weights: dict[str, float]
    model_version: int = Field(description="The count of updates, with those of the warm-up.")
    shadow_weights: dict[str, dict[str, float]]
    awaiting_warm_up: list[str]

    @classmethod
    def of(cls, asset: Asset) -> Self:
        model = AssetModel.load(stored_config(asset.config), asset.model)
        own = label_of(model.config.strategy)
        shadow_weights = {label: each.weights() for label, each in model.strategies.items() if label != own}
        return cls(
            asset=asset.id,
            strategy=own,
            weights=model.weights(),
            model_version=asset.model_version,
            shadow_weights=shadow_weights,
            awaiting_warm_up=asset.cold or [],
        )


@router.get("/assets")
def list_assets(service: TheService, caller: TheCaller, page: Annotated[AssetPage, Query()]) -> Assets:
    with service.database.read() as connection:
        found = asset_rows.page(
            connection, only=caller.assets, after=page.cursor, limit=page.limit + 1, archived=page.archived
        )
    shown = found[: page.limit]
    return Assets(items=list(map(AssetBody.of, shown)), next_cursor=shown[-1].id if found != shown else None)


@router.get("/assets/{asset}")
def get_asset(service: TheService, asset_id: AssetId, response: Response) -> AssetBody:
    """Return the configuration. Its `ETag` header is for the `If-Match` of a change."""
    with service.database.read() as connection:
        return _tagged(response, asset_rows.get(connection, asset_id))


@router.put("/assets/{asset}", responses=STALE)
def put(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    body: Annotated[AssetBody, Body(examples=[PUT_EXAMPLE])],
    preconditions: ThePreconditions,
    response: Response,
    *,
    dry_run: Annotated[bool, Query(description=DRY_RUN.description)] = False,
) -> AssetBody:
    """Create an asset, or replace its whole configuration. Its history stays, and its weights by name.

    Without `outages`, those entered under `/outages` stay. The header `Windbid-Warning` names any that go.
    """
    _check_id(body.id, asset_id)
    config = AssetConfig.model_validate(body.model_dump(exclude={"id", "archived"}))
    with service.desk(dry_run=dry_run) as work:
        held = hold_name(work, asset_id)
        preconditions.check(None if held is None else held.asset)
        _check_not_archiving(body.archived, held)
        caller.check_points(work.connection, config)
        before = config if held is None else held.config
        if held is not None and "outages" not in body.model_fields_set:
            config = with_entered_outages(work, held, config)
        ledger = put_asset(work, asset_id, config, caller.because(None))
    _warn_of_dropped_outages(response, before, ledger, work.now, dry_run=dry_run)
    return AssetBody.of(ledger.asset) if dry_run else _tagged(response, ledger.asset)


@router.patch("/assets/{asset}", responses=STALE, openapi_extra={"requestBody": MERGE_PATCH_BODY})
def patch_asset(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    body: Annotated[dict[str, Any], Body(examples=[PATCH_EXAMPLE])],
    how: Annotated[Change, Query()],
    preconditions: ThePreconditions,
    response: Response,
) -> AssetBody:
    """Change the given fields of the configuration, and no other.

    Objects merge, and a list is replaced whole. Null sets a field that can be null, and resets any other.
    """
    _check_id(body.pop("id", None), asset_id)
    with service.desk(dry_run=how.dry_run) as work:
        ledger = work.book(asset_id)
        before = ledger.asset
        preconditions.check(before)
        archived = body.pop("archived", before.archived)
        _check_not_archiving(archived, ledger)
        config = patched(ledger.config, body)
        caller.check_points(work.connection, config)
        if not archived:
            unarchive(work, ledger, caller.because(how.reason), config)
        reconfigure(work, ledger, config, caller.because(how.reason))
    _warn_of_dropped_outages(response, stored_config(before.config), ledger, work.now, dry_run=how.dry_run)
    response.headers["ETag"] = etag_of(before if how.dry_run else ledger.asset)
    return AssetBody.of(ledger.asset)


@router.delete("/assets/{asset}", responses=STALE)
def delete_asset(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    how: Annotated[Change, Query()],
    preconditions: ThePreconditions,
    response: Response,
) -> Removal:
    """Delete an asset that has no history. Archive any other: it stops bidding, and its money stays."""
    with service.desk(dry_run=how.dry_run) as work:
        ledger = work.book(asset_id)
        preconditions.check(ledger.asset)
        outcome = remove_asset(work, ledger, caller.because(how.reason))
        if (warning := exchange_warning(work, asset_id)) is not None:
            response.headers["Windbid-Warning"] = warning
    return Removal(asset=asset_id, outcome=outcome)


@router.post("/assets/{asset}/unarchive")
def unarchive_asset(
    service: TheService, caller: TheCaller, asset_id: AssetId, response: Response, body: Why | None = None
) -> AssetBody:
    """Bring an archived asset back, with all that it has learned."""
    with service.desk() as work:
        ledger = work.book(asset_id)
        unarchive(work, ledger, caller.because((body or Why()).reason))
    return _tagged(response, ledger.asset)


@router.get("/assets/{asset}/model")
def get_model(service: TheService, asset_id: AssetId) -> ModelView:
    with service.database.read() as connection:
        return ModelView.of(asset_rows.get(connection, asset_id))


@router.get("/assets/{asset}/scoreboard")
def get_scoreboard(service: TheService, asset_id: AssetId, span: Annotated[Span, Query()]) -> Scoreboard:
    """Compare the strategy and its shadows with offering the forecast, with intervals."""
    with service.database.snapshot() as connection:
        return scoreboard(connection, asset_id, span.first, span.end)


def _check_id(given: object, asset_id: str) -> None:
    if given is not None and given != asset_id:
        raise InvalidInputError("id differs from the asset in the path", "id")


def _check_not_archiving(archived: object, ledger: AssetLedger | None) -> None:
    """Refuse to archive an asset by a change. `archived` may be sent back as it was, or as false."""
    if archived is not False and not (archived is True and ledger is not None and ledger.asset.archived):
        raise InvalidInputError("archived can only be set to false; DELETE archives an asset", "archived")


def _warn_of_dropped_outages(
    response: Response, before: AssetConfig, ledger: AssetLedger, now: datetime, *, dry_run: bool
) -> None:
    """Warn of outages that a change removes, in a header: the body must stay fit to be sent back."""
    if (warning := dropped_outages_warning(before, ledger.config, now)) is not None:
        response.headers["Windbid-Warning"] = warning
        if not dry_run:
            log.warning("A change removed outages", extra={"asset": ledger.asset.id, "cause": warning})


def _tagged(response: Response, asset: Asset) -> AssetBody:
    response.headers["ETag"] = etag_of(asset)
    return AssetBody.of(asset)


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
