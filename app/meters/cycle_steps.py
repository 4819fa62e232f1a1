"""The meters' share of a cycle, after the offers: new days and recent weeks first, and then history."""

import logging
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache

from app.ledger import restores
from app.ledger.service import Service
from app.meters import meter_rows, plan
from app.meters.calls import KEPT_FOR_CHECKS, MeterCalls
from app.meters.intake import take
from app.meters.meter_rows import Meter, MeteredAsset
from app.meters.plan import MeterJob
from windbid.errors import UnavailableError, WindbidError
from windbid.market.periods import DAY, danish_day, epoch_s
from windbid.sources.eloverblik.client import (
    LONGEST_DELAY,
    Eloverblik,
    FirstReadings,
    counted_twice,
    has_fault,
)
from windbid.sources.eloverblik.faults import (
    COUNTS_TWICE,
    OUTSIDE_THE_DATA,
    MeterError,
    NoAnswerError,
    NotAskedError,
    PointFault,
    TokenError,
    UnreachableError,
)
from windbid.sources.eloverblik.readings import Answer, Days, Readings, summed_mwh
from windbid.sources.eloverblik.session import Session

log = logging.getLogger("app.metering.reading")  # its released name

BUDGET_S = 180.0  # the forecasts' refits come after it
HISTORY_BUDGET_S = 60.0
FAILURES_IN_A_ROW = 6  # one more than it takes to single out one of a call's ten points
SHORT_READ = 7 * DAY


def read_meters(
    service: Service, session: Session, must_stop: Callable[[], bool], *, trial: bool = False
) -> None:
    """Read the meters that are due. With `trial` the clock is simulated, so no limit on calls is waited out."""
    with service.database.read() as connection:
        farms = meter_rows.metered(connection, service.clock())
    if farms:
        _MeterReader(service, session, farms, must_stop, trial=trial).run()


class _MeterReader:
    def __init__(
        self,
        service: Service,
        session: Session,
        farms: Sequence[MeteredAsset],
        must_stop: Callable[[], bool],
        *,
        trial: bool,
    ) -> None:
        self._service, self._session, self._began_s = service, session, time.monotonic()
        self._calls = MeterCalls(
            service, lambda: must_stop() or self._has_run(BUDGET_S), spare=KEPT_FOR_CHECKS, waits=not trial
        )
        with service.database.snapshot() as connection:
            self._stored, self._restores = meter_rows.read(connection), restores.read(connection)
        self._now = service.clock()
        self._farms = {farm.id: farm for farm in farms}
        self._meters = {
            farm.id: plan.meter_for(farm, self._stored.get(farm.id), danish_day(self._now)) for farm in farms
        }
        self._failures, self._error, self._has_answers = 0, "", False

    def run(self) -> None:
        state = self._calls.state()
        try:
            if state.token_fault is not None:
                self._session.sign_in(self._calls)
                self._calls.note(token_fault=None)
            self._read_all()
        except NotAskedError as limit:
            log.info("The meters wait for the next cycle", extra={"cause": limit.message})
            if not self._has_answers:
                return
        except TokenError as refusal:
            log.warning("The meters could not be read", extra={"cause": refusal.message})
            self._calls.note(token_fault=refusal.message, failing_since=None, error=None)
            return
        except UnreachableError as failure:
            log.warning("The meters could not be read", extra={"cause": failure.message})
            if not self._has_answers:
                since = min(state.failing_since or self._now, self._now)
                self._calls.note(failing_since=since, error=failure.message)
                return
        finally:
            self._calls.note(token_expires_at=self._session.token_expires_at)
        if self._has_answers or not any(meter.failing_since for meter in self._meters.values()):
            self._calls.note(failing_since=None, error=None)

    def _has_run(self, budget_s: float) -> bool:
        return time.monotonic() - self._began_s > budget_s

    def _read_all(self) -> None:
        while jobs := self._due(plan.recent_job):
            jobs.sort(
                key=lambda job: (job.has_failed, epoch_s(job.meter.asked_at) if job.meter.asked_at else 0)
            )
            for batch in plan.in_batches(jobs):
                self._work(batch)
        if self._error and all(meter.failing_since for meter in self._meters.values()):
            raise UnreachableError(self._error)
        while jobs := self._due(plan.history_job):
            for batch in plan.in_batches(sorted(jobs, key=lambda job: job.days.end, reverse=True)):
                if self._has_run(HISTORY_BUDGET_S):
                    return
                self._work(batch)

    def _due(self, job_for: Callable[[MeteredAsset, Meter, datetime], MeterJob | None]) -> list[MeterJob]:
        jobs = (job_for(self._farms[asset], meter, self._now) for asset, meter in self._meters.items())
        return [job for job in jobs if job is not None]

    def _work(self, batch: Sequence[MeterJob]) -> None:
        """Read a batch of meters in one call. If that fails, try its halves, so that one point stops no other."""
        client = Eloverblik(self._session, self._calls, by_hour=batch[0].by_hour)
        try:
            answers = self._answers(client, batch)
        except UnreachableError:
            raise
        except MeterError as failure:
            if len(batch) == 1 or self._failures >= FAILURES_IN_A_ROW:
                self._save([self._failed(job, _of_request(failure)) for job in batch])
            if self._failures >= FAILURES_IN_A_ROW:
                raise UnreachableError(failure.message) from None
            if len(batch) > 1:
                self._work(batch[: len(batch) // 2])
                self._work(batch[len(batch) // 2 :])
        else:
            self._take_all(client, batch, answers)

    def _answers(self, client: Eloverblik, batch: Sequence[MeterJob]) -> dict[str, Answer]:
        days, points = (
            batch[0].days,
            list(dict.fromkeys(point for job in batch for point in job.meter.points)),
        )
        try:
            answers = self._counting_failures(client, points, days)
        except UnreachableError:
            raise
        except MeterError:
            if len(batch) > 1 or days.end - days.first <= SHORT_READ:
                raise
            answers = self._week_by_week(client, points, days)
        if days.first >= danish_day(self._now) - LONGEST_DELAY:  # such days may have yet to come
            outside = [point for point in points if has_fault(answers[point], {OUTSIDE_THE_DATA})]
            answers |= dict.fromkeys(outside, Readings.none(days))
        return answers

    def _week_by_week(self, client: Eloverblik, points: Sequence[str], days: Days) -> dict[str, Answer]:
        firsts = [days.first + step * DAY for step in range(0, (days.end - days.first).days, SHORT_READ.days)]
        weeks = [
            self._counting_failures(client, points, Days(first, min(first + SHORT_READ, days.end)))
            for first in firsts
        ]
        answers: dict[str, Answer] = {}
        for point in points:
            parts = [week[point] for week in weeks]
            faults = [part for part in parts if isinstance(part, PointFault)]
            whole = [part for part in parts if isinstance(part, Readings)]
            answers[point] = faults[0] if faults else Readings.joined(whole)
        return answers

    def _counting_failures(self, client: Eloverblik, points: Sequence[str], days: Days) -> dict[str, Answer]:
        try:
            answers = client.read(points, days)
        except MeterError as failure:
            self._failures += 2 if isinstance(failure, NoAnswerError) else 1
            self._error = failure.message
            raise
        self._failures, self._has_answers = 0, True
        return answers

    def _take_all(self, client: Eloverblik, batch: Sequence[MeterJob], answers: dict[str, Answer]) -> None:
        @cache
        def begun(*points: str) -> FirstReadings:
            own = {point: answers[point] for point in points}
            return client.from_their_start(own, batch[0].days, danish_day(self._now))

        moved = []
        try:
            for job in batch:
                try:
                    meter = self._taken(client, job, begun(*job.meter.points))
                except UnreachableError:
                    raise
                except MeterError as failure:
                    meter = self._failed(job, _of_request(failure))
                if meter is None:
                    del self._meters[job.farm.id]
                else:
                    moved.append(meter)
        finally:
            self._save(moved)

    def _taken(self, client: Eloverblik, job: MeterJob, begun: FirstReadings) -> Meter | None:
        """Enter a farm's readings. Return its meter's progress, or None if the asset was changed meanwhile."""
        faults = {point: answer for point, answer in begun.answers.items() if isinstance(answer, PointFault)}
        if faults:
            point, fault = min(faults.items(), key=lambda each: each[1].is_passing)
            return self._failed(job, fault.about(point), is_passing=fault.is_passing)
        if (double := _double_count(client, job.meter)) is not None:
            return self._failed(job, double, is_passing=False)
        job = job._replace(meter=job.meter._replace(first_day=begun.first_day or job.meter.first_day))
        readings = {point: answer for point, answer in begun.answers.items() if isinstance(answer, Readings)}
        unknown_qualities = {point: answer.unknown_qualities for point, answer in readings.items()}
        energies_mwh = summed_mwh(list(readings.values()), job.farm.config["period_minutes"])
        try:
            taken = take(self._service, job, energies_mwh, self._calls.must_stop, unknown_qualities)
        except UnavailableError:
            raise
        except Exception as error:
            log.exception("The meter's readings could not be entered", extra={"asset": job.farm.id})
            cause = (
                error.message if isinstance(error, WindbidError) else f"{type(error).__name__}; see the log"
            )
            return self._failed(job, f"Its readings could not be entered: {cause}.")
        return None if taken is None else plan.after_reading(job, *taken, self._now)

    def _failed(self, job: MeterJob, fault: str, *, is_passing: bool = True) -> Meter:
        if fault != job.meter.fault:
            log.warning("A meter could not be read", extra={"asset": job.farm.id, "cause": fault})
        return plan.after_failure(job, fault, self._now, is_passing=is_passing)

    def _save(self, moved: Sequence[Meter]) -> None:
        """Record how far meters have got, unless a restore, a person or another process has come between."""
        if not moved:
            return
        ids = [meter.asset for meter in moved]
        with self._service.desk() as work:
            work.lock(ids)
            stored = meter_rows.read(work.connection, ids)
            is_restored = restores.read(work.connection) != self._restores
            for asset, meter in zip(ids, moved, strict=True):
                if is_restored or asset not in work.books or stored.get(asset) != self._stored.get(asset):
                    del self._meters[asset]
                else:
                    meter_rows.save(work.connection, meter)
                    self._meters[asset] = self._stored[asset] = meter


def _double_count(client: Eloverblik, meter: Meter) -> str | None:
    """Say why a meter's new points would count energy twice. If Eloverblik cannot tell, the last finding holds."""
    if len(meter.points) == 1 or meter.reread_on is not None:
        return None
    try:
        faults = counted_twice(meter.points, client.details(meter.points))
    except UnreachableError:
        raise
    except MeterError:
        return meter.fault if COUNTS_TWICE in (meter.fault or "") else None
    return next((fault.about(point) for point, fault in faults.items()), None)


def _of_request(failure: MeterError) -> str:
    return f"Eloverblik fails for its points: {failure.message}."
