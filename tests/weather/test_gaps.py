"""A simulated Open-Meteo that answers with nulls, zeros, broken places and timeouts."""

import time

import numpy as np
import orjson
import pytest
from sqlalchemy import select, text

from app.audit.verify import verify
from app.monitoring.alerts import AlertWatcher
from app.weather.check import check_weather
from tests.support.weather import forecast_wind, production_pct
from tests.support.weather_rig import FARM, MORNING, TOMORROW
from windbid.backtesting.dataset.weather_forecast import fetch_runs, forecast_from_runs
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import UnavailableError
from windbid.history import migrations, weather_fetch
from windbid.history.database import Database
from windbid.history.tables import weather_runs
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, iso
from windbid.market.table import Table
from windbid.market.weather import Place

RUN = MORNING.replace(hour=0, minute=0)
SITE = Place.at(FARM["latitude"], FARM["longitude"])
PLACES = [Place.at(55 + number / 1000, 9) for number in range(100)]
NULLS_OR_ZEROS = pytest.mark.parametrize("factor", [np.nan, 0.0], ids=["nulls", "zeros"])
MISSING_RUN = b"Unexpected error while streaming data: modelRunUnavailable(model: ecmwf_ifs)"


def reader(rig):
    return weather_fetch.WeatherRunReader(rig.database, rig.clock, rig.client, 7 * HOUR)


def spoil_runs(rig, factor, before=MORNING + DAY):
    rig.weather.edit = lambda wind, run_s: (
        wind._replace(speed_100m=wind.speed_100m * factor) if run_s < epoch_s(before) else wind
    )


def spoil_place(rig, latitude, spoil):
    def answer(call):
        status, body = rig.weather.answer(call)
        if "latitude" in call.query:
            for asked, item in zip(
                call.query["latitude"].split(","), body if call.places > 1 else [body], strict=True
            ):
                if float(asked) == latitude:
                    spoil(item)
        return status, orjson.dumps(body).replace(b'"-nan"', b"-nan")

    rig.weather.fault = answer


def column(name, value, hours=slice(None)):
    def spoil(item):
        item["hourly"][name][hours] = [value] * len(item["hourly"][name][hours])

    return spoil


def no_cell(item):
    item.update(latitude="-nan", longitude="-nan")


def alerts(rig):
    AlertWatcher(rig.service).check_all()
    return [
        (each["kind"], each["subject"]) for each in rig.get("/alerts")["items"] if "_failed" in each["kind"]
    ]


def warned(report):
    return " ".join(each for each in report["warnings"] if "generic" not in each)


def two_farms(rig):
    rig.put_asset("farm", FARM)
    rig.put_asset("other", FARM, latitude=55.5)


def count_with_wind(rig):
    with rig.database.read() as connection:
        return sum(any(wind[1]) for wind in connection.scalars(select(weather_runs.c.wind)))


@NULLS_OR_ZEROS
def test_an_empty_archive_is_shown_asked_for_ever_less_often_and_learned_once_it_is_back(quick_rig, factor):
    rig = quick_rig
    rig.put_asset("farm", FARM, autonomous=False)
    rig.meter(days=20)
    spoil_runs(rig, factor, before=RUN - 10 * DAY)
    for minutes in (0, 5, 15, 30):
        rig.tick(MORNING + minutes * MINUTE)
    before = rig.get("/assets/farm/forecast")
    assert "lacked wind for 12 runs from 2025-10-19 to 2025-10-30" in warned(before)
    assert before["fitted_at"] == iso(MORNING)
    asked_at = [call.at for call in rig.weather.calls if call.query.get("run") == "2025-10-25T00:00"]
    assert asked_at == [MORNING, MORNING + 15 * MINUTE]
    _, archive = check_weather(rig.service, rig.client, SITE)
    assert (archive.works, "12 runs" in archive.message) == (False, True)

    spoil_runs(rig, 1)
    rig.tick(MORNING + 2 * HOUR)
    after = rig.get("/assets/farm/forecast")
    assert after["warnings"] == []
    assert after["learned_hours"] > 19 * 24 > 12 * 24 > before["learned_hours"]
    assert check_weather(rig.service, rig.client, SITE)[1].works


def test_nulls_and_zeros_that_an_older_release_stored_are_read_again(open_rig, database_url):
    database, rows = Database(database_url), []
    for back, factor in {12: np.nan, 13: 0.0, 14: 1.0}.items():
        start_s = epoch_s(RUN - back * DAY)
        _, speeds, *others = forecast_wind(start_s)
        wind = orjson.dumps([start_s, *(each.tolist() for each in (speeds * factor, *others))]).decode()
        rows.append({"place": SITE.key, "start_s": start_s, "wind": wind})
    with database.write() as connection:
        migrations.upgrade(connection, "0007")
        connection.execute(text("INSERT INTO weather_runs VALUES (:place, :start_s, :start_s, :wind)"), rows)
    migrations.migrate(database)
    database.close()
    rig = open_rig(database_url)
    rig.put_asset("farm", FARM, autonomous=False)
    rig.tick()
    asked = [call.query["run"] for call in rig.weather.calls if "run" in call.query]
    assert (asked, count_with_wind(rig)) == (["2025-10-29T00:00", "2025-10-28T00:00"], 4)


@NULLS_OR_ZEROS
def test_a_backtest_names_empty_runs_and_asks_for_them_again(quick_rig, factor):
    rig, first, ones = quick_rig, RUN - 30 * DAY, np.ones(72)
    made_mwh = production_pct(epoch_s(first) + 3600 * np.arange(72)) / 5
    table = Table(first, 60, "single_price", made_mwh, ones * np.nan, ones, ones, -ones)

    def backtest():
        fetched = fetch_runs(rig.service, rig.client, SITE, first, first + 3 * DAY)
        return forecast_from_runs(table, BacktestOptions(20), fetched)

    spoil_runs(rig, factor)
    with pytest.raises(UnavailableError, match="lacked wind for 5 runs"):
        backtest()
    spoil_runs(rig, factor, before=first - DAY)
    assert "lacked wind for the run of 2025-10-09" in backtest().notes[-1]
    spoil_runs(rig, 1)
    assert "lacked" not in " ".join(backtest().notes)


@pytest.mark.parametrize("opening", [b"", b"["])
def test_missing_runs_in_a_call_of_ten_places_are_passed_over(quick_rig, opening):
    rig, wanted = quick_rig, {RUN - back * DAY: PLACES[:10] for back in range(20, 25)}
    rig.weather.fault = lambda call: (
        (200, opening + MISSING_RUN) if call.query["run"] > "2025-10-19" else None
    )
    assert reader(rig).read_past(wanted, 10, lambda: False)
    assert (len(rig.weather.calls), count_with_wind(rig)) == (5, 20)


def test_check_passes_over_one_missing_run(quick_rig):
    rig = quick_rig
    rig.weather.fault = lambda call: (
        (200, MISSING_RUN) if call.query.get("run") == "2025-11-03T00:00" else None
    )
    assert [each.works for each in check_weather(rig.service, rig.client, SITE)] == [True, True]


@pytest.mark.parametrize(
    "spoil",
    [
        no_cell,
        lambda item: item.pop("hourly"),
        column("wind_speed_100m", None),
        column("wind_speed_100m", 0),
        column("wind_speed_100m", 0, slice(23, 30)),
    ],
    ids=["nan", "no-forecast", "nulls", "zeros", "some-zeros"],
)
def test_a_gap_at_one_place_warns_only_its_farm_until_it_is_filled(quick_rig, spoil):
    rig = quick_rig
    two_farms(rig)
    rig.tick(MORNING - 6 * HOUR)
    spoil_place(rig, 56.4, spoil)
    for minutes in (0, 15):
        rig.tick(MORNING + minutes * MINUTE)
        bad, good = (rig.line(asset, TOMORROW + HOUR) for asset in ("farm", "other"))
        assert (good["weather"]["run"], warned(good)) == (iso(RUN), "")
        assert bad["weather"]["run"] == iso(RUN - 6 * HOUR)
        assert f"The run of {iso(RUN)} has no wind here" in warned(bad)
        assert "has no wind here" in warned(rig.get("/assets/farm/forecast"))
        assert alerts(rig) == [("forecast_failed", "farm")]
        assert reader(rig).may_read_past(2)

    rig.weather.mend()
    rig.tick(MORNING + 75 * MINUTE)
    coming = rig.get("/assets/farm/forecast")
    assert ({each["run"] for each in coming["periods"]}, warned(coming), alerts(rig)) == ({iso(RUN)}, "", [])
    verify(rig.database)


def test_a_place_without_a_cell_costs_the_others_no_past_run(quick_rig):
    spoil_place(quick_rig, PLACES[3].latitude, no_cell)
    assert reader(quick_rig).read_past({RUN - 20 * DAY: PLACES[:10]}, 10, lambda: False)
    assert count_with_wind(quick_rig) == 9


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (column("wind_speed_10m", None), "no wind at 10 m"),
        (column("wind_speed_10m", 0), "no wind at 10 m"),
        (lambda item: item["hourly"].pop("wind_speed_10m"), "no wind at 10 m"),
        (column("wind_direction_100m", None), "no wind direction"),
    ],
    ids=["nulls", "zeros", "absent", "direction"],
)
def test_a_farm_learns_and_offers_from_the_speed_at_100_m_alone_and_is_told(quick_rig, spoil, words):
    rig = quick_rig
    two_farms(rig)
    rig.meter(days=12)
    spoil_place(rig, 56.4, spoil)
    rig.tick()
    lines = [rig.line("farm", TOMORROW + hour * HOUR) for hour in range(24)]
    assert {(line["weather"]["run"], line["weather"]["model"]) for line in lines} == {(iso(RUN), "learned")}
    made_pct = production_pct(epoch_s(TOMORROW) + 3600 * np.arange(24))
    assert np.abs([line["forecast_mwh"] * 5 for line in lines] - made_pct).mean() < 10
    assert words in warned(lines[0])
    assert (warned(rig.line("other", TOMORROW)), alerts(rig)) == ("", [])
    assert words in check_weather(rig.service, rig.client, SITE)[0].message


def test_a_run_of_zeros_is_a_gap_and_not_a_calm(quick_rig):
    rig = quick_rig
    rig.put_asset("farm", FARM)
    rig.tick(MORNING - 6 * HOUR)
    spoil_runs(rig, 0)
    rig.tick(MORNING)
    lines = [rig.line("farm", TOMORROW + hour * HOUR) for hour in range(24)]
    assert {line["weather"]["run"] for line in lines} == {iso(RUN - 6 * HOUR)}
    assert sum(line["offer_mwh"] for line in lines) > 20
    assert "holds no wind" in warned(lines[0])
    assert alerts(rig) == [("weather_failed", "Open-Meteo")]
    assert [each.works for each in check_weather(rig.service, rig.client, SITE)] == [False, False]


def test_a_run_without_wind_anywhere_is_not_asked_for_the_whole_fleet(quick_rig):
    spoil_runs(quick_rig, 0)
    reader(quick_rig).read_newest([Place.at(55 + number / 1000, 9) for number in range(300)], 60)
    assert [call.places for call in quick_rig.weather.calls] == [1, 100, 100, 100]
    assert "holds no wind" in reader(quick_rig).calls.state().error


def test_two_hours_of_zeros_are_a_calm_and_three_a_gap(quick_rig):
    for hours, gaps in ((2, 0), (3, 3)):
        spoil_place(quick_rig, 56.4, column("wind_speed_100m", 0, slice(30, 30 + hours)))
        assert np.isnan(quick_rig.client.run([SITE], RUN, 5)[0].speed_100m).sum() == gaps


@pytest.mark.parametrize("how", ["silence", "504"])
def test_past_runs_that_time_out_are_read_in_smaller_calls(quick_rig, monkeypatch, how):
    rig = quick_rig
    monkeypatch.setattr(weather_fetch, "CALL_S", 1.0)

    def time_out(call):
        if call.places <= 30:
            return None
        time.sleep(1.2 * (how == "silence"))
        return 504, b""

    rig.weather.fault = time_out
    assert reader(rig).read_past({RUN - back * DAY: PLACES for back in (1, 2)}, 100, lambda: False)
    assert ([call.places for call in rig.weather.calls], count_with_wind(rig)) == ([100] + [25] * 8, 200)


def test_a_trial_splits_its_newest_run_too(open_rig, sqlite_url):
    rig = open_rig(sqlite_url)
    rig.weather.fault = lambda call: (504, b"") if call.places > 30 else None
    weather_fetch.WeatherRunReader(rig.database, rig.clock, rig.client, 7 * HOUR, trial=True).read_newest(
        PLACES, 60
    )
    assert ([call.places for call in rig.weather.calls], count_with_wind(rig)) == ([100] + [25] * 4, 100)


def test_a_service_that_answers_no_size_in_time_pauses_the_reading(quick_rig):
    rig = quick_rig
    rig.weather.fault = lambda call: (504, b"")
    assert not reader(rig).read_past({RUN - DAY: PLACES}, 100, lambda: False)
    assert [call.places for call in rig.weather.calls] == [100, 25, 6] + [1] * 6
    assert not reader(rig).may_read_past(100)
