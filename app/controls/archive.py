"""Retiring an asset. One with history is archived, so that its money stays, and can be brought back."""

from typing import Literal

from app.assets.asset_config import AssetConfig
from app.market.periods import HOUR
from app.operating.authority import By, record
from app.operating.metering_points import claim_points
from app.storage import advice, assets, ledger, outbox
from app.trading.advising import AHEAD, give_advice
from app.trading.book import Book
from app.trading.offering import can_send_again, send_again
from app.trading.service import Desk

Outcome = Literal["deleted", "archived"]


def remove_asset(desk: Desk, book: Book, by: By) -> Outcome:
    """Delete an asset that has no period, no upload and no advice at its receiver, and archive any other."""
    asset = book.asset
    if asset.archived:
        return "archived"
    if (
        asset.has_uploads
        or ledger.page(desk.connection, asset.id, limit=1)
        or _has_sent_advice(desk, asset.id)
    ):
        book.change(archived=True, booked_until=None)
        outbox.end_all_by(desk.connection, asset.id, desk.now)
        give_advice(desk, [book])  # takes back the stops to come
        record(desk, by, "archive", asset.id)
        return "archived"
    del desk.books[asset.id]
    assets.remove(desk.connection, asset.id)
    record(desk, by, "delete", asset.id, declared=asset.declared)  # so that its table does not bring it back
    return "deleted"


def _has_sent_advice(desk: Desk, asset_id: str) -> bool:
    """Tell whether a stop may have to be taken back, which no deleted asset could do."""
    standing = advice.between(desk.connection, [asset_id], desk.now - HOUR, desk.now + AHEAD)
    return any(given.sent_action is not None for given in standing)


def unarchive(desk: Desk, book: Book, by: By, coming: AssetConfig | None = None) -> None:
    """Let it bid again from its next gate. The time between stays out of the ledger.

    `coming` is the configuration that the same desk goes on to give it.
    """
    if not book.asset.archived:
        return
    claim_points(desk, book.asset.id, (coming or book.config).metering_points)
    book.change(archived=False, cycle_number=0)  # the running cycle takes it up again
    record(desk, by, "unarchive", book.asset.id)
    give_advice(desk, [book])
    for stored in ledger.page(desk.connection, book.asset.id, desk.now):
        period = book.periods.setdefault(stored.delivery_start, stored)
        message = outbox.get(desk.connection, period.message_id)
        if message is not None and message.state != "delivered" and can_send_again(desk, book, period):
            send_again(desk, book, period)
