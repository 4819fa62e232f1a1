"""Real processes on one Postgres. A trigger notes who books each period, and can hold them in mid-batch."""

from collections import Counter
from contextlib import ExitStack, contextmanager

import psycopg
import pytest

from app.audit.verify import verify
from app.cycle import runner
from tests.faults.stage import BATCH_ASSETS, Stage, autonomous
from tests.support.processes import Server, wait_until
from tests.support.rig import HOUR, NOON
from windbid.clock import wall_clock
from windbid.history.migrations import migrate
from windbid.sources.energinet.datasets import LIVE

ONCE_EACH = {dataset.name: 1 for dataset in LIVE}
FLEET = [f"farm-{number:02}" for number in range(3 * BATCH_ASSETS)]
WITNESS = """
CREATE TABLE witnessed (asset text, delivery_start timestamptz, replica text);
CREATE FUNCTION witness() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$ BEGIN
    PERFORM pg_advisory_xact_lock_shared(1);
    INSERT INTO witnessed VALUES (NEW.asset, NEW.delivery_start, current_setting('application_name'));
    RETURN NEW;
END $$;
CREATE TRIGGER witness AFTER INSERT ON periods FOR EACH ROW EXECUTE FUNCTION witness();
"""
HELD = """
SELECT count(*) FROM pg_locks JOIN pg_database ON pg_database.oid = database
WHERE locktype = 'advisory' AND NOT granted AND datname = current_database()
"""


class Witness:
    def __init__(self, connection):
        self._connection = connection
        connection.execute(WITNESS)

    @contextmanager
    def holding(self):
        self._connection.execute("SELECT pg_advisory_lock(1)")
        try:
            yield
        finally:
            self._connection.execute("SELECT pg_advisory_unlock(1)")

    def await_held(self, batches):
        wait_until(lambda: self._connection.execute(HELD).fetchone() == (batches,))

    def booked(self, by="replica", start=None):
        found = self._connection.execute(f"SELECT {by}, delivery_start FROM witnessed")
        return Counter(who for who, delivery_start in found if start in {None, delivery_start})


@contextmanager
def witnessed(stage):
    migrate(stage.database)
    with psycopg.connect(stage.url, autocommit=True) as connection:
        yield Witness(connection)


def start(stage, name):
    return stage.start(name, url=f"{stage.url}&application_name={name}")


def offered_in_time(stage, delivery_start):
    periods = [stage.period(asset, delivery_start) for asset in FLEET]
    return all(
        (period.status, period.offer_number, period.warnings) == ("offered", 1, [])
        and period.offered_at < delivery_start - HOUR
        for period in periods
    )


@pytest.fixture
def stage(postgres_url, tmp_path):
    with Stage(postgres_url, tmp_path, autonomous(*FLEET)) as opened:
        yield opened


def test_replicas_share_a_cycle_ask_once_and_finish_the_assets_of_one_that_is_killed(stage):
    with witnessed(stage) as witness:
        replicas = [start(stage, name) for name in ("first", "second")]
        for replica in replicas:
            replica.ready()
        wait_until(stage.has_cycled)

        stage.feed.asked.clear()
        with witness.holding():
            stage.next_slot()
            witness.await_held(3)  # a replica holds at most two of the three batches
        wait_until(stage.has_cycled)
        shares = witness.booked(start=NOON + HOUR)
        assert (shares.keys(), shares.total()) == ({"first", "second"}, len(FLEET))
        assert offered_in_time(stage, NOON + HOUR)
        assert stage.feed.counts() == ONCE_EACH

        stage.next_slot()
        wait_until(stage.has_cycled)
        stage.feed.asked.clear()
        with witness.holding():
            stage.next_slot()
            witness.await_held(3)  # each has settled and learned for a batch, and not committed
            replicas[0].kill()
        wait_until(stage.has_cycled)
        assert witness.booked(start=NOON + 3 * HOUR) == {"second": len(FLEET)}
        assert offered_in_time(stage, NOON + 3 * HOUR)
        assert stage.feed.counts() == ONCE_EACH
    assert verify(stage.database).lessons == len(FLEET)


def test_when_the_puller_is_killed_one_other_pulls_and_all_is_offered_before_the_gate(stage):
    stage.feed.answering.clear()
    puller = start(stage, "puller")
    wait_until(lambda: stage.feed.counts() == ONCE_EACH)
    stage.clock.set(stage.state().cycle_started_at)  # however slowly the others start, they join this cycle
    for other in [start(stage, name) for name in ("second", "third")]:
        other.ready()
    puller.kill()
    assert stage.feed.counts() == ONCE_EACH
    stage.feed.answering.set()
    stage.clock.set(stage.clock.now() + runner.PULL_LEASE)
    wait_until(stage.has_cycled)
    assert [stage.feed.counts()[name] for name in ONCE_EACH] == [2] * len(LIVE)
    assert stage.state().cycle_number == 1
    assert offered_in_time(stage, NOON)


def test_two_workers_share_a_cycle_and_ask_once(postgres_url, tmp_path):
    """This is the installed command on the wall clock, so the gate and the next slot are put half an hour off."""
    now, fleet = wall_clock(), [f"farm-{number}" for number in range(2 * runner.BATCH_ASSETS)]
    config = f"[schedule]\nat_minute = {(now.minute + 30) % 60}\n" + autonomous(
        *fleet, gate_minutes=90 - now.minute
    )
    with (
        Stage(postgres_url, tmp_path, config, now) as stage,
        witnessed(stage) as witness,
        ExitStack() as running,
    ):
        with witness.holding():
            settings = {"config": stage.config, "energinet_url": stage.feed_url}
            running.enter_context(Server(postgres_url, "--workers", "2", **settings))
            witness.await_held(2)  # a process takes so few batches one at a time
        wait_until(lambda: stage.state().is_finished)
        assert witness.booked("asset") == dict.fromkeys(fleet, 1)
        assert set(stage.feed.counts().values()) == {1}
        assert verify(stage.database).offers == len(fleet)
