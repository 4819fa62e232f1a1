"""Real `windbid serve` processes on one database, with a feed and a clock that can be put forward.

They are forked from a process that has done the imports, so one starts in a fraction of a second. They differ
from a user's in the clock, in a quicker sweep, in smaller batches, and in how long locks are awaited and kept.
"""

import multiprocessing
import os
import sys
import time
from contextlib import ExitStack, closing
from datetime import timedelta

import httpx

from app.cli.main import main
from app.cycle import runner
from app.ledger import period_rows
from app.server import scheduler
from tests.faults.feed import Feed, serving
from tests.support.processes import environment, reserved_port, wait_until
from tests.support.rig import START
from windbid import clock
from windbid.history import coordination, database
from windbid.history.database import Database
from windbid.market.periods import from_epoch_s
from windbid.market.schedule import Schedule

SWEEP_S = 0.1
BATCH_ASSETS = 4
STRANDED_S = 120  # how long the service lets Postgres keep the locks of a silent transaction

forking = multiprocessing.get_context("forkserver")
forking.set_forkserver_preload(
    [
        __name__,
        "pytest",
        "app.api.worker",
        "alembic.command",
        "psycopg",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
        "uvicorn.loops.uvloop",
        "uvicorn.protocols.http.auto",
        "anyio._backends._asyncio",
        "httpcore",
    ]
)


class SharedClock:
    """Runs as the wall clock does, but from a time that is set for all processes at once."""

    def __init__(self, start):
        self._offset_s = forking.RawValue("d")
        self.set(start)

    def set(self, moment):
        self._offset_s.value = moment.timestamp() - time.time()

    def now(self, _zone=None):
        return from_epoch_s(time.time() + self._offset_s.value)


def _serve(port, settings, shared_clock, log_path, lock_wait_s, stranded_s):
    os.environ.clear()
    os.environ.update(settings)
    with log_path.open("a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    clock.datetime = shared_clock
    scheduler.SWEEP_S, runner.BATCH_ASSETS, database.LOCK_WAIT_S = SWEEP_S, BATCH_ASSETS, lock_wait_s
    database.POSTGRES_SESSION = [
        setting.replace(f"'{STRANDED_S}s'", f"'{stranded_s}s'") for setting in database.POSTGRES_SESSION
    ]
    sys.argv = ["windbid", "serve", "--port", str(port)]
    main()


class Replica:
    def __init__(self, settings, shared_clock, log_path, lock_wait_s, stranded_s):
        self._reserved = ExitStack()
        self.port, self._log_path = self._reserved.enter_context(reserved_port()), log_path
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(
            base_url=self.url, timeout=60, verify=False
        )  # plain HTTP; loading roots is slow
        self.process = forking.Process(
            target=_serve, args=[self.port, settings, shared_clock, log_path, lock_wait_s, stranded_s]
        )
        self.process.start()

    def ready(self):
        wait_until(self._answers)
        return self

    def kill(self):
        self.process.kill()
        self.process.join()

    def close(self):
        self.kill()
        self.http.close()
        self._reserved.close()

    def log(self):
        return self._log_path.read_text()

    def _answers(self):
        assert self.process.is_alive(), self.log()
        try:
            return self.http.get("/health").is_success
        except httpx.TransportError:
            return False


class Stage(ExitStack):
    """`assets` is the text of the configuration file."""

    def __init__(self, url, folder, assets, start=START):
        super().__init__()
        self.url, self._folder, self.config = url, folder, folder / "windbid.toml"
        self.config.write_text(assets)
        self.clock = SharedClock(start)
        self.feed = Feed(self.clock.now)
        self.feed_url = self.enter_context(serving(self.feed))
        self.database = self.enter_context(closing(Database(url)))

    def start(self, name="server", *, url=None, lock_wait_s=database.LOCK_WAIT_S, stranded_s=STRANDED_S):
        settings = environment(url or self.url, config=self.config, energinet_url=self.feed_url)
        replica = Replica(settings, self.clock, self._folder / f"{name}.log", lock_wait_s, stranded_s)
        return self.enter_context(closing(replica))

    def state(self):
        with self.database.read() as connection:
            return coordination.read(connection)

    def has_cycled(self):
        """Tell whether the cycle of the clock's slot is done."""
        state = self.state()
        return state.is_finished and state.cycle_started_at >= Schedule().last_slot(self.clock.now())

    def next_slot(self):
        self.clock.set(Schedule().last_slot(self.clock.now()) + timedelta(hours=1))

    def period(self, asset, start):
        with self.database.read() as connection:
            return period_rows.get(connection, asset, start)


def caller_driven(*names):
    return "".join(f"[assets.{name}]\ncapacity_mw = 100\ngate_minutes = false\n" for name in names)


def autonomous(*names, production="area", gate_minutes=60):
    fields = (
        f'capacity_mw = 100\nautonomous = true\nproduction = "{production}"\ngate_minutes = {gate_minutes}'
    )
    return "".join(f"[assets.{name}]\n{fields}\n" for name in names)
