"""An operator's actions. Each is recorded with its time, its key and its reason."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from app.api.common import AssetId, TheCaller, TheService, Why
from app.api.routes.assets import ModelView
from app.api.views import Offer
from app.controls import interventions
from app.controls.actor import Actor
from app.controls.asset_changes import promote
from app.ledger.service import Service
from windbid.fields import Checked, Id, Number, Reason, Time

router = APIRouter(tags=["Control"])


class Override(Checked):
    offer_mwh: Annotated[Number, Field(ge=0)] | None = Field(
        description="Null lifts the override, and the strategy offers again.", examples=[30.0]
    )
    reason: Reason = Field(examples=["Icing on the blades"])


class Curtailment(Why):
    start: Time = Field(examples=["2026-01-15T14:00:00Z"])
    end: Time = Field(examples=["2026-01-15T16:00:00Z"])


class Restoration(Checked):
    at: Time = Field(description="The model as it stood at this time.")
    reason: Reason = Field(examples=["Undo the price spike"])


class Promotion(Why):
    strategy: Id = Field(description="A shadow's label, which is its name unless set.", examples=["quantile"])


class Pause(BaseModel):
    """An asset bids only while neither its own pause nor the general one is set."""

    asset: str | None
    paused: bool
    all_paused: bool


class Curtailed(BaseModel):
    delivery_starts: list[datetime]


@router.post("/pause")
def pause_all(service: TheService, caller: TheCaller, body: Why | None = None) -> Pause:
    """Stop all offers until resumed, across restarts. Settling and learning go on."""
    caller.check(None)
    return _set_paused(service, None, caller.because((body or Why()).reason), paused=True)


@router.post("/resume")
def resume_all(service: TheService, caller: TheCaller, body: Why | None = None) -> Pause:
    """Lift the general pause, and offer for the gates within reach. Each asset's own pause stays."""
    caller.check(None)
    return _set_paused(service, None, caller.because((body or Why()).reason), paused=False)


@router.post("/assets/{asset}/pause")
def pause(service: TheService, caller: TheCaller, asset_id: AssetId, body: Why | None = None) -> Pause:
    return _set_paused(service, asset_id, caller.because((body or Why()).reason), paused=True)


@router.post("/assets/{asset}/resume")
def resume(service: TheService, caller: TheCaller, asset_id: AssetId, body: Why | None = None) -> Pause:
    return _set_paused(service, asset_id, caller.because((body or Why()).reason), paused=False)


@router.post("/assets/{asset}/offers/{delivery_start}/override")
def override(
    service: TheService,
    caller: TheCaller,
    asset_id: AssetId,
    delivery_start: Annotated[Time, Path(examples=["2026-01-15T14:00:00Z"])],
    body: Override,
) -> Offer:
    """Set one period's offer by hand before its gate. The scheduler leaves it alone."""
    by = caller.because(body.reason)
    with service.desk() as work:
        period = interventions.override(work, asset_id, delivery_start, body.offer_mwh, by)
    return Offer.of(period)


@router.post("/assets/{asset}/curtail")
def curtail(service: TheService, caller: TheCaller, asset_id: AssetId, body: Curtailment) -> Curtailed:
    """Mark the unsettled periods that start in [start, end): they are settled, but not learned from."""
    by = caller.because(body.reason)
    with service.desk() as work:
        marked = interventions.mark_curtailed(work, asset_id, body.start, body.end, by)
    return Curtailed(delivery_starts=[period.delivery_start for period in marked])


@router.post("/assets/{asset}/model/restore")
def restore_model(service: TheService, caller: TheCaller, asset_id: AssetId, body: Restoration) -> ModelView:
    """Go back to the model of an earlier time. The ledger stays as it is."""
    ledger = interventions.restore_model(service, asset_id, body.at, caller.because(body.reason))
    return ModelView.of(ledger.asset)


@router.post("/assets/{asset}/promote")
def promote_shadow(service: TheService, caller: TheCaller, asset_id: AssetId, body: Promotion) -> ModelView:
    """Swap a shadow with the asset's strategy. Both keep what they have learned."""
    with service.desk() as work:
        ledger = promote(work, asset_id, body.strategy, caller.because(body.reason))
    return ModelView.of(ledger.asset)


def _set_paused(service: Service, asset_id: str | None, by: Actor, *, paused: bool) -> Pause:
    if asset_id is None:
        interventions.set_all_paused(service, by, paused=paused)
        return Pause(asset=None, paused=paused, all_paused=paused)
    with service.desk() as work:
        ledger = interventions.set_paused(work, asset_id, by, paused=paused)
    return Pause(asset=asset_id, paused=paused, all_paused=ledger.all_paused)
