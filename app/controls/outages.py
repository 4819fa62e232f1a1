"""An asset's outages, one at a time. They live in its configuration, so each change is a change of the asset."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from app.assets.asset_config import MAX_OUTAGES, AssetConfig, Outage
from app.assets.merge_patch import merged
from app.assets.offer_limits import available_mwh
from app.assets.outage_list import Outages, content_of, free_id, listed, outages_of
from app.controls.actor import Actor
from app.controls.asset_changes import edit, reconfigure
from app.ledger import period_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.service import UnitOfWork
from windbid.errors import ConflictError, InvalidInputError, NotFoundError
from windbid.fields import refusal
from windbid.market.periods import MINUTE, iso

NAMED_PERIODS = 3
ROUNDING_MWH = 1e-9


class ChangedOffer(BaseModel):
    delivery_start: datetime
    from_mwh: float | None
    to_mwh: float


class OutageEffect(BaseModel):
    changed_offers: list[ChangedOffer] = Field(description="The open offers that were made again.")
    warnings: list[str]


def add_outages(
    desk: UnitOfWork, book: AssetLedger, new: Iterable[Outage], by: Actor
) -> tuple[Outages, int, OutageEffect]:
    """Add outages to an asset. Return them by id, and how many were not on record already."""
    outages, given = outages_of(book.config), {}
    ids = {content_of(outage): outage_id for outage_id, outage in outages.items()}
    before = len(outages)
    for outage in new:
        _check_available(book.config, outage)
        outage_id = ids.setdefault(content_of(outage), free_id(outage, outages))
        given[outage_id] = outages.setdefault(outage_id, outage)
        if len(outages) > MAX_OUTAGES:
            raise ConflictError(f"An asset holds at most {MAX_OUTAGES:,} outages; remove some that are over")
    return given, len(outages) - before, _store(desk, book, outages, given.values(), by, "add_outage")


def change_outage(
    desk: UnitOfWork, book: AssetLedger, outage_id: str, patch: Mapping[str, Any], by: Actor
) -> tuple[Outage, OutageEffect]:
    outages = outages_of(book.config)
    try:
        outage = Outage.model_validate(merged(_one(outages, outage_id).model_dump(), patch))
    except ValidationError as invalid:
        raise refusal(invalid.errors()) from None
    _check_available(book.config, outage)
    return outage, _store(desk, book, outages | {outage_id: outage}, [outage], by, "change_outage")


def remove_outage(
    desk: UnitOfWork, book: AssetLedger, outage_id: str, by: Actor
) -> tuple[Outage, OutageEffect]:
    outages = outages_of(book.config)
    outage = _one(outages, outage_id)
    del outages[outage_id]
    return outage, _store(desk, book, outages, [], by, "remove_outage")


def _one(outages: Outages, outage_id: str) -> Outage:
    if outage_id not in outages:
        raise NotFoundError(f"The asset has no outage {outage_id!r}", "outage")
    return outages[outage_id]


def _check_available(config: AssetConfig, outage: Outage) -> None:
    if outage.available_mw > config.capacity_mw:
        raise InvalidInputError(
            f"available_mw is above the asset's {config.capacity_mw:g} MW; is it in kW?", "available_mw"
        )


def _store(
    work: UnitOfWork, ledger: AssetLedger, outages: Outages, entered: Iterable[Outage], by: Actor, kind: str
) -> OutageEffect:
    reconfigure(work, ledger, edit(ledger, outages=listed(outages)), by, kind)
    changed = [
        ChangedOffer(delivery_start=start, from_mwh=before and before.offer_mwh, to_mwh=after.offer_mwh)
        for start, before in sorted(ledger.stored_periods.items())
        if (after := ledger.periods[start]) and (before is None or before.offer_mwh != after.offer_mwh)
    ]
    work.save()
    return OutageEffect(changed_offers=changed, warnings=_warnings(work, ledger, list(entered)))


def _warnings(work: UnitOfWork, ledger: AssetLedger, entered: list[Outage]) -> list[str]:
    """Warn of undelivered periods whose offers exceed the capacity that the outages leave."""
    if not entered:
        return []
    config = ledger.config
    first = max(min(outage.start for outage in entered), work.now) - config.period_minutes * MINUTE
    end = max(outage.end for outage in entered)
    too_high = [
        f"{iso(period.delivery_start)} ({period.offer_mwh:g} MWh)"
        for period in period_rows.page(work.connection, ledger.asset.id, first, end)
        if period.settled_at is None
        and any(each.start < period.delivery_end and period.delivery_start < each.end for each in entered)
        and period.offer_mwh > available_mwh(config, period.delivery_start) + ROUNDING_MWH
    ]
    if not too_high:
        return []
    more = f" and {len(too_high) - NAMED_PERIODS} more" if len(too_high) > NAMED_PERIODS else ""
    why = "An offer stands if its gate has closed, if you made or overrode it, or while the asset is paused."
    return [f"More than is available stays offered for {', '.join(too_high[:NAMED_PERIODS])}{more}. {why}"]
