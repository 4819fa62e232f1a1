"""Running cycles unattended."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler

from app.errors import UnavailableError
from app.feeds.energinet.client import Energinet
from app.market.periods import MINUTE
from app.settings import Settings
from app.trading.cycle import run_cycle
from app.trading.pull import Pull
from app.trading.service import Service

log = logging.getLogger(__name__)

SWEEP_S = 10
STARTED_TOGETHER = MINUTE / 4


@contextmanager
def scheduled(service: Service, settings: Settings) -> Iterator[None]:
    """Cycle at start and at each slot while the block runs, then finish the work in hand.

    Between slots a sweep joins the current cycle again. That picks up new assets, failed ones, those of a
    replica that died, and a slot at which the database was down.
    """
    schedule, one_at_a_time = service.config.schedule, threading.Lock()
    with closing(Energinet(settings.energinet_url)) as energinet:
        pull = Pull(service, energinet)

        def cycle(join_since: datetime | None = None) -> None:
            with one_at_a_time:
                slot = schedule.last_slot(service.clock())
                run_cycle(service, pull, max(slot, join_since or slot))

        scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )
        if settings.scheduler:
            minutes = range(schedule.at_minute % schedule.every_minutes, 60, schedule.every_minutes)
            scheduler.add_job(_logged, args=[lambda: cycle(service.clock() - STARTED_TOGETHER)])
            scheduler.add_job(_logged, "cron", args=[cycle], minute=",".join(map(str, minutes)))
            scheduler.add_job(_logged, "interval", args=[cycle], seconds=SWEEP_S)
        scheduler.start()
        try:
            yield
        finally:
            scheduler.shutdown(wait=True)


def _logged(job: Callable[[], None]) -> None:
    try:
        job()
    except UnavailableError as error:
        log.warning("Scheduled work must wait", extra={"cause": error.message})
    except Exception:
        log.exception("Scheduled work failed")
