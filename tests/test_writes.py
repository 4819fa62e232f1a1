from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from sqlalchemy import DateTime, exc, literal, select
from sqlalchemy.dialects import sqlite

from app import tables
from app.ledger.money import TRADED, Sums
from app.ledger.totals import Total, TotalKey, adding
from app.writes import write
from windbid.errors import UnavailableError
from windbid.history.tables import UtcTime


def totals_of(days, **sums):
    keys = (TotalKey("farm", "day", date(2025, 1, 1) + timedelta(day), TRADED) for day in range(days))
    return [adding(Total(key, Sums(**sums))) for key in keys]


def test_a_full_sqlite_file_is_an_outage_and_keeps_none_of_the_writes(open_rig, sqlite_url):
    database = open_rig(sqlite_url).database

    def fill():
        with database.write() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
            write(connection, totals_of(3000))

    with pytest.raises(UnavailableError, match="full"):
        fill()
    with database.read() as connection:
        assert connection.execute(select(tables.totals)).all() == []


def test_a_wrong_write_is_no_outage(rig):
    with pytest.raises(exc.IntegrityError), rig.database.write() as connection:
        write(connection, totals_of(1, periods=None))


def test_results_with_the_same_names_keep_their_own_types(rig):
    with rig.database.read() as connection:
        found = [connection.scalar(select(literal(each).label("figure"))) for each in (1.5, "1.5", 2, 1.5)]
    assert found == [1.5, "1.5", 2, 1.5]


@pytest.mark.parametrize(
    "moment",
    [datetime(1, 1, 1, tzinfo=UTC), datetime(2025, 10, 26, 0, 30, 0, 7, tzinfo=timezone(timedelta(hours=2)))],
)
def test_a_time_goes_into_sqlite_as_the_text_that_sqlalchemy_writes(moment):
    dialect = sqlite.dialect()
    ours, theirs = (kind.dialect_impl(dialect).bind_processor(dialect) for kind in (UtcTime(), DateTime()))
    assert ours(moment) == theirs(moment.astimezone(UTC))
