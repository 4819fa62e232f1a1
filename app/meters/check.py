"""Trying Eloverblik for one farm's metering points, to say what works. No reading is stored."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from app.assets.asset_config import AssetConfig
from app.ledger.service import Service
from app.meters.calls import MeterCalls
from app.meters.intake import implausible_words, unknown_quality_words
from windbid.market.periods import DAY, danish_day, from_epoch_s, iso
from windbid.market.plausible_bounds import energy_fault
from windbid.sources.eloverblik.client import Details, Eloverblik, counted_twice
from windbid.sources.eloverblik.faults import (
    MeterError,
    NotAskedError,
    PointFault,
    TokenError,
    expiry_warning,
)
from windbid.sources.eloverblik.readings import KWH_PER_MWH, QUARTER_S, Answer, Days, Readings, summed_mwh
from windbid.sources.eloverblik.session import Session

BUDGET_S = 40.0
TRIED_DAYS = 7
CAPACITY_TOLERANCE = 0.2
CONSUMPTION_KINDS = {"E17", "D07"}
ROLES = {"owner": "an owner's", "third_party": "a third party's"}

Outcome = Literal["works", "warning", "failed", "skipped"]


class MeterFinding(NamedTuple):
    name: str
    outcome: Outcome
    message: str


def check_meter(service: Service, session: Session, config: AssetConfig) -> Iterator[MeterFinding]:
    """Sign in to Eloverblik, and read each metering point's last week. The calls count toward its limits."""
    give_up, now, points = time.monotonic() + BUDGET_S, service.clock(), config.metering_points
    calls, today = MeterCalls(service, lambda: time.monotonic() > give_up), danish_day(now)
    client, days = Eloverblik(session, calls), Days(today - TRIED_DAYS * DAY, today)
    try:
        answers = client.from_their_start(client.read(points, days), days, today).answers
    except (TokenError, NotAskedError) as refusal:
        yield MeterFinding("Eloverblik", "failed", refusal.message)
        return
    except MeterError as failure:
        yield MeterFinding("Eloverblik", "failed", f"Eloverblik could not be read: {failure.message}.")
        return
    warning = expiry_warning(session.token_expires_at, now)
    accepted = f"The token is accepted, as {ROLES[session.role]}."
    yield MeterFinding("Eloverblik", "works" if warning is None else "warning", warning or accepted)
    details: dict[str, Details] = {}
    with suppress(MeterError, NotAskedError):  # they only add to what the readings show
        details = client.details([point for point in points if isinstance(answers[point], Readings)])
    answers |= counted_twice(points, details)
    for point in points:
        yield MeterFinding(
            f"Point {point}", *_of_point(point, answers[point], details.get(point), config, days)
        )
    readings = [answer for answer in answers.values() if isinstance(answer, Readings)]
    if len(readings) == len(points):
        yield MeterFinding("Production", *_of_farm(readings, details, config, days))


def _of_point(
    point: str, answer: Answer, details: Details | None, config: AssetConfig, days: Days
) -> tuple[Outcome, str]:
    if isinstance(answer, PointFault):
        return "failed", answer.about(point)
    if details is not None and details.kind in CONSUMPTION_KINDS:
        return (
            "failed",
            f"Its type is {details.kind}: consumption. Use the farm's production point, of type E18.",
        )
    doubts = [unknown_quality_words(point, answer.unknown_qualities)] if answer.unknown_qualities else []
    known = np.flatnonzero(~np.isnan(answer.quarters_kwh))
    if len(known) == 0:
        return "warning", " ".join(
            [f"It may be read, but has no readings from the last {TRIED_DAYS} days.", *doubts]
        )
    until = from_epoch_s(days.span_s[known.item(-1)] + QUARTER_S)
    words = f"{'Hourly' if answer.is_hourly else 'Quarter-hourly'} readings, up to {iso(until)}."
    if (60 if answer.is_hourly else 15) > config.period_minutes:
        doubts.append(f"Each is spread evenly over the asset's {config.period_minutes}-minute periods.")
    if details is not None and details.kind not in {None, "E18"}:
        doubts.append(f"Its type is {details.kind}. Use it only if the farm has no point of type E18.")
    if details is not None and details.asset_type not in {None, "D12"}:
        doubts.append("DataHub does not list it as wind.")
    return "warning" if doubts else "works", " ".join([words, *doubts])


def _of_farm(
    readings: list[Readings], details: Mapping[str, Details], config: AssetConfig, days: Days
) -> tuple[Outcome, str]:
    energies_mwh, step_s = summed_mwh(readings, config.period_minutes), config.period_minutes * 60
    known = np.flatnonzero(~np.isnan(energies_mwh)).tolist()
    if not known:
        return "warning", f"No period of the last {TRIED_DAYS} days has a reading from every point."
    known_mwh = {days.span_s.start + step_s * row: energies_mwh.item(row) for row in known}
    if implausible := {
        at_s: mwh for at_s, mwh in known_mwh.items() if energy_fault(mwh, config.capacity_mwh)
    }:
        return "failed", implausible_words(implausible, config.capacity_mw)
    words = (
        f"{sum(known_mwh.values()):,.1f} MWh in {len(known):,} of the last {len(energies_mwh):,} periods, "
        f"with a peak of {max(known_mwh.values()) / config.capacity_mwh:.0%} of capacity."
    )
    listed_kw = [details[point].capacity_kw if point in details else None for point in config.metering_points]
    listed_mw = sum(filter(None, listed_kw)) / KWH_PER_MWH
    if all(listed_kw) and abs(listed_mw / config.capacity_mw - 1) > CAPACITY_TOLERANCE:
        return (
            "warning",
            f"{words} DataHub lists {listed_mw:g} MW for these points, not {config.capacity_mw:g}.",
        )
    return "works", words
