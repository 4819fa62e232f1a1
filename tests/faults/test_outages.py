"""The database fails under a real server, which must say so and then recover by itself."""

import resource
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from app.audit.verify import verify
from tests.faults.stage import Stage, autonomous, caller_driven
from tests.support.postgres import postgres_server
from tests.support.processes import wait_until
from tests.support.rig import HOUR, NOON, PENALTIES, ok, refused
from windbid.market.periods import iso

ASSETS = caller_driven("default") + autonomous("paper")
SETTLEMENT = {"delivery_start": iso(NOON), "production_mwh": 45.0, **PENALTIES}


def start_trading(stage, **options):
    server = stage.start(**options).ready()
    wait_until(stage.has_cycled)
    ok(server.http.post("/offer", json={"delivery_start": iso(NOON), "forecast_mwh": 40.0}))
    return server


def suffer(stage, server, cause):
    """Meet the outage with a settlement and with a cycle."""
    response = server.http.post("/settle", json=SETTLEMENT)
    assert cause in refused(response, 503)
    assert int(response.headers["Retry-After"]) > 0
    ok(server.http.get("/health"))
    stage.next_slot()
    wait_until(lambda: "Scheduled work must wait" in server.log())


def recover(stage, server):
    wait_until(lambda: server.http.get("/ready").is_success)
    assert ok(server.http.get("/assets/default/model"))["model_version"] == 0
    assert ok(server.http.post("/settle", json=SETTLEMENT))["model_version"] == 1
    wait_until(stage.has_cycled)
    assert stage.period("paper", NOON + HOUR).status == "offered"
    assert verify(stage.database).lessons == 1
    assert '"level": "error"' not in server.log()


def test_postgres_restarts(tmp_path):
    with (
        tempfile.TemporaryDirectory(prefix="windbid-pg-") as folder,
        postgres_server(Path(folder, "data")) as postgres,
        Stage(postgres.get_uri(), tmp_path, ASSETS) as stage,
    ):
        server = start_trading(stage)
        postgres.stop()
        stage.database.close()
        suffer(stage, server, "The database cannot be used")
        refused(server.http.get("/ready"), 503)
        postgres.ensure_postgres_running()
        recover(stage, server)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit a running process")
def test_the_sqlite_file_cannot_grow(sqlite_url, tmp_path):
    with Stage(sqlite_url, tmp_path, ASSETS) as stage:
        server = start_trading(stage)
        log_bytes = Path(f"{stage.database.file}-wal").stat().st_size
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (log_bytes + 1000, usual[1]))
        suffer(stage, server, "disk")
        assert len(ok(server.http.get("/assets/default/offers"))["items"]) == 1
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
        recover(stage, server)


def test_another_program_locks_the_sqlite_file(sqlite_url, tmp_path):
    with Stage(sqlite_url, tmp_path, ASSETS) as stage:
        server = start_trading(stage, lock_wait_s=0.5)
        with closing(sqlite3.connect(stage.database.file)) as other:
            other.execute("BEGIN IMMEDIATE")
            suffer(stage, server, "lock")
            assert len(ok(server.http.get("/assets/default/offers"))["items"]) == 1
        recover(stage, server)


def test_a_connection_that_has_become_read_only_is_replaced(open_rig, postgres_url):
    rig = open_rig(postgres_url)
    rig.put_asset()
    with rig.database.write() as connection:
        connection.exec_driver_sql("SET default_transaction_read_only = on")
    assert "read-only" in refused(rig.offer(forecast_mwh=40.0), 503)
    ok(rig.offer(forecast_mwh=40.0))


def test_a_damaged_sqlite_file_is_named(quick_rig):
    quick_rig.database.close()
    quick_rig.database.file.write_bytes(b"not what it was" * 1000)
    assert "not a database" in refused(quick_rig.offer(forecast_mwh=40.0), 503)
