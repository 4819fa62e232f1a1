"""Verifying a database at one moment, while the service goes on."""

from collections.abc import Iterator
from datetime import date
from itertools import product

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_rows import Asset
from app.audit.differences import (
    SUM_NOISE,
    AuditCounts,
    DifferenceError,
    expect,
    expect_fields,
    place_of_total,
    reading,
)
from app.audit.models import ModelReplay
from app.audit.periods import checked_periods
from app.ledger import streams, totals
from app.ledger.money import Sums
from app.ledger.period import Period
from app.ledger.totals import Grain, TotalKey
from windbid.history.database import Database, patiently
from windbid.market.periods import danish_day

ASSETS_AT_A_TIME = 100
GRAINS: tuple[Grain, ...] = ("day", "month", "market_month")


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


class SumCheck:
    """Checks an asset's stored totals. Give it every period, by delivery time, and then call `finish`."""

    def __init__(self, connection: Connection, asset_id: str) -> None:
        self._connection, self._asset_id = connection, asset_id
        self._checked_until = date.min
        self._due: dict[TotalKey, Sums] = {}

    def add(self, period: Period) -> None:
        day = danish_day(period.delivery_start)
        if day.replace(day=1) > self._checked_until:
            self._check_until(day.replace(day=1))
        totals.add_period(self._due, period)

    def finish(self) -> None:
        self._check_until(date.max)

    def _check_until(self, end: date) -> None:
        for grain, paper in product(GRAINS, (False, True)):
            span = self._checked_until, end
            for key, sums, _ in totals.read(self._connection, self._asset_id, grain, *span, paper=paper):
                expect(place_of_total(key), sums._asdict(), self._due.pop(key, Sums())._asdict(), **SUM_NOISE)
        if self._due:
            raise DifferenceError(place_of_total(min(self._due)), "they are missing")
        self._checked_until = end
