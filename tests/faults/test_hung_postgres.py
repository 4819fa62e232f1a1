"""Postgres keeps its connections but stops answering, as behind a hung proxy."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import event, text

from app.audit import backup
from app.audit.pruning import MIN_KEEP_DAYS, prune_market
from app.audit.verify import verify
from tests.faults.stage import Stage, autonomous, caller_driven
from tests.support.postgres import relayed
from tests.support.processes import wait_until
from tests.support.rig import HOUR, NOON, PENALTIES, START, ok, refused
from windbid.errors import UnavailableError
from windbid.history import coordination, database
from windbid.history.database import Database
from windbid.history.migrations import migrate
from windbid.market.periods import iso

LOCK_WAIT_S = 1  # so the deadline is 3 s
STRANDED_S = 5  # the service's own 120 s would outlast the test's patience


def freeze_in_a_transaction(stage, relay):
    """Hang at the worst moment: the next cycle has just been granted the lock that every cycle needs."""
    waiters = text("SELECT count(*) FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))")
    with stage.database.write() as connection:
        coordination.lock(connection)
        stage.next_slot()
        wait_until(lambda: connection.scalar(waiters))
        relay.freeze()


def test_a_request_gets_a_503_and_the_cycle_goes_on_through_a_new_connection(postgres_url, tmp_path):
    settlement = {"delivery_start": iso(NOON), "production_mwh": 45.0, **PENALTIES}
    assets = caller_driven("default") + autonomous("paper")
    with relayed(postgres_url) as (relay, url), Stage(postgres_url, tmp_path, assets) as stage:
        server = stage.start(url=url, lock_wait_s=LOCK_WAIT_S, stranded_s=STRANDED_S).ready()
        wait_until(lambda: "Alert started" in server.log())  # of the short feed, once the chores are done
        with ThreadPoolExecutor(8) as callers:  # which leaves idle connections to be frozen
            offer = {"delivery_start": iso(NOON), "forecast_mwh": 40.0}
            list(callers.map(lambda _: ok(server.http.post("/offer", json=offer)), range(8)))
        freeze_in_a_transaction(stage, relay)
        response = server.http.post("/settle", json=settlement, timeout=20)
        assert "The database cannot be used" in refused(response, 503)
        wait_until(lambda: "no answer for 3 s" in server.log() and "Scheduled work must wait" in server.log())

        relay.thaw()  # for new connections only
        wait_until(lambda: server.http.get("/ready").is_success)
        assert ok(server.http.post("/settle", json=settlement))["model_version"] == 1
        wait_until(stage.has_cycled)
        assert stage.period("paper", NOON + HOUR).status == "offered"
        assert '"level": "error"' not in server.log()


@contextmanager
def slow_once(opened, words):
    """Make Postgres silent past the deadline, just before the first statement that holds these words."""
    slowed = []

    def delay(connection, _cursor, statement, *_):
        if words in statement and not slowed:
            slowed.append(statement)
            connection.exec_driver_sql("SELECT pg_sleep(0.8)")

    event.listen(opened.engine, "before_cursor_execute", delay)
    yield
    event.remove(opened.engine, "before_cursor_execute", delay)
    assert slowed


def test_work_on_the_whole_database_may_outlast_the_deadline(postgres_url, tmp_path, monkeypatch):
    file = tmp_path / "windbid.backup"
    with closing(Database(postgres_url)) as opened:
        monkeypatch.setattr(database, "LOCK_WAIT_S", 0.2)
        with slow_once(opened, "CREATE TABLE"):
            migrate(opened)
        for work in (
            lambda: backup.back_up(opened, file, START),
            lambda: backup.restore(opened, file, START, "test"),
            lambda: verify(opened),
            lambda: prune_market(opened, START, MIN_KEEP_DAYS),
        ):
            with slow_once(opened, "FROM assets"):
                work()
        with pytest.raises(UnavailableError, match="no answer"), opened.read() as connection:
            connection.exec_driver_sql("SELECT pg_sleep(5)")
