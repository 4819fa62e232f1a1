"""Running cycles, webhooks and alerts unattended."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from app.cycle.runner import CycleHooks
from app.delivery.notifier import Notifier, destinations
from app.delivery.webhooks import senders
from app.ledger.service import Service
from app.monitoring.alerts import AlertWatcher
from app.server.full_cycle import cycles
from app.server.timetable import TimedJob, running
from app.settings import Settings
from windbid.market.periods import MINUTE

log = logging.getLogger("app.running.scheduler")  # its released name

SWEEP_S = 10
SEND_S = 1
NOTIFY_S = 2
WATCH_DELIVERIES_S = 10
WATCH_ALL_S = 60
STARTED_TOGETHER = MINUTE / 4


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
    with cycles(service, settings, CycleHooks(is_stopping=stopping.is_set)) as cycle:
        sweep = _Sweep(service, cycle, watch)
        jobs = [
            *([TimedJob("cycle", sweep, sweep.wait_s)] if settings.scheduler else []),
            TimedJob("watch deliveries", watch.check_deliveries, lambda: WATCH_DELIVERIES_S),
            TimedJob("watch all", watch.check_all, lambda: WATCH_ALL_S),
            *(TimedJob(f"send {sender.kind}", sender.send, lambda: SEND_S) for sender in sending),
            *([TimedJob("notify", notifier.send, lambda: NOTIFY_S)] if notifier.destinations else []),
        ]
        with running(jobs, stopping):
            try:
                yield
            finally:
                stopping.set()
                for sender in sending:
                    sender.stop()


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
    """Try each offer that is due, once."""
    for sender in senders(service, settings):
        if sender.kind == "offer":
            sender.send(once=True)


def send_and_watch(service: Service, settings: Settings) -> None:
    """Send and alert after a single cycle. No retry will come, so a failed offer raises its alert at once."""
    sending = {sender.kind: sender for sender in senders(service, settings)}
    send_offers(service, settings)
    notifier = Notifier(service, destinations(settings))
    AlertWatcher(service, "alert" in sending, timedelta(0), len(notifier.destinations)).check_all()
    if "alert" in sending:
        sending["alert"].send(once=True)
    notifier.send(once=True)
