import threading
from datetime import datetime, timedelta

import pytest
from apscheduler.schedulers import base

from app.server import scheduler
from app.server.scheduler import TimedJob, running
from tests.support.processes import wait_until
from windbid.errors import UnavailableError

DECADE = timedelta(days=3653)


@pytest.fixture
def wall_clock(monkeypatch):
    """The clock that APScheduler and its watchdog read, which is wrong by `error`."""

    class WrongClock(datetime):
        error = timedelta(0)

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.error

    for module in (base, scheduler):
        monkeypatch.setattr(module, "datetime", WrongClock)
    monkeypatch.setattr(scheduler, "WATCHDOG_S", 0.02)
    return WrongClock


def often(name, work):
    return TimedJob(name, work, lambda: 0.01)


def wait_for_more(runs):
    enough = len(runs) + 3
    wait_until(lambda: len(runs) >= enough, timeout_s=20)


@pytest.mark.parametrize("error", [-DECADE, DECADE], ids=["back", "ahead"])
def test_jobs_go_on_when_the_wall_clock_leaps_and_when_it_is_put_right(wall_clock, error):
    runs = []
    with running([often("count", lambda: runs.append(1))], threading.Event()):
        for wall_clock.error in (timedelta(0), error, timedelta(0)):
            wait_for_more(runs)


def test_jobs_that_hang_keep_no_other_from_running_and_are_not_begun_twice():
    runs, begun, may_end = [], [], threading.Event()
    hung = [often(f"hung {number}", lambda: (begun.append(1), may_end.wait(60))) for number in range(12)]
    with running([*hung, often("cycle", lambda: runs.append(1))], threading.Event()):
        try:
            wait_until(lambda: len(begun) >= len(hung), timeout_s=20)
            wait_for_more(runs)
            assert len(begun) == len(hung)
        finally:
            may_end.set()


@pytest.mark.parametrize(("error", "level"), [(UnavailableError("away"), "WARNING"), (KeyError(), "ERROR")])
def test_a_job_that_fails_is_logged_by_name_and_runs_again(error, level, caplog):
    runs = []

    def fail():
        runs.append(1)
        raise error

    with running([often("failing", fail)], threading.Event()):
        wait_for_more(runs)
    told = [(record.levelname, record.job) for record in caplog.records if record.name == scheduler.log.name]
    assert told == [(level, "failing")] * len(runs)
