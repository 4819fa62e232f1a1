from contextlib import closing
from datetime import UTC, datetime

import pytest
from sqlalchemy import MetaData, Table, insert

from app.audit.backup import back_up, restore
from windbid.history import feeds, fetched_spans
from windbid.history.database import Database
from windbid.history.feeds import Feed
from windbid.history.migrations import migrate, upgrade
from windbid.market.periods import DAY, epoch_s

NOW = datetime(2025, 11, 10, 10, 50, 3, 250, tzinfo=UTC)
DAYS = [datetime(2025, 10, 1, tzinfo=UTC) + n * DAY for n in range(5)]
FEEDS = {
    feed.dataset: feed
    for feed in (
        Feed("first start", DAYS[3], NOW, NOW, owed_from=DAYS[0], owed_until=DAYS[3]),
        Feed("downtime", DAYS[0], NOW, NOW, owed_from=DAYS[1], owed_until=DAYS[2], owed_since=NOW - DAY),
        Feed("up to date", DAYS[0], NOW, NOW, newest_start=DAYS[4]),
        Feed("never read", attempted_at=NOW, blocked_until=NOW + DAY, error="HTTP 429"),
    )
}


@pytest.fixture
def two_records(database_url):
    """A database of release 0.2.0, which kept the backfill in `feeds`."""
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            upgrade(connection, "0007")
            old = {
                name: Table(name, MetaData(), autoload_with=connection) for name in ("feeds", "fetched_spans")
            }
            connection.execute(insert(old["feeds"]), [feed._asdict() for feed in FEEDS.values()])
            span = {"dataset": "downtime", "first_s": epoch_s(DAYS[0]), "end_s": epoch_s(DAYS[4])}
            connection.execute(insert(old["fetched_spans"]), span)
        yield database


def known(database):
    with database.read() as connection:
        return feeds.read(connection), fetched_spans.read(connection, "downtime")


def test_a_migration_and_an_old_backup_keep_what_both_records_knew(two_records, tmp_path):
    back_up(two_records, tmp_path / "backup", NOW)
    migrate(two_records)
    assert known(two_records) == (FEEDS, [(DAYS[0], DAYS[4])])
    with two_records.write() as connection:
        feeds.forget(connection, "downtime")
        feeds.save(connection, Feed("first start"))
    left = {name: feed for name, feed in FEEDS.items() if name != "downtime"}
    assert known(two_records) == (left | {"first start": Feed("first start")}, [(DAYS[0], DAYS[4])])
    restore(two_records, tmp_path / "backup", NOW, "command", replace=True)
    assert known(two_records) == (FEEDS, [(DAYS[0], DAYS[4])])


def test_pruned_days_are_neither_held_nor_due(two_records):
    migrate(two_records)
    with two_records.write() as connection:
        fetched_spans.forget_before(connection, DAYS[2])
    stored, final = known(two_records)
    assert final == [(DAYS[2], DAYS[4])]
    assert (stored["downtime"].covered_from, stored["downtime"].backfill) == (DAYS[2], None)
    assert (stored["first start"].covered_from, stored["first start"].backfill) == (DAYS[3], tuple(DAYS[2:4]))
