"""Verifying a database at one moment, while the service goes on."""

from collections.abc import Iterator

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_rows import Asset
from app.audit.differences import AuditCounts, DifferenceError, expect_fields, reading
from app.audit.models import ModelReplay
from app.audit.periods import checked_periods
from app.audit.sums import SumCheck
from app.ledger import streams
from windbid.history.database import Database, patiently

ASSETS_AT_A_TIME = 100


@patiently()
def verify(database: Database, asset_id: str | None = None) -> AuditCounts:
    """Verify one asset or all. Raise `DifferenceError` at the first stored value that is wrong."""
    tally = AuditCounts()
    with database.snapshot() as connection, reading("assets"):
        if asset_id is None and (orphan := streams.first_orphan(connection)) is not None:
            raise DifferenceError(orphan[1], f"the asset is missing, but has rows in {orphan[0]}")
        for asset in _all(connection) if asset_id is None else [asset_rows.get(connection, asset_id)]:
            try:
                _verify_asset(connection, asset, tally)
            except DifferenceError as difference:
                raise DifferenceError(asset.id, difference.message) from difference
    return tally


def _all(connection: Connection) -> Iterator[Asset]:
    after = None
    while page := asset_rows.page(connection, after=after, limit=ASSETS_AT_A_TIME):
        yield from page
        after = page[-1].id


def _verify_asset(connection: Connection, asset: Asset, tally: AuditCounts) -> None:
    """Verify one asset, causes first: a wrong period is named, not the totals or the model that it spoils."""
    with reading("ledger"):
        sums, priced = SumCheck(connection, asset.id), None
        for period in checked_periods(connection, asset, tally):
            sums.add(period)
            tally.settlements += period.settled_at is not None
            priced = priced if period.given_prices is None else period
        sums.finish()
        due = {"last_priced": priced and priced.delivery_start, "last_prices": priced and priced.given_prices}
        expect_fields("asset", asset, **due)
        ModelReplay(connection, asset, tally).run()
    tally.assets += 1
