"""Retiring an asset. One with history is archived, so that its money stays, and can be brought back."""

from typing import Literal

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig
from app.controls.actor import Actor, record
from app.controls.asset_changes import check_curve_has_room, claim_points
from app.delivery import outbox
from app.exchange import curve_rows
from app.exchange.curve_rows import CurveShares
from app.ledger import advice_rows, period_rows
from app.ledger.advice import AHEAD, give_advice
from app.ledger.asset_ledger import AssetLedger
from app.ledger.offers import can_send_again, send_again
from app.ledger.orders import order_due_markets
from app.ledger.service import UnitOfWork
from windbid.market.periods import HOUR

Outcome = Literal["deleted", "archived"]


def remove_asset(desk: UnitOfWork, book: AssetLedger, by: Actor) -> Outcome:
    """Delete an asset that has no period, no upload and no advice at its receiver, and archive any other."""
    asset = book.asset
    if asset.archived:
        return "archived"
    has_history = asset.has_uploads or period_rows.page(desk.connection, asset.id, limit=1)
    if has_history or _has_sent_advice(desk, asset.id):
        book.change(archived=True, booked_until=None)
        outbox.end_all_by(desk.connection, asset.id, desk.now)
        give_advice(desk, [book])  # takes back the stops to come
        record(desk, by, "archive", asset.id)
        return "archived"
    del desk.books[asset.id]
    asset_rows.remove(desk.connection, asset.id)
    record(desk, by, "delete", asset.id, declared=asset.declared)  # so that its table does not bring it back
    return "deleted"


def exchange_warning(work: UnitOfWork, asset_id: str) -> str | None:
    """Warn that archiving leaves an asset's share in the open orders at the exchange."""
    rows = curve_rows.closing_between(work.connection, work.now)
    shares = (each for row in rows for each in (row.standing, row.unconfirmed) if each)
    if any(asset_id in CurveShares(*each).numbers for each in shares):
        return "It keeps its share of an open order at Nord Pool. To sell nothing, unarchive it and override with 0."
    return None


def _has_sent_advice(work: UnitOfWork, asset_id: str) -> bool:
    """Tell whether the asset's advice may have reached the webhook. A deleted asset could not take a stop back."""
    standing = advice_rows.between(work.connection, [asset_id], work.now - HOUR, work.now + AHEAD)
    return any(given.sent_action is not None for given in standing)


def unarchive(desk: UnitOfWork, book: AssetLedger, by: Actor, coming: AssetConfig | None = None) -> None:
    """Let an archived asset bid again from its next gate. The time between stays out of the ledger.

    `coming` is the configuration that the same unit of work goes on to give it.
    """
    if not book.asset.archived:
        return
    claim_points(desk, book.asset.id, (coming or book.config).metering_points)
    check_curve_has_room(desk, book.asset.id, coming or book.config)
    book.change(archived=False, cycle_number=0)  # the running cycle takes it up again
    record(desk, by, "unarchive", book.asset.id)
    give_advice(desk, [book])
    for stored in period_rows.page(desk.connection, book.asset.id, desk.now):
        period = book.periods.setdefault(stored.delivery_start, stored)
        message = outbox.get(desk.connection, period.message_id)
        if message is not None and message.state != "delivered" and can_send_again(desk, book, period):
            send_again(desk, book, period)
    if book.config.markets:
        order_due_markets(desk, book, again=True)
