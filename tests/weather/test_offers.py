"""From coordinates to offers. The weather, the farm and the market are simulated."""

from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import text

from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.cycle.runner import CycleHooks
from app.monitoring.alerts import AlertWatcher
from app.server.scheduler import cycles
from app.settings import Settings
from app.tables import forecast_models
from tests.support.rig import ok, refused
from tests.support.weather import production_pct
from tests.support.weather_rig import FARM, MORNING, TOMORROW
from windbid.forecasting.weather import history
from windbid.history import weather_fetch
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s, iso
from windbid.sources.open_meteo import WeatherError

RUN = MORNING.replace(hour=0, minute=0)
AUCTION = MORNING.replace(hour=11, minute=0)
SIGNAL_STRATEGIES = [{"name": name} for name in ("forecast", "mean", "quantile", "tilt", "nowcast")]


def alerts(rig):
    AlertWatcher(rig.service).check_all()
    return {
        alert["kind"]: alert["message"] for alert in rig.get("/alerts")["items"] if "_failed" in alert["kind"]
    }


def said(line):
    return " ".join(line["warnings"])


def error_pct(rig):
    offered_pct = np.array([line["forecast_mwh"] * 5 for line in rig.ledger("farm")[-24:]])
    return np.abs(offered_pct - production_pct(epoch_s(TOMORROW) + 3600 * np.arange(24))).mean()


def learned(rig, days=12, **fields):
    rig.put_asset("farm", FARM, **fields)
    rig.meter(days)
    rig.tick()
    return rig.get("/assets/farm/forecast")


def test_a_new_farm_offers_a_whole_day_from_a_generic_curve_and_says_so(rig, caplog):
    rig.put_asset("farm", FARM, period_minutes=15)
    rig.tick()
    assert [line["status"] for line in rig.ledger("farm")] == ["offered"] * 96
    line = rig.line("farm", TOMORROW)
    weather = line["weather"]
    assert (line["forecast_source"], weather["model"], weather["run"]) == ("weather", "generic", iso(RUN))
    assert weather["low_mwh"] < weather["expected_mwh"] == pytest.approx(line["forecast_mwh"])
    assert weather["credit"]["text"] == "Weather data by Open-Meteo.com"
    assert "generic power curve" in said(line)
    assert [call.path for call in rig.weather.calls] == ["/data/ecmwf_ifs/static/meta.json", "/v1/forecast"]
    assert caplog.text.count("non-commercial use only") == 1
    assert verify(rig.database).assets == 1


def test_verify_finds_an_offer_that_does_not_follow_from_its_weather(quick_rig):
    quick_rig.put_asset("farm", FARM)
    quick_rig.tick()
    with quick_rig.database.write() as connection:
        connection.execute(
            text("UPDATE periods SET basis = json_set(basis, '$.situation.weather.expected_pct', 99.0)")
        )
    with pytest.raises(DifferenceError, match=r"the base forecast is .*, but must be 99"):
        verify(quick_rig.database)


def test_an_asset_without_coordinates_causes_no_call(quick_rig):
    quick_rig.put_asset("farm", FARM, latitude=None, longitude=None)
    quick_rig.tick()
    assert quick_rig.weather.calls == []
    assert {line["status"] for line in quick_rig.ledger("farm")} == {"no_data"}
    assert "no latitude" in refused(quick_rig.http.get("/assets/farm/forecast"), 404)
    assert "both" in refused(
        quick_rig.http.put("/assets/farm", json={"capacity_mw": 1, "latitude": 56.0}), 422
    )


def test_readings_bring_past_runs_a_learned_model_better_offers_and_a_warm_up(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=12 * DAY)
    rig.put_asset("farm", FARM)
    rig.tick()
    generic_error_pct = error_pct(rig)
    rig.meter(days=25)
    rig.tick(MORNING + HOUR)
    line = rig.line("farm", TOMORROW)
    assert (line["weather"]["model"], line["warnings"]) == ("learned", [])
    assert error_pct(rig) < generic_error_pct / 2
    assert rig.model("farm")["model_version"] > 11 * 24
    asked = [call.query["run"] for call in rig.weather.calls if "run" in call.query]
    assert asked == [f"{RUN - back * DAY:%Y-%m-%d}T00:00" for back in range(1, 28)]
    verify(rig.database)

    rig.weather.calls.clear()
    rig.tick(MORNING + 2 * HOUR)
    assert rig.weather.calls == []


@pytest.mark.parametrize("gate", ["day_ahead", "rolling"])
def test_every_strategy_offers_and_learns_on_the_weather(open_rig, sqlite_url, gate):
    rig = open_rig(sqlite_url, history=3 * DAY)
    learned(rig, days=9, gate=gate, shadows=SIGNAL_STRATEGIES, meter_delay_hours=0)
    rig.tick(MORNING + HOUR)
    line = rig.line("farm", TOMORROW if gate == "day_ahead" else MORNING + 130 * MINUTE)
    assert (line["forecast_source"], len(line["candidates_mwh"])) == ("weather", 6)
    assert line["signals"]["raw"] == pytest.approx(line["weather"]["expected_mwh"] * 5)
    assert "raw_after" in line["signals"]
    assert rig.model("farm")["model_version"] > 48
    verify(rig.database)


def test_a_given_or_uploaded_forecast_goes_first_and_each_source_is_scored(quick_rig):
    rig, noon = quick_rig, MORNING + 130 * MINUTE
    rig.put_asset("farm", FARM, gate="rolling", autonomous=False)
    rig.tick()
    ok(
        rig.post(
            "/assets/farm/data",
            rows=[{"delivery_start": noon + each * HOUR, "forecast_mwh": 7} for each in (0, 1)],
        )
    )
    starts = [noon + each * HOUR for each in range(3)]
    for start, body in zip(starts, ({"forecast_mwh": 9}, {}, {}), strict=True):
        ok(rig.offer(start, asset="farm", **body))
    lines = [rig.line("farm", start) for start in starts]
    assert [line["forecast_source"] for line in lines] == ["given", "own", "weather"]

    rig.clock.now = noon + 4 * HOUR
    for start in starts:
        ok(rig.settle(start, asset="farm", production_mwh=8, forward_price=50, imbalance_price=60))
    charts = rig.get("/assets/farm/charts")
    errors = {each["source"]: each for each in charts["forecast_errors"]}
    assert {source: each["periods"] for source, each in errors.items()} == {
        "given": 1,
        "own": 1,
        "weather": 3,
        "area": 3,
        "used": 3,
    }
    assert [errors[source]["bias_pct"] for source in ("given", "own")] == pytest.approx([5, -5])
    assert errors["weather"]["mae_pct"] == pytest.approx(
        np.mean([abs(line["weather"]["expected_mwh"] - 8) * 5 for line in lines])
    )
    assert [point["band_high_mwh"] for point in charts["points"]] == [
        line["weather"]["high_mwh"] for line in lines
    ]
    assert charts["weather_credit"]["url"] == "https://open-meteo.com/"


def test_no_later_run_or_reading_moves_an_offer(open_rig, tmp_path):
    """Two worlds part at a gate: in one, later runs bring a gale and later readings are halved.

    The next gates are missed, and booked only once the later runs and readings are in.
    """
    ledgers = []
    for share in (1.0, 0.5):
        rig = open_rig(f"sqlite:///{tmp_path}/{share}.db", history=3 * DAY)
        rig.weather.edit = lambda wind, run_s, share=share: (
            wind._replace(speed_100m=wind.speed_100m / share) if run_s > epoch_s(RUN) else wind
        )
        learned(rig, days=9, shadows=[{"name": "quantile"}])
        rig.clock.now = MORNING + 4 * DAY
        rig.meter(days=2, share=share)
        rig.tick()
        rig.tick(rig.clock.now + HOUR)
        assert rig.get("/assets/farm/forecast")["fitted_at"] >= iso(MORNING + 4 * DAY)
        starts = [TOMORROW + hours * HOUR for hours in (*range(48), 4 * 24 + 12)]
        fields = (
            "status",
            "forecast_source",
            "offer_mwh",
            "weather",
            "signals",
            "forecast_mwh",
            "candidates_mwh",
        )
        ledgers.append(
            [[line[name] for name in fields] for line in (rig.line("farm", start) for start in starts)]
        )
        verify(rig.database)
    (*same, later), (*also_same, also_later) = ledgers
    assert same == also_same
    assert [line[:2] for line in same[::24]] == [["offered", "weather"], ["missed", "weather"]]
    assert later != also_later


def test_with_the_service_down_an_older_run_serves_with_a_warning_and_an_alert(quick_rig):
    rig = quick_rig
    rig.put_asset("farm", FARM)
    rig.tick()
    rig.weather.fail(503, "Overloaded")
    rig.tick(MORNING + 2 * DAY)
    line = rig.line("farm", TOMORROW + 2 * DAY)
    assert (line["status"], line["weather"]["run"]) == ("offered", iso(RUN))
    assert "Open-Meteo could not be read (HTTP 503 Overloaded)" in said(line)
    assert "HTTP 503" in alerts(rig)["weather_failed"]

    rig.weather.mend()
    rig.tick(rig.clock.now + HOUR)
    line = rig.line("farm", TOMORROW + 2 * DAY + 5 * HOUR)
    assert (line["weather"]["run"], line["offer_number"], alerts(rig)) == (iso(RUN + 2 * DAY), 2, {})


@pytest.mark.parametrize(("days", "whose"), [(0, "area's"), (2, "asset's")])
def test_with_no_weather_at_all_the_auction_is_not_missed(quick_rig, days, whose):
    rig = quick_rig
    rig.weather.fault = lambda call: (200, b"Unexpected error while streaming")
    rig.put_asset("farm", FARM)
    if days:
        rig.meter(days)
    rig.tick()
    line = rig.line("farm", TOMORROW)
    assert (line["status"], line["forecast_source"]) == ("offered", "reading")
    assert f"not JSON). No weather run covers this period. The {whose} mean production" in said(line)
    rig.weather.mend()
    rig.tick(MORNING + HOUR)
    assert rig.line("farm", TOMORROW)["forecast_source"] == "weather"
    verify(rig.database)


@pytest.mark.parametrize("left_s", [10, 21])
def test_a_silent_service_costs_no_gate_that_is_near(quick_rig, monkeypatch, left_s):
    rig, second = quick_rig, MINUTE / 60

    def stay_silent(_host, _path, _query, budget_s):
        rig.clock.now += budget_s * second
        raise WeatherError("no answer in time")

    monkeypatch.setattr(rig.client, "_get", stay_silent)
    monkeypatch.setattr(weather_fetch, "time", SimpleNamespace(monotonic=lambda: rig.clock().timestamp()))
    rig.clock.now = AUCTION - left_s * second
    rig.chores.meet_newcomers()
    rig.put_asset("farm", FARM)
    rig.chores.meet_newcomers()
    rig.tick()
    assert [line["status"] for line in rig.ledger("farm")] == ["offered"] * 24
    assert rig.line("farm", TOMORROW)["offered_at"] < iso(AUCTION)
    assert "no answer in time" in alerts(rig)["weather_failed"]


def test_the_offers_go_before_past_runs_and_fits_which_give_way(quick_rig):
    rig, offered = quick_rig, []
    rig.put_asset("farm", FARM)
    rig.meter(days=12)
    hooks = CycleHooks(
        on_offers=lambda: offered.append((len(rig.ledger("farm")), len(rig.weather.calls))),
        is_stopping=lambda: len(rig.weather.calls) >= 5,
    )
    rig.tick(hooks=hooks)
    assert (offered[0], len(rig.weather.calls)) == ((24, 2), 5)
    rig.tick(MORNING + HOUR)
    assert rig.line("farm", TOMORROW)["weather"]["model"] == "learned"
    assert len(rig.weather.calls) == 2 + 14


def test_a_failed_fit_keeps_the_last_model(open_rig, postgres_url, monkeypatch):
    rig = open_rig(postgres_url)
    first = learned(rig)
    with monkeypatch.context() as patched:
        patched.setattr(history, "fit", lambda *_, **__: 1 / 0)
        rig.tick(MORNING + 4 * DAY)
        rig.tick(MORNING + 4 * DAY + 4 * HOUR)
    kept = rig.get("/assets/farm/forecast")
    assert (kept["fitted_at"], kept["periods"][0]["model"]) == (first["fitted_at"], "learned")
    assert "ZeroDivisionError" in alerts(rig)["forecast_failed"]
    rig.tick(MORNING + 5 * DAY)
    assert (rig.get("/assets/farm/forecast")["fitted_at"], alerts(rig)) == (iso(MORNING + 5 * DAY), {})


def test_a_model_that_cannot_be_read_costs_no_gate(quick_rig):
    rig = quick_rig
    learned(rig)
    with rig.database.write() as connection:
        connection.execute(forecast_models.update().values(model='{"format": 2}'))
    rig.tick(MORNING + 20 * HOUR)
    assert rig.get("/assets/farm/forecast")["periods"][0]["model"] == "generic"
    assert "from a newer Windbid" in alerts(rig)["forecast_failed"]
    rig.tick(MORNING + DAY)
    assert (rig.line("farm", TOMORROW + DAY)["weather"]["model"], alerts(rig)) == ("learned", {})


def test_new_coordinates_are_learned_anew_and_the_old_forecast_serves_until_then(quick_rig):
    rig = quick_rig
    before = learned(rig)
    rig.put_asset("farm", FARM, latitude=56.41)
    assert "earlier coordinates, 56.4,8.3" in said(rig.get("/assets/farm/forecast"))
    assert rig.line("farm", TOMORROW)["forecast_source"] == "weather"
    rig.weather.calls.clear()
    rig.tick(MORNING + HOUR)
    after = rig.get("/assets/farm/forecast")
    assert {call.query.get("latitude") for call in rig.weather.calls} == {None, "56.41"}
    assert (after["fitted_at"], after["warnings"]) == (iso(MORNING + HOUR), [])
    assert after["periods"][0]["expected_mwh"] != before["periods"][1]["expected_mwh"]
    verify(rig.database)


@pytest.mark.parametrize(
    ("first_mw", "then_mw", "factor"), [(20, 30, 1.5), (200, 20, 1.0)], ids=["grown", "mended"]
)
def test_a_new_capacity_scales_the_forecast_only_if_the_farm_has_changed(
    quick_rig, first_mw, then_mw, factor
):
    rig = quick_rig
    learned(rig, days=25, capacity_mw=first_mw)
    rig.put_asset("farm", FARM, capacity_mw=then_mw)
    rig.tick(MORNING + HOUR)
    expected_mwh = sum(each["expected_mwh"] for each in rig.get("/assets/farm/forecast")["periods"][:48])
    produced_mwh = production_pct(epoch_s(MORNING + 70 * MINUTE) + 3600 * np.arange(48)).sum() / 5
    assert expected_mwh == pytest.approx(factor * produced_mwh, rel=0.15)


def test_a_few_hours_at_a_new_size_before_it_is_entered_do_not_shrink_the_history(quick_rig):
    rig = quick_rig
    learned(rig, days=25)
    rows = [{"delivery_start": RUN - back * HOUR, "production_mwh": 26} for back in (1, 2)]
    ok(rig.post("/assets/farm/data", rows=rows, correction=True))
    rig.put_asset("farm", FARM, capacity_mw=30)
    rig.tick(MORNING + HOUR)
    expected_mwh = sum(each["expected_mwh"] for each in rig.get("/assets/farm/forecast")["periods"][:48])
    produced_mwh = production_pct(epoch_s(MORNING + 70 * MINUTE) + 3600 * np.arange(48)).sum() / 5
    assert expected_mwh == pytest.approx(1.5 * produced_mwh, rel=0.15)


def test_a_corrected_history_is_learned_in_the_next_cycle(quick_rig):
    rig = quick_rig
    learned(rig, days=25)
    before = rig.get("/assets/farm/forecast")["periods"][6:48]
    rig.meter(days=26, share=0.5, correction=True)
    rig.tick(rig.clock.now + MINUTE)
    after = rig.get("/assets/farm/forecast")["periods"][6:48]
    before_mwh, after_mwh = (sum(each["expected_mwh"] for each in periods) for periods in (before, after))
    assert after_mwh == pytest.approx(before_mwh / 2, rel=0.15)


def test_hours_in_an_outage_are_not_learned(open_rig, tmp_path):
    outage = {"start": RUN - 5 * DAY + 30 * MINUTE, "end": RUN - 3 * DAY, "available_mw": 10}
    whole, cut = (
        learned(open_rig(f"sqlite:///{tmp_path}/{len(outages)}.db"), outages=outages)["learned_hours"]
        for outages in ([], [outage])
    )
    assert whole - cut == 48


def test_hours_under_stop_advice_are_not_learned(open_rig, tmp_path):
    hours = []
    for floor in (-9999, 9999):
        rig = open_rig(f"sqlite:///{tmp_path}/{floor}.db")
        learned(rig, days=9, gate="rolling", price_floor_eur_per_mwh=floor)
        rig.clock.now += 3 * DAY
        rig.meter(days=3)
        rig.tick()
        hours.append(rig.get("/assets/farm/forecast")["learned_hours"])
    advice = rig.get("/assets/farm/advice", **{"from": RUN, "to": rig.clock.now - HOUR})["items"]
    assert hours[0] - hours[1] == len({each["start"][:13] for each in advice if each["action"] == "stop"}) > 0


def test_an_asset_on_paper_learns_the_areas_wind(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=9 * DAY)
    rig.put_asset("farm", FARM, production="area")
    rig.tick()
    assert rig.line("farm", TOMORROW)["weather"]["model"] == "learned"


def test_a_restored_service_goes_on_with_its_runs_and_model(open_rig, sqlite_url, postgres_url, tmp_path):
    original, moved = open_rig(sqlite_url), open_rig(postgres_url)
    learned(original)
    back_up(original.database, tmp_path / "backup", MORNING)
    restore(moved.database, tmp_path / "backup", MORNING, "command")
    for rig in (original, moved):
        rig.tick(MORNING + DAY)
    assert moved.line("farm", TOMORROW + DAY)["weather"] == original.line("farm", TOMORROW + DAY)["weather"]
    assert moved.line("farm", TOMORROW + DAY)["weather"]["model"] == "learned"
    assert len(moved.weather.calls) == 2
    verify(moved.database)


def test_a_farm_that_is_added_between_cycles_has_its_weather_before_it_is_offered_for(quick_rig):
    rig = quick_rig
    with cycles(
        rig.service, Settings(energinet_url="http://127.0.0.1:9", weather_url=rig.weather.url), CycleHooks()
    ) as cycle:
        rig.tick()
        cycle(MORNING)
        rig.put_asset("farm", FARM)
        cycle(MORNING)
    line = rig.line("farm", TOMORROW)
    assert (line["forecast_source"], line["offer_number"]) == ("weather", 1)
