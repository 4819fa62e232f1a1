"""Which days of which meters are due to be read, and how far a meter has got after an answer. No HTTP or SQL."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple

from app.cycle import warm_up
from app.meters.meter_rows import REREAD, Meter, MeteredAsset
from windbid.market.periods import DAY, MINUTE, danish_day
from windbid.sources.eloverblik.client import POINTS_IN_A_CALL
from windbid.sources.eloverblik.readings import Days

FORECAST_HISTORY = 365 * DAY
LONGEST_READ = 45 * DAY
ASK_EVERY = 50 * MINUTE  # so once an hour, whichever minute the cycles run at
RETRY_AFTER = 10 * MINUTE
RETRY_HISTORY_AFTER = 6 * ASK_EVERY


class MeterJob(NamedTuple):
    farm: MeteredAsset
    meter: Meter
    days: Days
    is_history: bool = False

    @property
    def by_hour(self) -> bool:
        return bool(self.farm.config["period_minutes"] == 60)

    @property
    def has_failed(self) -> bool:
        return (self.meter.history_failed_at if self.is_history else self.meter.failing_since) is not None


def meter_for(farm: MeteredAsset, stored: Meter | None, today: date) -> Meter:
    """Return how far a farm's meter has been read, allowing for new metering points or a new capacity.

    Other points may be another farm's worth of energy, so what the ledger has from the old ones is kept.
    """
    points, capacity_mw, recent = (
        sorted(farm.config["metering_points"]),
        farm.config["capacity_mw"],
        today - REREAD,
    )
    new = Meter(farm.id, points, capacity_mw, next_day=recent, history_from=recent, kept_until=recent)
    if stored is None or stored.next_day > today + DAY:  # the latter is from a clock that ran ahead
        return new
    new = new._replace(next_day=min(stored.next_day, recent), kept_until=stored.kept_until)
    if stored.points != points:
        return new._replace(kept_until=max(stored.kept_until, stored.next_day))
    if capacity_mw > stored.capacity_mw:  # readings that were too large may now fit
        return stored._replace(capacity_mw=capacity_mw, history_from=recent, reread_on=None, asked_at=None)
    return stored._replace(capacity_mw=capacity_mw)


def recent_job(farm: MeteredAsset, meter: Meter, now: datetime) -> MeterJob | None:
    """Return the job that reads a meter's missing days, and once a day its last 28 days too, if one is due."""
    today = danish_day(now)
    if _is_within(meter.asked_at, now, ASK_EVERY if meter.failing_since is None else RETRY_AFTER):
        return None
    first = meter.next_day if meter.reread_on == today else min(meter.next_day, today - REREAD)
    first = max(first, meter.first_day or first)
    return MeterJob(farm, meter, Days(first, min(first + LONGEST_READ, today))) if first < today else None


def history_job(farm: MeteredAsset, meter: Meter, now: datetime) -> MeterJob | None:
    """Return the job that reads more of a meter's history, as far back as the forecast or the warm-up can use."""
    if farm.archived or meter.reread_on is None or meter.fault is not None:
        return None
    if _is_within(meter.history_failed_at, now, RETRY_HISTORY_AFTER):
        return None
    if farm.config.get("latitude") is not None:
        span = FORECAST_HISTORY
    elif farm.config["autonomous"]:
        span = warm_up.SPAN + DAY
    else:
        return None
    first = max(danish_day(now) - span, meter.history_from - LONGEST_READ, meter.first_day or date.min)
    return (
        MeterJob(farm, meter, Days(first, meter.history_from), is_history=True)
        if first < meter.history_from
        else None
    )


def in_batches(jobs: Iterable[MeterJob]) -> Iterator[list[MeterJob]]:
    """Group the jobs that one call to Eloverblik can answer, roughly in order. One that has failed goes alone."""
    batches: list[tuple[list[MeterJob], set[str]]] = []
    unfilled: dict[tuple[Days, bool], tuple[list[MeterJob], set[str]]] = {}
    for job in jobs:
        batch = unfilled.get((job.days, job.by_hour))
        if job.has_failed:
            batch = ([], set())
            batches.append(batch)
        elif batch is None or len(batch[1].union(job.meter.points)) > POINTS_IN_A_CALL:
            batch = unfilled[job.days, job.by_hour] = ([], set())
            batches.append(batch)
        batch[0].append(job)
        batch[1].update(job.meter.points)
    return (batch[0] for batch in batches)


def after_reading(job: MeterJob, read_until: datetime | None, left_out: str | None, now: datetime) -> Meter:
    """Return a meter's progress after a job. `read_until` is the end of the last period that all its points have."""
    meter, today = job.meter, danish_day(now)
    if job.is_history:
        return meter._replace(history_from=job.days.first, history_failed_at=None)
    given_up_before = min(job.days.end, today - REREAD)
    next_day = max(
        meter.next_day, given_up_before, date.min if read_until is None else danish_day(read_until)
    )
    meter = meter._replace(next_day=next_day, failing_since=None, fault=None)
    if job.days.end < today:
        return meter
    if meter.reread_on == today:
        return meter._replace(asked_at=now, left_out=meter.left_out or left_out)
    return meter._replace(asked_at=now, reread_on=today, left_out=left_out)


def after_failure(job: MeterJob, fault: str, now: datetime, *, is_passing: bool) -> Meter:
    if job.is_history:
        return job.meter._replace(history_failed_at=now)
    since = min(job.meter.failing_since or now, now) if is_passing else None
    return job.meter._replace(asked_at=now, fault=fault, failing_since=since)


def _is_within(moment: datetime | None, now: datetime, span: timedelta) -> bool:
    return moment is not None and abs(now - moment) < span
