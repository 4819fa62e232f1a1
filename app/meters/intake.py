"""Entering a meter's new and changed readings, as an upload with corrections would."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from app.ledger.service import Service
from app.meters import meter_rows, point_claims
from app.meters.plan import MeterJob
from app.uploads import farm_values
from app.uploads.farm_data import REFIT_AFTER_MINUTES, take_rows
from app.weather import forecast_models
from windbid.files.farm import FarmRow
from windbid.market.arrays import Floats
from windbid.market.periods import danish_day, danish_time, epoch_s, from_epoch_s, iso
from windbid.market.plausible_bounds import energy_fault
from windbid.sources.eloverblik.faults import NotAskedError
from windbid.sources.eloverblik.readings import UnknownQuality

log = logging.getLogger("app.metering.taking")  # its released name

SAME_MWH = 1e-8  # below a meter's last digit, even when an hour is spread over its periods
CAUSES_TOLD = 5


class MeterIntake(NamedTuple):
    read_until: datetime | None = None
    left_out: str | None = None


class _Differences(NamedTuple):
    """A meter's readings that differ from the record: rows to enter, unusable ones, and a count of revisions."""

    groups: list[list[FarmRow]]
    unfit: dict[int, float]
    changed: int


def take(
    service: Service,
    job: MeterJob,
    energies_mwh: Floats,
    must_stop: Callable[[], bool],
    unknown_qualities: Mapping[str, Sequence[UnknownQuality]] | None = None,
) -> MeterIntake | None:
    """Store a meter's new and revised readings. Return None if the asset has been changed meanwhile.

    The result names those `unknown_qualities`, by metering point, that leave a period without a reading.
    """
    step_s = job.farm.config["period_minutes"] * 60
    known = np.flatnonzero(~np.isnan(energies_mwh))
    by_point = unknown_qualities or {}
    unread_mwh = {each.start_s // step_s * step_s: math.nan for own in by_point.values() for each in own}
    if len(known) == 0 and not unread_mwh:
        return MeterIntake()
    starts_s = (job.days.span_s.start + step_s * known).tolist()
    groups, unfit, changed = _differences(service, job, starts_s, energies_mwh[known], unread_mwh)
    for rows in groups:
        if must_stop():
            raise NotAskedError("The time for reading Eloverblik is used up.")
        if not _enter(service, job, rows, refits=changed * step_s >= 60 * REFIT_AFTER_MINUTES):
            return None
    implausible = {start_s: mwh for start_s, mwh in unfit.items() if start_s not in unread_mwh}
    causes = [implausible_words(implausible, job.farm.config["capacity_mw"])] if implausible else []
    for point, own in by_point.items():
        if lacking := [each for each in own if each.start_s // step_s * step_s in unfit]:
            causes.append(unknown_quality_words(point, lacking))
    left_out = " ".join(causes[:CAUSES_TOLD]) or None
    if left_out is not None:
        log.warning("Meter readings were left out", extra={"asset": job.farm.id, "cause": left_out})
    return MeterIntake(from_epoch_s(starts_s[-1] + step_s) if starts_s else None, left_out)


def unknown_quality_words(point: str, unknown: Sequence[UnknownQuality]) -> str:
    codes = ", ".join(sorted({each.code for each in unknown})[:CAUSES_TOLD])
    return (
        f"The metering point {point} has values of an unknown quality ({codes}), the first for "
        f"{iso(from_epoch_s(unknown[0].start_s))}. They are left out. Ask the grid company what it means, and "
        "upload those readings."
    )


def implausible_words(readings_mwh: dict[int, float], capacity_mw: float) -> str:
    start_s = min(readings_mwh)
    others = f" and {len(readings_mwh) - 1:,} more" if len(readings_mwh) > 1 else ""
    return (
        f"The reading of {readings_mwh[start_s]:g} MWh for {iso(from_epoch_s(start_s))}{others} cannot be of a "
        f"{capacity_mw:g} MW farm. Check capacity_mw and metering_points, or upload the right readings."
    )


def _differences(
    service: Service, job: MeterJob, starts_s: list[int], readings_mwh: Floats, unread_mwh: dict[int, float]
) -> _Differences:
    """Compare a meter's readings with the record. Those for the ledger are grouped by day, to keep locks short."""
    asset, config = job.farm.id, job.farm.config
    first, end = map(danish_time, job.days)
    with service.database.read() as connection:
        recorded_mwh: dict[int, float | None] = {
            **farm_values.readings_mwh(connection, asset, first, end),
            **meter_rows.booked_readings_mwh(connection, asset, first, end),
        }
        is_same = abs(np.array(list(map(recorded_mwh.get, starts_s)), float) - readings_mwh) < SAME_MWH
        differing_mwh = {starts_s[at]: readings_mwh.item(at) for at in np.flatnonzero(~is_same)} | unread_mwh
        booked = meter_rows.booked(connection, asset, first, end) if differing_mwh else {}
        points = job.meter.points
        taken_s = point_claims.taken_over_s(connection, asset, points, first) if job.farm.archived else set()
    capacity_mwh = config["capacity_mw"] * config["period_minutes"] / 60
    kept_until_s = epoch_s(danish_time(job.meter.kept_until))
    groups: dict[date, list[FarmRow]] = defaultdict(list)
    unfit, changed = {}, 0
    for start_s, energy_mwh in differing_mwh.items():
        if taken_s and not taken_s.isdisjoint(point_claims.slots_s(start_s, config["period_minutes"])):
            continue
        period, on_record_mwh = booked.get(start_s), recorded_mwh.get(start_s)
        is_in_ledger = period is not None and not period.on_paper
        is_kept = on_record_mwh is not None and start_s < kept_until_s
        if is_kept if is_in_ledger else job.farm.archived:
            continue
        largest_mwh = max(capacity_mwh, period.capacity_mwh if period else 0.0)
        if not math.isnan(energy_mwh) and energy_fault(energy_mwh, largest_mwh) is None:
            start = from_epoch_s(start_s)
            groups[danish_day(start) if period else date.min].append(FarmRow(start, None, energy_mwh))
            changed += on_record_mwh is not None
        elif on_record_mwh is None:
            unfit[start_s] = energy_mwh
    return _Differences(list(groups.values()), unfit, changed)


def _enter(service: Service, job: MeterJob, rows: list[FarmRow], *, refits: bool) -> bool:
    with service.desk() as work:
        work.lock([job.farm.id])
        ledger, terms = work.books.get(job.farm.id), ("metering_points", "period_minutes", "capacity_mw")
        if ledger is None or any(getattr(ledger.config, name) != job.farm.config[name] for name in terms):
            return False
        intake = take_rows(work, job.farm.id, rows, correction=True)
        if refits:
            forecast_models.forget_readings(work.connection, job.farm.id)
    if intake.corrected:
        found = {"asset": job.farm.id, "from": iso(rows[0].start), "periods": intake.corrected}
        log.info("The meter has corrected its readings", extra=found)
    return True
