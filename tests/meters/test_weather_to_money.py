"""A farm with only its coordinates and its metering point, against stand-ins that play real recordings.

These need WINDBID_TEST_LONG=1. Add -s to see the figures of the three months with outages.
"""

import csv
import gzip
import random
from collections import Counter
from datetime import UTC, date, datetime

import pytest

from app.audit.verify import verify
from app.cycle.runner import CycleHooks
from app.monitoring.alerts import AlertWatcher
from app.server.scheduler import cycles
from app.settings import Settings
from tests.support.processes import IS_LONG, stand_in, windbid
from tests.support.rig import DAY, HOUR
from windbid.market.periods import MINUTE, danish_day, danish_time, iso, period_starts

pytestmark = pytest.mark.skipif(not IS_LONG, reason="a long trial: set WINDBID_TEST_LONG=1")

FARM = {
    "capacity_mw": 20,
    "period_minutes": 15,
    "autonomous": True,
    "gate": "day_ahead",
    "latitude": 56.4,
    "longitude": 8.3,
    "metering_points": ["570000000000000004"],
}
LONGEST_DAY = date(2025, 10, 26)
CYCLE_HOURS = {
    *range(0, 24, 3),
    8,
}  # UTC; with the cycles that offer for the auction, in summer and in winter
FAULTS = [{"status": status} for status in (401, 429, 500, 503)] + [{"status": 200, "body": "<html>"}]


class StandIns:
    def __init__(self, market, farm):
        self.market, self.farm = market, farm
        farm_url = str(farm.base_url)
        self.settings = {"energinet_url": str(market.base_url), "weather_url": farm_url}
        self.settings |= {"eloverblik_url": farm_url, "eloverblik_token": "refresh"}

    def set(self, now, faults=None):
        for controls in (self.market, self.farm):
            controls.put("/_clock", json={"now": f"{now:%Y-%m-%dT%H:%M}"}).raise_for_status()
        self.farm.put("/_faults", json=faults or {}).raise_for_status()


@pytest.fixture(scope="module")
def stand_ins(shared):
    now = ("--now", "2025-01-01T00:00")
    with stand_in(shared, *now) as market, stand_in(shared, *now, tool="farm_standin.py") as farm:
        yield StandIns(market, farm)


@pytest.fixture(scope="module")
def meter_mwh(shared):
    """Each quarter's energy, from the recording that the stand-in moves 12 years on and scales to 20 MW."""
    moved_by = date(2024, 1, 1) - date(2012, 1, 1)
    with gzip.open(shared / "data/weather/gefcom2014-farm4.csv.gz", "rt") as file:
        hours = {row["time"]: row["production_mwh"] for row in csv.DictReader(file)}
    return {
        iso(datetime.fromisoformat(time).replace(tzinfo=UTC) + moved_by + minutes * MINUTE): float(mwh)
        / 5
        / 4
        for time, mwh in hours.items()
        for minutes in range(0, 60, 15)
        if mwh and time >= "2013-08"
    }


def quarters(first_day, end_day):
    return list(map(iso, period_starts(danish_time(first_day), danish_time(end_day), 15)))


def test_from_an_empty_database_the_longest_day_is_offered_and_settled_from_the_meter(
    stand_ins, meter_mwh, sqlite_url, tmp_path, open_rig
):
    config = tmp_path / "windbid.toml"
    fields = (
        f"{name} = {str(value).lower()}" if value is True else f"{name} = {value!r}"
        for name, value in FARM.items()
    )
    config.write_text("\n".join(["[assets.my-farm]", *fields]))

    def run(command, at):
        stand_ins.set(at)
        done = windbid(sqlite_url, command, "--at", iso(at), config=config, **stand_ins.settings)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def the_day():
        return [line for line in rig.ledger("my-farm") if line["delivery_start"] in starts]

    morning, starts = datetime(2025, 10, 25, 8, 50, tzinfo=UTC), quarters(LONGEST_DAY, LONGEST_DAY + DAY)
    assert [line.split()[0] for line in run("check", morning - HOUR).stdout.splitlines()] == [
        "my-farm",
        *["works"] * 7,
    ]
    run("tick", morning)
    rig = open_rig(sqlite_url, now=morning)
    offered = the_day()
    assert [(line["status"], line["offered_at"]) for line in offered] == [("offered", iso(morning))] * 100
    assert len({line["offer_mwh"] for line in offered}) > 20
    assert rig.line("my-farm", danish_time(LONGEST_DAY))["weather"]["model"] == "learned"

    run("tick", morning + 2 * DAY)
    settled = the_day()
    assert all(line["settled_at"] for line in settled)
    assert [line["offer_mwh"] for line in settled] == [line["offer_mwh"] for line in offered]
    assert [line["production_mwh"] for line in settled] == pytest.approx(
        [meter_mwh[s] for s in starts], abs=1e-6
    )
    assert verify(rig.database).settlements == 100
    assert not [
        alert for alert in rig.get("/alerts")["items"] if alert["kind"].startswith(("meter", "weather"))
    ]


def outages(first, hours, seed):
    """Return each hour's fault, or None. Outages last from an hour to two days, and the first day has none."""
    chance, faults = random.Random(seed), [None] * 24
    while len(faults) < hours:
        faults += [chance.choice(FAULTS)] * chance.choice([1, 1, 2, 5, 12, 26, 48])
        faults += [None] * chance.randint(3, 72)
    return dict(zip(period_starts(first, first + hours * HOUR, 60), faults, strict=False))


def test_with_both_services_failing_at_times_no_gate_is_missed_and_the_meter_is_what_settles(
    stand_ins, meter_mwh, sqlite_url, open_rig
):
    first_day, days = date(2025, 8, 20), 92
    first = datetime(first_day.year, first_day.month, first_day.day, 6, 50, tzinfo=UTC)
    rig, settings = open_rig(sqlite_url, now=first), Settings(**stand_ins.settings)
    rig.put_asset("my-farm", FARM)
    failing = {name: outages(first, 24 * days, seed) for seed, name in enumerate(["weather", "meter"])}
    last = first + days * DAY
    slots = [at for at in period_starts(first, last + HOUR, 60) if at.hour in CYCLE_HOURS]
    for at in slots:
        rig.clock.now = at
        stand_ins.set(at, {name: hours[at] for name, hours in failing.items() if hours.get(at)})
        with cycles(rig.service, settings, CycleHooks(), trial=True) as cycle:
            cycle(None)
        AlertWatcher(rig.service).check_all()

    lines = rig.ledger("my-farm")
    starts = quarters(first_day + DAY, danish_day(last) + DAY)
    assert [(line["delivery_start"], line["status"]) for line in lines] == [
        (each, "offered") for each in starts
    ]
    due = {
        start: meter_mwh[start] for start in quarters(first_day + DAY, danish_day(last)) if start in meter_mwh
    }
    settled = {line["delivery_start"]: line["production_mwh"] for line in lines if line["settled_at"]}
    assert settled == pytest.approx(due, abs=1e-6)
    assert verify(rig.database).settlements == len(due)
    told = Counter(alert["kind"] for alert in rig.get("/alerts", history=True, limit=1000)["items"])
    hours_down = {name: sum(map(bool, hours.values())) for name, hours in failing.items()}
    assert min(hours_down.values()) > 24
    print(  # noqa: T201 - the figures in docs/weather-and-meter.md
        f"\n{len(slots)} cycles, hours down {hours_down}, {len(lines)} offers, {len(settled)} settled, "
        f"{sum(settled.values()):.3f} MWh against the meter's {sum(due.values()):.3f}\n{told}"
    )
    assert told.keys() >= {"meter_token", "meter_service", "weather_failed"}
    assert not told.keys() & {"missed_gate", "cycle_failed", "meter_point", "forecast_failed"}
