from datetime import UTC, date, datetime

import numpy as np
import pytest

from app.market.periods import MINUTE, danish_time, iso
from tests.support.rig import DAY, HOUR, METERED, NOON, START, ok, refused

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
