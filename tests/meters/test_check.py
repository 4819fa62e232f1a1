"""The check of a farm's connections, by its route and by its command."""

import json
from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from app.api.application import create_api
from tests.api.test_access import issue
from tests.support.meter import PRIVATE, REFRESH_TOKEN, MeterServer, point_id
from tests.support.processes import NOWHERE, Server, wait_until, windbid
from tests.support.rig import DAY, METERED, START, ok, refused
from tests.support.weather import WeatherServer
from windbid.clock import wall_clock
from windbid.market.periods import iso

ONE, TWO = point_id(1), point_id(2)
FARM = {"capacity_mw": 20, "period_minutes": 15, "metering_points": [ONE]}


@pytest.fixture
def check(metering):
    metering.server.add(1)
    with ExitStack() as opened:
        weather = opened.enter_context(WeatherServer(metering.rig.clock))
        api = create_api(
            metering.rig.service, settings=metering.settings.model_copy(update={"weather_url": weather.url})
        )
        opened.callback(api.state.checker.close)
        http = opened.enter_context(TestClient(api, "http://localhost"))
        yield lambda body, headers=None, **query: http.post(
            "/connections/check", json=body, params=query, headers=headers
        )


def findings(response):
    return {item["name"]: (item["outcome"], item["message"]) for item in ok(response)["items"]}


def test_a_farm_that_is_not_saved_is_checked_and_only_the_count_of_calls_is_stored(metering, check):
    rig, counters = metering.rig, ["meter_service", "weather_service"]
    rig.put_asset("other", METERED)
    rig.tick()
    before = rig.dump(without=counters)
    for _ in range(3):
        response = check(FARM | {"id": "new", "latitude": 56.4, "longitude": 8.3})
        assert [outcome for outcome, _ in findings(response).values()] == ["works"] * 7
    assert findings(response)[f"Point {ONE}"][1] == "Quarter-hourly readings, up to 2025-11-09T23:00:00Z."
    assert "in 672 of the last 672 periods" in findings(response)["Production"][1]
    assert (ok(response)["works"], len(metering.server.token_calls)) == (True, 1)
    assert rig.dump(without=counters) == before
    assert not any(secret in response.text for secret in [REFRESH_TOKEN, *PRIVATE.values()])


def test_one_service_that_fails_hides_no_other(check):
    response = check(FARM)
    found = findings(response)
    assert [found[name][0] for name in ("Imbalance prices", "Weather", "Production")] == [
        "failed",
        "skipped",
        "works",
    ]
    assert (ok(response)["works"], "no connection" in found["Day-ahead prices"][1]) == (False, True)


DOUBTS = [
    ({"error": 20008}, f"Point {TWO}", "failed", "Check its 18 digits"),
    ({"error": 30015}, f"Point {TWO}", "warning", "no readings"),
    ({"registered": START.date() - 3 * DAY}, "Production", "works", "in 288 of the last 672"),
    ({"minutes": 60}, f"Point {TWO}", "warning", "spread evenly"),
    ({"details": {"parentMeteringPointId": ONE}}, f"Point {TWO}", "failed", "count twice"),
    ({"details": {"typeOfMP": "E17"}}, f"Point {TWO}", "failed", "consumption"),
    ({"details": {"typeOfMP": "D06"}}, f"Point {TWO}", "warning", "type is D06"),
    ({"details": {"assetType": "D11"}}, f"Point {TWO}", "warning", "as wind"),
    ({"details": {"mpCapacity": "30000"}}, "Production", "warning", "lists 40 MW"),
    ({"mean_kw": 60_000}, "Production", "failed", "cannot be of a 20 MW farm"),
]


def test_a_doubtful_point_is_named(metering, check):
    metering.point().details = {"mpCapacity": "10000"}
    for fields, name, outcome, says in DOUBTS:
        metering.server.add(2, **fields)
        found = findings(check(FARM | {"metering_points": [ONE, TWO]}))[name]
        assert (found[0], says in found[1]) == (outcome, True), found


@pytest.mark.parametrize("role", ["owner", "third_party"])
def test_a_denied_point_and_an_unknown_quality_are_named_beside_a_token_that_works(metering, check, role):
    metering.server.role = role
    metering.point().change(START.replace(minute=0) - 2 * DAY, 100, "A09")
    metering.server.add(2, is_denied=True)
    found = findings(check(FARM | {"metering_points": [ONE, TWO]}))
    assert [found[name][0] for name in ("Eloverblik", f"Point {ONE}", f"Point {TWO}")] == [
        "works",
        "warning",
        "failed",
    ]
    assert "unknown quality (A09)" in found[f"Point {ONE}"][1]


def test_swapped_coordinates_are_doubted(check):
    outcome, message = findings(check(FARM | {"latitude": 8.3, "longitude": 56.4}))["Coordinates"]
    assert (outcome, "8.3 north and 56.4 east is outside Denmark" in message) == ("warning", True)


def test_a_refused_token_says_what_to_do_and_is_tried_twice_a_minute_at_most(metering, check):
    metering.server.refresh_token = "newer"
    messages = [findings(check(FARM))["Eloverblik"][1] for _ in range(2)]
    assert ["set WINDBID_ELOVERBLIK_TOKEN" in each for each in messages] == [True, False]
    assert ("Try again in a minute" in messages[1], len(metering.server.token_calls)) == (True, 2)


def test_a_key_for_one_asset_cannot_read_another_farms_meter(metering, check, monkeypatch):
    monkeypatch.setattr("app.api.access.KEY_CACHE_S", -1)
    metering.add("mine", [1])
    metering.add("theirs", [2])
    key = issue(metering.rig, "trader", ["mine"])
    refused(check({}, key, asset="theirs"), 403, "asset")
    refused(check({"metering_points": [TWO]}, key, asset="mine"), 403, "metering_points")
    refused(check(FARM | {"metering_points": [TWO]}, key), 403, "metering_points")
    refused(check(FARM, issue(metering.rig, "analyst", can_write=False)), 403)
    assert metering.server.calls == []
    assert findings(check({}, key, asset="mine"))["Production"][0] == "works"


def test_bad_fields_are_refused_and_a_service_without_settings_calls_nothing(quick_rig):
    refused(quick_rig.post("/connections/check", latitude=56.4), 422, "capacity_mw")
    refused(quick_rig.post("/connections/check?asset=nobody"), 404)
    assert {outcome for outcome, _ in findings(quick_rig.post("/connections/check", **FARM)).values()} == {
        "skipped"
    }


def test_the_command_checks_a_new_farm_and_fails_if_anything_does(metering):
    metering.server.add(1)
    settings = {
        "eloverblik_url": metering.server.url,
        "eloverblik_token": REFRESH_TOKEN,
        "weather_url": NOWHERE,
    }
    fields = ["capacity_mw=20", f'metering_points=["{ONE}"]']
    done = windbid(metering.rig.url, "check", *fields, "--at", iso(START), "--json", **settings)
    [report] = json.loads(done.stdout)
    outcomes = {item["service"]: item["outcome"] for item in report["items"]}
    assert (done.returncode, outcomes) == (1, {"energinet": "failed", "weather": "skipped", "meter": "works"})


def test_a_real_server_reads_and_checks_the_meter_and_logs_no_secret(sqlite_url, tmp_path):
    config = tmp_path / "windbid.toml"
    config.write_text(f'[assets.farm]\ncapacity_mw = 20\nmetering_points = ["{ONE}"]')
    with MeterServer(wall_clock, role="third_party") as meter:
        meter.add(1, minutes=60)
        settings = {
            "eloverblik_url": meter.url,
            "eloverblik_token": REFRESH_TOKEN,
            "eloverblik_role": meter.role,
        }
        with Server(sqlite_url, config=config, **settings) as server:
            wait_until(lambda: any(call.days for call in meter.calls))
            found = findings(server.http.post("/connections/check?asset=farm"))
            log = server.log()
    assert found["Eloverblik"] == ("works", "The token is accepted, as a third party's.")
    assert "Cycle finished" in log
    assert not any(secret in log for secret in [REFRESH_TOKEN, *meter.access_tokens, *PRIVATE.values()])
