"""What an operator can do to a running asset. Each action is recorded in its own transaction."""

import math
from collections.abc import Sequence
from datetime import datetime

from app.assets import asset_rows, past_models
from app.assets.checks import check_on_grid
from app.assets.offer_limits import ROUNDING_LOTS, available_mwh, lot_mwh
from app.controls.actor import Actor, record
from app.cycle.runner import batches
from app.delivery import outbox
from app.ledger import order_rows, streams
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import offer_open_periods
from app.ledger.offers import check_open, draw_up, enter, is_outdated
from app.ledger.orders import check_not_real, renew_orders
from app.ledger.period import Origin, Period
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import Service, UnitOfWork
from windbid.errors import ConflictError, InvalidInputError, NotFoundError
from windbid.history import coordination
from windbid.market.periods import iso


def set_paused(desk: UnitOfWork, asset_id: str, by: Actor, *, paused: bool) -> AssetLedger:
    ledger = desk.book(asset_id)
    ledger.change(paused=paused)
    record(desk, by, "pause" if paused else "resume", asset_id)
    if not paused:
        offer_open_periods(desk, ledger, again=True)
    return ledger


def set_all_paused(service: Service, by: Actor, *, paused: bool) -> None:
    """Pause or resume the whole service. Each asset's own pause stays as it is.

    A held offer may be out of date, so it is made again in the transaction that frees it. The rest can wait.
    """
    with service.desk() as work:
        coordination.change(work.connection, paused=paused)
        record(work, by, "pause" if paused else "resume", None)
        if paused:
            return
        for ids in batches(outbox.assets_with_pending_offers(work.connection, work.now)):
            _offer_again(work, ids)
        ordering = order_rows.assets_with_open_orders(work.connection, work.now)
        scheduled = sorted({*asset_rows.scheduled_ids(work.connection), *ordering})
    for ids in batches(scheduled):
        with service.desk() as work:
            _offer_again(work, ids)


def _offer_again(work: UnitOfWork, asset_ids: Sequence[str]) -> None:
    work.lock(asset_ids)
    work.load(work.now, work.now + OPEN_SPAN)
    for ledger in work.books.values():
        offer_open_periods(work, ledger, again=True)
    work.save()
    work.books.clear()


def override(desk: UnitOfWork, asset_id: str, start: datetime, offer_mwh: float | None, by: Actor) -> Period:
    """Set a period's offer by hand, or with None hand it back to the strategy."""
    ledger = desk.book(asset_id)
    check_on_grid(ledger.config, start)
    earlier = desk.period(ledger, start)
    is_overridden = earlier is not None and earlier.origin == "override"
    is_repeat = earlier is not None and (earlier.offer_mwh if is_overridden else None) == offer_mwh
    if earlier is not None and is_repeat and not (is_overridden and is_outdated(desk, ledger, earlier)):
        return earlier
    if earlier is None and offer_mwh is None:
        raise NotFoundError(f"There is no override for {iso(start)}", "delivery_start")
    # After a restore, an offer must be withdrawn before the pause is lifted and it goes out again.
    check_open(desk, ledger, start, despite_pause=desk.is_paused_since_restore(ledger))
    request = {} if earlier is None else earlier.request or {}
    if earlier is not None and earlier.markets is not None:
        check_not_real(desk, ledger, earlier)
        given = (each.order.request for each in reversed(desk.orders(earlier)))
        request = next(filter(None, given), request)
    if offer_mwh is None:
        origin: Origin = "scheduler" if ledger.config.autonomous and not request else "caller"
        period = draw_up(desk, ledger, start, origin, request, desk.now)
        if period.basis is None:
            raise ConflictError(f"The strategy cannot offer in its place: {period.warnings[0]}", "offer_mwh")
    else:
        _check_deliverable(ledger, start, offer_mwh)
        period = draw_up(desk, ledger, start, "override", request, desk.now)
        period = period._replace(status="offered", offer_mwh=offer_mwh)
    before_mwh = None if earlier is None else earlier.offer_mwh
    record(desk, by, "override", asset_id, delivery_start=iso(start), from_mwh=before_mwh, to_mwh=offer_mwh)
    enter(desk, ledger, period)
    renew_orders(desk, ledger, [start])
    return ledger.periods[start]


def mark_curtailed(
    desk: UnitOfWork, asset_id: str, first: datetime, end: datetime, by: Actor
) -> list[Period]:
    """Mark the unsettled periods that start in [first, end), so that they are not learned from."""
    ledger = desk.book(asset_id)
    desk.load(first, end)
    marked = [
        p._replace(curtailed=True)
        for start, p in sorted(ledger.periods.items())
        if first <= start < end and p.settled_at is None
    ]
    if not marked:
        raise NotFoundError("No unsettled period in the ledger starts in that span", "start")
    for period in marked:
        ledger.put(period)
    record(desk, by, "curtail", asset_id, start=iso(first), end=iso(end), periods=len(marked))
    return marked


def restore_model(service: Service, asset_id: str, moment: datetime, by: Actor) -> AssetLedger:
    """Restore an asset's model as it stood at `moment`. The ledger stays, and the version goes on counting."""
    if moment > service.clock():
        raise InvalidInputError("at is in the future", "at")
    with service.desk() as work:
        # This waits for a settlement in flight; after that the past needs no lock.
        work.book(asset_id).check_not_archived()
    with service.database.snapshot() as connection:
        past = past_models.model_at(connection, list(streams.checkpoints(connection, asset_id)), moment)
    with service.desk() as work:
        ledger = work.book(asset_id)
        ledger.revise("restored", past_models.restored(ledger.model, past), work.now, moment)
        record(work, by, "restore_model", asset_id, to=iso(moment))
        offer_open_periods(work, ledger, again=True)
    return ledger


def _check_deliverable(ledger: AssetLedger, start: datetime, offer_mwh: float) -> None:
    most_mwh, lot = available_mwh(ledger.config, start), lot_mwh(ledger.config)
    if offer_mwh > most_mwh:
        raise InvalidInputError(
            f"offer_mwh is above the {most_mwh:g} MWh available in that period", "offer_mwh"
        )
    if lot is not None and abs(math.remainder(offer_mwh / lot, 1)) > ROUNDING_LOTS:
        raise InvalidInputError(f"offer_mwh must be a whole number of lots of {lot:g} MWh", "offer_mwh")
