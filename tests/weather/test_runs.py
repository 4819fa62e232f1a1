"""Which runs are asked for, when, and what is kept of them."""

import logging
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import numpy as np
from sqlalchemy import select

from app.tables import forecast_issues
from app.weather.check import check_weather
from tests.support.weather_rig import FARM, MORNING, TOMORROW
from windbid.history.tables import weather_runs
from windbid.history.weather_fetch import WeatherRunReader
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, iso
from windbid.market.weather import Place

RUN = MORNING.replace(hour=0, minute=0)
PLACES = [Place.at(55 + number / 1000, 9) for number in range(1500)]
SITE = Place.at(FARM["latitude"], FARM["longitude"])
KEY = "k3y-of-a-subscriber"


def reader(rig):
    return WeatherRunReader(rig.database, rig.clock, rig.client, 7 * HOUR)


def stored(rig, table=weather_runs, columns=("start_s", "known_at_s")):
    with rig.database.read() as connection:
        return sorted(map(tuple, connection.execute(select(*table.c[columns]))))


def test_a_run_is_known_when_it_was_read_and_a_past_one_at_its_usual_time(rig):
    reader(rig).read_newest(PLACES[:1], 10)
    for start in (RUN - DAY, RUN):
        reader(rig).read_named(PLACES[:1], start)
    assert stored(rig) == [(epoch_s(RUN - DAY), epoch_s(RUN - 17 * HOUR)), (epoch_s(RUN), epoch_s(MORNING))]


def test_a_late_run_is_not_mistaken_for_the_one_before(quick_rig):
    rig = quick_rig
    rig.weather.delay_s = 10 * 3600
    for now in (MORNING, MORNING + 5 * MINUTE, MORNING + HOUR):
        rig.clock.now = now
        reader(rig).read_newest(PLACES[:1], 10)
    assert stored(rig) == [
        (epoch_s(RUN - 6 * HOUR), epoch_s(MORNING)),
        (epoch_s(RUN), epoch_s(MORNING + HOUR)),
    ]
    assert reader(rig).calls.state().error is None


def test_a_trial_asks_for_every_run_by_name(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, trial=True)
    rig.weather.delay_s = 10 * 3600
    rig.put_asset("farm", FARM)
    rig.tick()
    assert [call.query["run"] for call in rig.weather.calls] == ["2025-11-10T00:00", "2025-11-09T18:00"]


def test_the_other_host_stands_in_for_a_failing_one(quick_rig):
    quick_rig.weather.fault = lambda call: None if "run" in call.query else (500, b"")
    reader(quick_rig).read_newest(PLACES[:1], 10)
    assert stored(quick_rig) == [(epoch_s(RUN), epoch_s(MORNING))]


def test_an_answer_of_nulls_is_a_failure_and_is_not_stored(quick_rig):
    quick_rig.weather.edit = lambda wind, run_s: wind._replace(speed_100m=wind.speed_100m * np.nan)
    reader(quick_rig).read_newest(PLACES[:2], 10)
    assert (stored(quick_rig), reader(quick_rig).calls.state().error) == (
        [],
        "the answer holds no wind for the coming day",
    )


def test_replicas_share_the_minutes_limit_and_call_one_at_a_time(open_rig, database_url):
    rigs, busy, overlaps = [open_rig(database_url) for _ in range(2)], [], []

    def watch(call):
        overlaps.append(len(busy))
        busy.append(call)
        sleep(0.02)
        busy.pop()

    for rig in rigs:
        rig.weather.fault = watch
    with ThreadPoolExecutor() as pool:
        done = list(
            pool.map(
                lambda rig, places: reader(rig).read_newest(places, 60), rigs, (PLACES[:700], PLACES[700:])
            )
        )
    calls = [call.places for rig in rigs for call in rig.weather.calls]
    assert (done, sum(calls), max(calls), set(overlaps)) == ([False, False], 600, 100, {0})
    rigs[0].clock.now += 61 * MINUTE / 60
    assert reader(rigs[0]).read_newest(PLACES[:500], 60)


def test_past_runs_leave_room_for_the_days_new_ones(quick_rig):
    rig, live_places = quick_rig, 1990
    wanted = {RUN - back * DAY: PLACES[:20] for back in range(1, 5)}
    assert not reader(rig).read_past(wanted, live_places, lambda: False)
    assert [call.places for call in rig.weather.calls] == [20, 20, 10]
    assert reader(rig).read_newest(PLACES[:20], 10)
    assert reader(rig).calls.state().error is None


def test_a_refusal_for_the_hour_silences_every_process_until_it_is_over(open_rig, sqlite_url):
    first, second = open_rig(sqlite_url), open_rig(sqlite_url, now=MORNING + 8 * MINUTE)
    first.weather.fail(429, "Hourly API request limit exceeded")
    for rig in (first, second):
        reader(rig).read_newest(PLACES[:1], 10)
    assert (len(first.weather.calls), second.weather.calls) == (1, [])
    assert reader(second).calls.state().error == "rate limited until 2025-11-10T10:00:00Z"
    second.clock.now += 2 * MINUTE
    reader(second).read_newest(PLACES[:1], 10)
    assert len(stored(second)) == 1


def test_an_old_run_that_was_never_kept_is_asked_for_once(quick_rig):
    rig, gap = quick_rig, "2025-10-28T00:00"
    rig.weather.fault = lambda call: (
        (400, {"error": True, "reason": "The requested model run is not available"})
        if call.query.get("run") == gap
        else None
    )
    rig.put_asset("farm", FARM)
    rig.meter(days=14)
    rig.tick()
    rig.tick(MORNING + 5 * DAY)
    assert rig.get("/assets/farm/forecast")["fitted_at"] == "2025-11-15T09:50:00Z"
    assert [call.query.get("run") for call in rig.weather.calls].count(gap) == 1


def test_one_failing_past_run_is_passed_over_and_three_in_a_row_pause_the_reading(quick_rig):
    rig, wanted = quick_rig, {RUN - back * DAY: PLACES[:1] for back in range(1, 9)}
    failing = {f"2025-11-0{day}T00:00" for day in (8, 6, 5, 4)}
    rig.weather.fault = lambda call: (500, b"") if call.query["run"] in failing else None
    assert not reader(rig).read_past(wanted, 1, lambda: False)
    assert [start_s for start_s, _ in stored(rig)] == [epoch_s(RUN - 3 * DAY), epoch_s(RUN - DAY)]
    rig.weather.mend()
    assert not reader(rig).read_past(wanted, 1, lambda: False)
    rig.clock.now += 30 * MINUTE
    assert reader(rig).read_past(wanted, 1, lambda: False)
    assert (len(stored(rig)), reader(rig).calls.state().history_error) == (8, None)


def test_a_plan_without_past_runs_still_offers_and_the_key_is_kept_nowhere(open_rig, sqlite_url, caplog):
    rig = open_rig(sqlite_url, weather_key=KEY)
    rig.weather.fault = lambda call: (
        (403, {"error": True, "reason": f"Not for {KEY}"}) if "run" in call.query else None
    )
    rig.put_asset("farm", FARM)
    rig.meter(days=10)
    with caplog.at_level(logging.DEBUG):
        rig.tick()
    assert {line["status"] for line in rig.ledger("farm")} == {"offered"}
    assert "Professional plan" in " ".join(rig.get("/assets/farm/forecast")["warnings"])
    assert [call.key for call in rig.weather.calls] == [KEY] * 3
    assert KEY not in f"{rig.dump()} {[vars(record) for record in caplog.records]}"
    newest, past = check_weather(rig.service, rig.client, PLACES[0])
    assert (newest.works, past.works, "Professional plan" in past.message) == (True, False, True)

    rig.weather.mend()
    rig.tick(MORNING + HOUR)
    assert rig.get("/assets/farm/forecast")["warnings"] == []


def test_old_runs_are_thinned_to_one_a_day_and_old_forecasts_go(quick_rig):
    rig = quick_rig
    rig.put_asset("farm", FARM, autonomous=False)
    for hours in (0, 6, 12, 8 * 24):
        rig.tick(MORNING + hours * HOUR)
    assert [start_s for start_s, _ in stored(rig)] == [epoch_s(RUN), epoch_s(RUN + 8 * DAY)]
    assert stored(rig, forecast_issues, ("run_s",)) == [(epoch_s(RUN + 8 * DAY),)]


def test_runs_that_a_backtest_has_stored_reach_no_offer_from_before_they_were_out(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, now=MORNING + 30 * DAY, trial=True)
    reader(rig).read_named([SITE], RUN + DAY)
    rig.weather.fail(400, "The requested model run is not available")
    reader(rig).read_named([SITE], RUN)
    rig.weather.mend()
    rig.clock.now = MORNING
    rig.put_asset("farm", FARM)
    rig.tick()
    assert rig.line("farm", TOMORROW + 12 * HOUR)["weather"]["run"] == iso(RUN)


def test_a_run_that_was_read_under_a_fast_clock_is_read_again(quick_rig):
    rig = quick_rig
    rig.clock.now = MORNING + HOUR
    reader(rig).read_newest([SITE], 10)
    rig.clock.now = MORNING
    reader(rig).read_newest([SITE], 10)
    assert stored(rig) == [(epoch_s(RUN), epoch_s(MORNING))]
