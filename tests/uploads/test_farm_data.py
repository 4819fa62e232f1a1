from datetime import UTC, date, datetime

import numpy as np
import pytest

from app.audit.verify import verify
from tests.support.rig import DAY, HOUR, METERED, NOON, PENALTIES, START, ok, refused
from windbid.market.periods import MINUTE, danish_time, iso

DATA = "/assets/farm/data"
MIDNIGHT = datetime(2025, 11, 10, tzinfo=UTC)


def rows(first, count, step=HOUR, **values):
    return [{"delivery_start": first + number * step, **values} for number in range(count)]


def test_its_own_forecast_is_preferred_and_replaces_the_open_offer(rig):
    rig.put_asset("farm", METERED)
    rig.tick()
    assert rig.line("farm")["forecast_source"] == "area"
    assert ok(rig.post(DATA, rows=rows(NOON, 2, forecast_mwh=13)))["forecasts"] == 2
    rig.run(hours=2)
    lines = rig.ledger("farm")
    assert [line["forecast_mwh"] for line in lines[:2]] == [13, 13]
    assert "the area's was used" in lines[2]["warnings"][0]


def test_readings_settle_their_periods_once(rig):
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.run(hours=6)
    readings = rows(NOON - HOUR, 4, production_mwh=5)
    assert ok(rig.post(DATA, rows=readings)) == {"forecasts": 0, "readings": 4, "settled": 3, "corrected": 0}
    before = rig.dump()
    assert not any(ok(rig.post(DATA, rows=readings)).values())
    assert iso(NOON) in refused(rig.post(DATA, rows=rows(NOON, 1, production_mwh=6)), 409)
    assert rig.dump() == before
    assert ok(rig.post(DATA, rows=rows(NOON, 1, production_mwh=6), correction=True))["corrected"] == 1
    assert (rig.line("farm")["production_mwh"], rig.model("farm")["model_version"]) == (6, 48 + 3)


def test_one_bad_row_stores_nothing_and_each_is_named(rig):
    rig.put_asset("farm", METERED)
    before = rig.dump()
    bad = [
        *rows(MIDNIGHT, 3, production_mwh=5),
        *rows(MIDNIGHT, 1, production_mwh=5),
        *rows(MIDNIGHT + 4 * HOUR, 1, production_mwh=5000),
        *rows(MIDNIGHT + MINUTE, 1, forecast_mwh=5),
        *rows(NOON, 1, production_mwh=5),
    ]
    message = refused(rig.post(DATA, rows=bad), 422, "rows")
    for part in ("00:00:00Z: the period is given twice", "04:00:00Z: production_mwh", "grid", "not ended"):
        assert part in message
    assert rig.dump() == before


def test_a_file_goes_through_the_common_reader(quick_rig):
    quick_rig.put_asset("farm", METERED)
    file = "Tid;Prognose\n13-11-2025 13:00;1500,5\n13-11-2025 14:00;0\n".encode("utf-16")
    options = {
        "timezone": "Europe/Copenhagen",
        "unit": "kwh",
        "columns": ["time=Tid", "forecast_mwh=Prognose"],
    }
    assert ok(quick_rig.http.post(f"{DATA}/file", params=options, content=file))["forecasts"] == 2
    quick_rig.tick(START + 3 * DAY)
    assert quick_rig.line("farm", NOON + 3 * DAY)["forecast_mwh"] == pytest.approx(1.5005)
    refused(quick_rig.http.post(f"{DATA}/file", content=file), 422)


def test_a_reading_sent_while_the_scheduler_is_down_settles_the_missed_period(quick_rig):
    quick_rig.put_asset("farm", METERED)
    quick_rig.tick()
    quick_rig.clock.now += DAY
    ok(quick_rig.post(DATA, rows=rows(NOON + 5 * HOUR, 1, production_mwh=5)))
    quick_rig.tick()
    line = quick_rig.line("farm", NOON + 5 * HOUR)
    assert (line["status"], line["production_mwh"], line["learned"]) == ("missed", 5, True)
    assert quick_rig.line("farm", NOON + 12 * HOUR)["forecast_source"] == "area"


def test_history_sent_after_the_first_cycle_warms_it_up_again(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=12 * DAY)
    rig.put_asset("farm", METERED)
    rig.tick()
    forecasts_mwh = np.random.default_rng(0).uniform(2, 18, 240).tolist()
    history = [
        {"delivery_start": MIDNIGHT - (hour + 1) * HOUR, "forecast_mwh": mwh, "production_mwh": 0.8 * mwh}
        for hour, mwh in enumerate(forecasts_mwh)
    ]
    ok(rig.post(DATA, rows=[*history, *rows(NOON + HOUR, 1, forecast_mwh=15)]))
    rig.run(hours=1)
    assert rig.line("farm", NOON + HOUR)["forecast_mwh"] == pytest.approx(12, abs=0.3)


@pytest.mark.parametrize(("delay_hours", "follows_readings"), [(0, True), (30, False)])
def test_the_enhancement_trusts_readings_only_as_far_as_their_real_age_allows(
    open_rig, sqlite_url, delay_hours, follows_readings
):
    rig = open_rig(sqlite_url, history=20 * DAY)
    rig.put_asset("farm", METERED, meter_delay_hours=delay_hours)
    # The forecast's error holds for eight hours at a time, and says nothing of the next day.
    errors_mwh = np.repeat(np.random.default_rng(1).choice([-4.0, 4.0], 60), 8)
    errors_mwh[:8] = 4
    last = NOON - (3 + delay_hours) * HOUR
    readings = [
        {"delivery_start": last - back * HOUR, "production_mwh": 10 + e}
        for back, e in enumerate(errors_mwh.tolist())
    ]
    ok(rig.post(DATA, rows=readings))
    ok(rig.post(DATA, rows=rows(NOON - 25 * DAY, 25 * 24 + 1, forecast_mwh=10)))
    rig.tick()
    assert (rig.line("farm")["forecast_mwh"] > 11.5) == follows_readings


@pytest.mark.parametrize(("day", "quarters"), [(date(2025, 10, 26), 100), (date(2025, 3, 30), 92)])
def test_a_day_ahead_asset_offers_the_whole_danish_day_before_its_gate(open_rig, database_url, day, quarters):
    first, gate = danish_time(day), danish_time(day - DAY) + 12 * HOUR
    rig = open_rig(database_url, now=gate - 130 * MINUTE)
    rig.put_asset("farm", METERED, gate="day_ahead", period_minutes=15, shadows=[{"name": "quantile"}])
    ok(rig.post(DATA, rows=rows(first, 200, 15 * MINUTE, forecast_mwh=3)))
    rig.tick()
    assert rig.ledger("farm") == []
    rig.run(hours=3)
    lines = rig.ledger("farm")
    assert [line["delivery_start"] for line in lines] == [
        iso(first + n * 15 * MINUTE) for n in range(quarters)
    ]
    assert {(line["status"], line["offered_at"]) for line in lines} == {("offered", iso(gate - 70 * MINUTE))}
    assert "price" not in rig.line("farm", first)["signals"]
    refused(rig.offer(first, asset="farm", forecast_mwh=1), 409)


def test_a_day_ahead_asset_without_its_own_forecast_says_so_and_offers_once_it_has_one(quick_rig):
    quick_rig.put_asset("farm", METERED, gate="day_ahead")
    quick_rig.tick()
    assert "no forecast of its own" in quick_rig.get("/status")["assets"][0]["notes"][0]
    assert {line["status"] for line in quick_rig.ledger("farm")} == {"no_data"}
    assert "comes at 18:00" in quick_rig.ledger("farm")[0]["warnings"][0]
    ok(quick_rig.post(DATA, rows=rows(MIDNIGHT + 23 * HOUR, 24, forecast_mwh=3)))
    assert [line["status"] for line in quick_rig.ledger("farm")] == ["offered"] * 24


def test_a_reading_uploaded_before_its_offer_counts_when_the_period_is_settled(rig):
    rig.put_asset("farm")
    ok(rig.post(DATA, rows=rows(NOON, 2, forecast_mwh=40, production_mwh=45)))
    for start in (NOON, NOON + HOUR):
        ok(rig.offer(start, asset="farm"))
    assert ok(rig.settle(asset="farm", **PENALTIES))["production_mwh"] == 45
    other = {"asset": "farm", "production_mwh": 10} | PENALTIES
    refused(rig.settle(NOON + HOUR, **other), 409, "production_mwh")
    assert ok(rig.settle(NOON + HOUR, **other, correction=True))["production_mwh"] == 10
    assert verify(rig.database).lessons == 2


@pytest.mark.parametrize("as_file", [False, True])
def test_a_late_reading_is_held_to_the_capacity_that_its_period_was_offered_on(quick_rig, as_file):
    def upload(start):
        if as_file:
            return quick_rig.http.post(
                f"{DATA}/file", content=f"time,forecast,production\n{iso(start)},90,90\n"
            )
        return quick_rig.post(DATA, rows=rows(start, 1, forecast_mwh=90, production_mwh=90))

    quick_rig.put_asset("farm")
    ok(quick_rig.offer(asset="farm", forecast_mwh=90))
    quick_rig.put_asset("farm", capacity_mw=50)
    ok(quick_rig.offer(NOON + HOUR, asset="farm", forecast_mwh=40))
    assert ok(upload(NOON))["readings"] == 1
    assert "capacity of 50 MWh" in refused(upload(NOON + HOUR), 422)


def test_history_sent_a_day_at_a_time_warms_it_up_again_with_each_whole_week(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=12 * DAY)
    rig.put_asset("farm", METERED)
    rig.tick()
    awaits = []
    for days in range(1, 9):
        ok(rig.post(DATA, rows=rows(MIDNIGHT - days * DAY, 24, production_mwh=5)))
        awaits.append(rig.model("farm")["awaiting_warm_up"])
        rig.tick()
    assert awaits == [[]] * 6 + [["olnv"], []]


def test_a_warm_up_leaves_out_what_was_marked_as_curtailed(open_rig, sqlite_url):
    rig, first = open_rig(sqlite_url, now=START - HOUR), MIDNIGHT + 23 * HOUR
    rig.put_asset("farm", METERED, gate="day_ahead")
    ok(rig.post(DATA, rows=rows(first, 11 * 24, forecast_mwh=10)))
    rig.tick()
    rig.tick(rig.clock.now + 9 * DAY)
    ok(rig.post("/assets/farm/curtail", start=first, end=first + 4 * DAY))
    ok(rig.post(DATA, rows=rows(first, 96, production_mwh=0) + rows(first + 4 * DAY, 96, production_mwh=10)))
    rig.tick()
    assert rig.model("farm")["awaiting_warm_up"] == []
    assert rig.line("farm", first + 9 * DAY)["forecast_mwh"] == pytest.approx(10)
