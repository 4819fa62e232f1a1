"""Periodic jobs under APScheduler, kept going whatever happens to the wall clock."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from windbid.errors import UnavailableError

log = logging.getLogger("app.running.scheduler")  # the name that users' log filters know

WATCHDOG_S = 1.0
SHORTEST_WAIT_S = 0.05  # a job that falls due while it still runs is tried again this often


class TimedJob(NamedTuple):
    """A periodic job. `wait_s` returns the seconds from now until its next run."""

    name: str
    work: Callable[[], None]
    wait_s: Callable[[], float]


class _FromNow(BaseTrigger):  # type: ignore[misc]
    """A trigger that counts from now. APScheduler's own step through every run missed in a clock's leap."""

    def __init__(self, wait_s: Callable[[], float]) -> None:
        self._wait_s = wait_s

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return now + timedelta(seconds=max(self._wait_s(), SHORTEST_WAIT_S))


@contextmanager
def running(jobs: Sequence[TimedJob], stopping: threading.Event) -> Iterator[None]:
    """Run each job in a thread of its own, until `stopping` is set or the block ends. Then finish those in hand."""
    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={job.name: ThreadPoolExecutor(1, {"thread_name_prefix": job.name}) for job in jobs},
        job_defaults={"max_instances": 1, "misfire_grace_time": None},
    )
    for job in jobs:
        scheduler.add_job(_run, _FromNow(job.wait_s), [job, stopping], name=job.name, executor=job.name)
    watchdog = threading.Thread(target=_keep_awake, args=[scheduler, stopping], name="watchdog", daemon=True)
    scheduler.start()
    watchdog.start()
    try:
        yield
    finally:
        stopping.set()
        watchdog.join()
        scheduler.shutdown(wait=True)


def _run(job: TimedJob, stopping: threading.Event) -> None:
    if stopping.is_set():
        return
    try:
        job.work()
    except UnavailableError as error:
        log.warning("Scheduled work must wait", extra={"job": job.name, "cause": error.message})
    except Exception:
        log.exception("Scheduled work failed", extra={"job": job.name})


def _keep_awake(scheduler: BackgroundScheduler, stopping: threading.Event) -> None:
    """Bring forward the runs that a wall clock set back has left in the future. This waits on the monotonic clock."""
    while not stopping.wait(WATCHDOG_S):
        for job in scheduler.get_jobs():
            latest = job.trigger.get_next_fire_time(None, datetime.now(UTC))
            if job.next_run_time > latest:
                job.modify(next_run_time=latest)
        scheduler.wakeup()  # it may have gone to sleep by a clock that is right again since
