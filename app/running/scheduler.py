"""Running cycles, webhooks and alerts unattended."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler

from app.autonomy.cycle import run_cycle
from app.autonomy.pull import Pull
from app.errors import UnavailableError
from app.feeds.energinet.client import Energinet
from app.market.periods import MINUTE
from app.reporting.alerts import Watch
from app.running.sending import senders
from app.settings import Settings
from app.trading.service import Service

log = logging.getLogger(__name__)

SWEEP_S = 10
SEND_S = 1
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
    schedule, one_at_a_time = service.config.schedule, threading.Lock()
    watch, sending = Watch(service, settings.alert_webhook_url is not None), senders(service, settings)
    with closing(Energinet(settings.energinet_url)) as energinet:
        pull = Pull(service, energinet)

        def cycle(join_since: datetime | None = None) -> None:
            with one_at_a_time:
                slot = schedule.last_slot(service.clock())
                run_cycle(service, pull, max(slot, join_since or slot))

        def cycle_and_watch(join_since: datetime | None = None) -> None:
            cycle(join_since)
            watch.check_all()

        scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )
        if settings.scheduler:
            minutes = range(schedule.at_minute % schedule.every_minutes, 60, schedule.every_minutes)
            scheduler.add_job(_logged, args=[lambda: cycle_and_watch(service.clock() - STARTED_TOGETHER)])
            scheduler.add_job(_logged, "cron", args=[cycle_and_watch], minute=",".join(map(str, minutes)))
            scheduler.add_job(_logged, "interval", args=[cycle], seconds=SWEEP_S)
        scheduler.add_job(_logged, "interval", args=[watch.check_deliveries], seconds=WATCH_DELIVERIES_S)
        scheduler.add_job(_logged, "interval", args=[watch.check_all], seconds=WATCH_ALL_S)
        for sender in sending:
            scheduler.add_job(_logged, "interval", args=[sender.send], seconds=SEND_S)
        scheduler.start()
        try:
            yield
        finally:
            for sender in sending:
                sender.stop()
            scheduler.shutdown(wait=True)


def send_and_watch(service: Service, settings: Settings) -> None:
    """Follow a single cycle. No retry will come, so an offer that fails is told of at once."""
    sending = {sender.kind: sender for sender in senders(service, settings)}
    if "offer" in sending:
        sending["offer"].send(once=True)
    Watch(service, "alert" in sending, patience=timedelta(0)).check_all()
    if "alert" in sending:
        sending["alert"].send(once=True)


def _logged(job: Callable[[], None]) -> None:
    try:
        job()
    except UnavailableError as error:
        log.warning("Scheduled work must wait", extra={"cause": error.message})
    except Exception:
        log.exception("Scheduled work failed")
