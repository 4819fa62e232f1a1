"""The cycle on Energinet's recorded data, through the stand-in server.

With WINDBID_TEST_LONG=1 it runs all nine weeks, each cycle by `windbid tick`.
"""

import csv
import gzip
import sys
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.support.processes import IS_LONG, stand_in, windbid
from tests.support.rig import HOUR, ON_PAPER, START
from windbid.market.periods import MINUTE, iso, period_starts
from windbid.sources.energinet.client import Energinet

DK1_ONSHORE_MW = 4150
QUARTER = 15 * MINUTE
WHOLE_SPAN = [("2025-09-28T00:50", "2025-11-30T23:50")]
LONGEST_DAY = [("2025-10-25T20:50", "2025-10-26T05:50")]


@pytest.fixture(scope="module")
def controls(shared):
    with stand_in(shared, "--now", iso(START)) as controls:
        yield controls


@pytest.fixture
def tick(controls):
    with closing(Energinet(str(controls.base_url))) as energinet:

        def tick(rig, at):
            controls.put("/_clock", json={"now": iso(at)})
            rig.clock.now = at
            if IS_LONG:
                result = windbid(rig.url, "tick", "--at", iso(at), energinet_url=controls.base_url)
                assert result.returncode == 0, result.stderr
            else:
                rig.tick(at, energinet)

        yield tick
    controls.put("/_faults", json={})


def recording(shared, dataset, column):
    with gzip.open(shared / "data" / "energinet" / f"{dataset}.csv.gz", "rt") as file:
        return {
            datetime.fromisoformat(next(iter(row.values()))).replace(tzinfo=UTC): float(row[column])
            for row in csv.DictReader(file)
            if row["PriceArea"] == "DK1" and row[column]
        }


@pytest.fixture(scope="module")
def money(shared):
    """Work out a period's production, cost and revenue from the recordings, with none of the service's code."""
    hourly, quarterly = (
        recording(shared, "Elspotprices", "SpotPriceEUR"),
        recording(shared, "DayAheadPrices", "DayAheadPriceEUR"),
    )
    imbalance = recording(shared, "ImbalancePrice", "ImbalancePriceEUR")
    wind_mw = recording(shared, "ElectricityBalanceNonv", "OnshoreWindPower")

    def money(start, quarters, offer_mwh):
        production_mwh = revenue_eur = perfect_eur = 0
        for quarter in (start + number * QUARTER for number in range(quarters)):
            forward = quarterly.get(quarter, hourly.get(quarter.replace(minute=0)))
            if forward is None or quarter not in imbalance or quarter not in wind_mw:
                return None, None, None
            produced_mwh, sold_mwh = wind_mw[quarter] / DK1_ONSHORE_MW * 100 / 4, offer_mwh / quarters
            production_mwh += produced_mwh
            revenue_eur += sold_mwh * forward + (produced_mwh - sold_mwh) * imbalance[quarter]
            perfect_eur += produced_mwh * forward
        return production_mwh, perfect_eur - revenue_eur, revenue_eur

    return money


@pytest.mark.parametrize("span", WHOLE_SPAN if IS_LONG else LONGEST_DAY, ids=str)
def test_every_period_is_offered_and_each_complete_one_settled_once_for_the_right_money(
    quick_rig, tick, money, span
):
    first, last = (datetime.fromisoformat(f"{time}Z") for time in span)
    for minutes in (60, 15):
        quick_rig.put_asset(f"farm-{minutes}", ON_PAPER, period_minutes=minutes)
    for at in period_starts(first, last + HOUR, 60):
        tick(quick_rig, at)
    for minutes in (60, 15):
        lines = quick_rig.ledger(f"farm-{minutes}")
        starts = list(period_starts(first + 70 * MINUTE, last + 130 * MINUTE, minutes))
        assert [(line["delivery_start"], line["status"]) for line in lines] == [
            (iso(s), "offered") for s in starts
        ]
        for start, line in zip(starts, lines, strict=True):
            is_published = start + (minutes + 22) * MINUTE <= last
            expected = money(start, minutes // 15, line["offer_mwh"]) if is_published else (None, None, None)
            found = (line["production_mwh"], line["deviation_cost_eur"], line["revenue_eur"])
            assert found == pytest.approx(expected, abs=1e-6), start
        warmed = lines[0]["model_version"]
        versions = sorted(line["settled_model_version"] for line in lines if line["settled_at"])
        assert warmed > 85 * 24 * 60 / minutes
        assert versions == list(range(warmed + 1, quick_rig.model(f"farm-{minutes}")["model_version"] + 1))
        assert len(versions) > 2
        sys.stdout.write(f"{minutes} minutes: {len(lines)} offered, {len(versions)} settled\n")


def test_a_day_of_each_fault_leaves_no_period_without_an_offer(quick_rig, controls, tick):
    quick_rig.put_asset("farm", ON_PAPER)
    tick(quick_rig, START)
    for fault in ({"status": 429, "retry_after": 300}, {"empty": True}, {"body": '{"records": [{"Hour'}):
        controls.put("/_faults", json={"*": fault})
        for _ in range(24):
            tick(quick_rig, quick_rig.clock.now + HOUR)
        controls.put("/_faults", json={})
        tick(quick_rig, quick_rig.clock.now + HOUR)
    lines = quick_rig.ledger("farm")
    assert [line["status"] for line in lines] == ["offered"] * 76
    assert sum("could not be read" in str(line["warnings"]) for line in lines) == 72
    assert all(line["learned"] for line in lines[:-3])

    revision = {"dataset": "ImbalancePrice", "time": lines[0]["delivery_start"], "area": "DK1"}
    controls.put("/_revise", json=revision | {"set": {"ImbalancePriceEUR": 999.0}})
    model = quick_rig.model("farm")
    controls.get("/_calls")
    tick(quick_rig, quick_rig.clock.now)
    assert len(controls.get("/_calls").json()) == 4
    assert quick_rig.ledger("farm")[0]["revenue_eur"] != lines[0]["revenue_eur"]
    assert (quick_rig.ledger("farm")[1:], quick_rig.model("farm")) == (lines[1:], model)
