"""Running cycles, webhooks and alerts: unattended under APScheduler for `serve`, and once for `tick`."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from app.cycle.runner import Chore, CycleHooks, run_cycle
from app.delivery.notices import Notifier, destinations
from app.delivery.webhooks import senders
from app.exchange.member import ExchangeMember, signed_in
from app.exchange.placement import place_orders
from app.exchange.prices import collect_prices
from app.exchange.reconciliation import reconcile_if_due
from app.exchange.results import collect_results
from app.ledger.service import Service
from app.meters.calls import session_of
from app.meters.cycle_steps import read_meters
from app.monitoring.alerts import AlertWatcher
from app.settings import Settings
from app.uploads.batches import clear_abandoned_uploads
from app.weather.cycle_steps import WeatherChores
from windbid.errors import UnavailableError
from windbid.history import coordination
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE
from windbid.sources.energinet.client import Energinet
from windbid.sources.open_meteo import OpenMeteo

log = logging.getLogger("app.running.scheduler")  # its released name

SWEEP_S = 10
SEND_S = 1
EXCHANGE_S = 3
PRICES_S = 10 * 60
RESULTS_BEFORE_OFFERS_S = 8.0  # the longest that a cycle waits for the exchange
NOTIFY_S = 2
WATCH_DELIVERIES_S = 10
WATCH_ALL_S = 60
STARTED_TOGETHER = MINUTE / 4
WATCHDOG_S = 1.0
SHORTEST_WAIT_S = 0.05  # a job that falls due while it still runs is tried again this often


@contextmanager
def scheduled(service: Service, settings: Settings) -> Iterator[None]:
    """Cycle at start and at each slot while the block runs, then finish the work in hand.

    Between slots a sweep joins the current cycle again. That picks up new assets, failed ones, those of a
    replica that died, and a slot at which the database was down. Sending and watching have threads of
    their own, and run even when cycles are turned off.
    """
    stopping = threading.Event()
    sending, notifier = senders(service, settings), Notifier(service, destinations(settings))
    watch = AlertWatcher(
        service, settings.alert_webhook_url is not None, destinations=len(notifier.destinations)
    )
    hooks = CycleHooks(is_stopping=stopping.is_set)
    with cycles(service, settings, hooks) as cycle, signed_in(service, settings) as member:
        sweep = _Sweep(service, cycle, watch)
        jobs = [
            *([TimedJob("cycle", sweep, sweep.wait_s)] if settings.scheduler else []),
            TimedJob("watch deliveries", watch.check_deliveries, lambda: WATCH_DELIVERIES_S),
            TimedJob("watch all", watch.check_all, lambda: WATCH_ALL_S),
            *(TimedJob(f"send {sender.kind}", sender.send, lambda: SEND_S) for sender in sending),
            *([TimedJob("notify", notifier.send, lambda: NOTIFY_S)] if notifier.destinations else []),
        ]
        if member is not None:
            jobs += [
                TimedJob("place orders", partial(place_orders, member), lambda: EXCHANGE_S),
                TimedJob("collect results", partial(_collect_and_reconcile, member), lambda: EXCHANGE_S),
                TimedJob("collect prices", partial(collect_prices, member), lambda: PRICES_S),
            ]
        with running(jobs, stopping):
            try:
                yield
            finally:
                stopping.set()
                for sender in sending:
                    sender.stop()


def _collect_and_reconcile(member: ExchangeMember) -> None:
    collect_results(member)
    reconcile_if_due(member)


class _Sweep:
    """Runs or joins the current slot's cycle. The first call begins a new one, unless another worker just has."""

    def __init__(self, service: Service, cycle: Callable[[datetime], None], watch: AlertWatcher) -> None:
        self._service, self._cycle, self._watch = service, cycle, watch
        self._slot: datetime | None = None

    def __call__(self) -> None:
        now, before = self._service.clock(), self._slot
        slot = self._slot = self._service.config.schedule.last_slot(now)
        self._cycle(max(slot, now - STARTED_TOGETHER) if before is None else slot)
        if slot != before and self.wait_s() > 0:
            self._watch.check_all()

    def wait_s(self) -> float:
        if self._slot is None:
            return 0.0
        left = self._slot + self._service.config.schedule.interval - self._service.clock()
        return min(max(left.total_seconds(), 0.0), SWEEP_S)


def send_offers(service: Service, settings: Settings) -> None:
    """Try each offer that is due by webhook, once. Then place the orders, unless the cycle has yet to make them."""
    _send_by_webhook(service, settings)
    with signed_in(service, settings) as member, _on_its_own("Orders could not be placed"):
        if member is not None and _has_cycled(service):
            place_orders(member, thorough=True)


def _send_by_webhook(service: Service, settings: Settings) -> None:
    for sender in senders(service, settings):
        if sender.kind == "offer":
            sender.send(once=True)


def _has_cycled(service: Service) -> bool:
    with service.database.read() as connection:
        return coordination.read(connection).is_finished


@contextmanager
def _on_its_own(failure: str) -> Iterator[None]:
    """Log what goes wrong with the exchange, so that the offers by webhook go on."""
    try:
        yield
    except UnavailableError:
        raise
    except Exception:
        log.exception(failure)


def send_and_watch(service: Service, settings: Settings) -> None:
    """Send and alert after a single cycle. No retry will come, so a failed offer raises its alert at once."""
    sending = {sender.kind: sender for sender in senders(service, settings)}
    _send_by_webhook(service, settings)
    with signed_in(service, settings) as member, _on_its_own("Work at the exchange failed"):
        if member is not None:
            collect_results(member, thorough=True)  # those for which the cycle could not wait
            place_orders(member, thorough=True)
            reconcile_if_due(member)
            collect_prices(member)
    notifier = Notifier(service, destinations(settings))
    AlertWatcher(service, "alert" in sending, timedelta(0), len(notifier.destinations)).check_all()
    if "alert" in sending:
        sending["alert"].send(once=True)
    notifier.send(once=True)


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


@contextmanager
def cycles(
    service: Service, settings: Settings, hooks: CycleHooks, *, trial: bool = False
) -> Iterator[Callable[[datetime | None], None]]:
    """Yield the function that runs a cycle, or joins one that began since a given time."""
    with (
        closing(Energinet(settings.energinet_url)) as energinet,
        closing(session_of(service, settings)) as session,
        closing(OpenMeteo.of(settings)) as open_meteo,
        signed_in(service, settings) as member,
    ):
        pull, weather = Pull(service, energinet, trial=trial), WeatherChores(service, open_meteo, trial=trial)
        meters = partial(read_meters, service, session, trial=trial)
        chores: list[Chore] = [
            pull.read_backfill,
            meters,
            weather.after_offers,
            partial(clear_abandoned_uploads, service),
        ]
        hooks = hooks._replace(chores=[*chores, *hooks.chores])

        def read_news() -> None:
            try:
                weather.after(pull)()
            finally:  # the next market's orders rest on these results
                if member is not None:
                    with member.client.waiting_at_most(RESULTS_BEFORE_OFFERS_S):
                        collect_results(member, thorough=True)
                        reconcile_if_due(member, only_after_restore=True)

        def cycle(join_since: datetime | None) -> None:
            weather.meet_newcomers()
            run_cycle(service, read_news, join_since, hooks)

        yield cycle
