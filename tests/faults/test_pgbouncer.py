"""Two replicas behind PgBouncer in transaction mode, where each transaction may get another session."""

import os
import shutil
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import pytest

from app.audit import backup
from app.audit.verify import verify
from tests.faults.stage import Stage, autonomous, caller_driven
from tests.support.postgres import on_loopback, socket_of
from tests.support.processes import IS_LONG, free_port, wait_until
from tests.support.proxies import Relay
from tests.support.rig import HOUR, NOON, PENALTIES, START, ok
from windbid.history.database import Database
from windbid.market.periods import iso

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ.get('PATH')}:/usr/sbin")
FARMS, TRADES, CYCLES = [f"farm-{number}" for number in range(6)], 30, 5

pytestmark = pytest.mark.skipif(
    not (IS_LONG and PGBOUNCER), reason="set WINDBID_TEST_LONG=1, with Debian's pgbouncer"
)


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@pytest.fixture
def pooled_url(postgres_url):
    """PgBouncer will not run as root, and as another user it needs a port to reach the server's socket by."""
    (socket_folder, number), port = socket_of(postgres_url), free_port()
    with tempfile.TemporaryDirectory() as folder, Relay(f"{socket_folder}/.s.PGSQL.{number}") as server:
        Path(folder).chmod(0o755)
        settings = Path(folder, "pgbouncer.ini")
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 4\nmin_pool_size = 4\nserver_round_robin = 1\n"
        )
        as_user = ["--user", "nobody"] if os.geteuid() == 0 else []
        with subprocess.Popen([PGBOUNCER, "--quiet", *as_user, settings]) as pooler:
            try:
                wait_until(lambda: listens(port))
                yield on_loopback(postgres_url, port)
            finally:
                pooler.terminate()


def test_replicas_migrate_bid_settle_back_up_and_restore_through_it(pooled_url, postgres_url, tmp_path):
    with Stage(postgres_url, tmp_path, caller_driven(*FARMS) + autonomous("paper")) as stage:
        replicas = [stage.start(name, url=pooled_url) for name in ("one", "two")]
        one, two = (replica.ready().http for replica in replicas)
        wait_until(stage.has_cycled)

        def trade(asset):
            for hour in range(TRADES):
                period = {"asset": asset, "delivery_start": iso(NOON + hour * HOUR)}
                ok(one.post("/offer", json=period | {"forecast_mwh": 40.0}))
                ok(two.post("/settle", json=period | {"production_mwh": 45.0, **PENALTIES}))

        with ThreadPoolExecutor(len(FARMS)) as callers:
            trading = callers.map(trade, FARMS)
            for _ in range(CYCLES):
                stage.next_slot()
                wait_until(stage.has_cycled)
            list(trading)
        assert {stage.period("paper", NOON + hour * HOUR).status for hour in range(CYCLES + 1)} == {"offered"}
        assert one.get("/assets/paper/ledger.csv").status_code == 200
        assert not any('"level": "error"' in replica.log() for replica in replicas)

    with closing(Database(pooled_url)) as pooled:
        backup.back_up(pooled, tmp_path / "backup", START)
        backup.restore(pooled, tmp_path / "backup", START, "test", replace=True)
        assert verify(pooled).settlements == len(FARMS) * TRADES + CYCLES - 2


def test_its_limits_hold_in_every_transaction_and_reach_no_other_program(pooled_url):
    with (
        closing(Database(pooled_url)) as pooled,
        psycopg.connect(pooled_url, prepare_threshold=None) as other,
    ):
        for _ in range(10):
            with pooled.read() as connection:
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "10s"
                assert other.execute("SHOW lock_timeout").fetchone() == ("0",)
            other.commit()
