"""What a change or a restore leaves for a person to put right."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from app.assets.asset_config import AssetConfig
from app.assets.config import Config
from app.audit.backup import back_up, restore
from app.audit.verify import verify
from app.cli.main import cli
from app.controls.actor import Actor
from app.controls.asset_changes import apply_declared, reconfigure
from app.monitoring.alerts import AlertWatcher
from tests.support.markets import AFTERNOON, CYCLES, TRADING, order_in, report, trade
from tests.support.meter import point_id
from tests.support.receiver import send_to
from tests.support.rig import DAY, HOUR, METERED, NOON, SENDING, START, jsonable, ok, refused
from windbid.errors import ConflictError
from windbid.market.periods import MINUTE, iso

URL = "/assets/farm"
PLAIN = METERED | {"strategy": {"name": "forecast"}}
OUTAGE = jsonable({"start": NOON, "end": NOON + HOUR, "available_mw": 5})
POINT = {"metering_points": [point_id(0)]}


def alerts(rig, kind):
    AlertWatcher(rig.service).check_all()
    return {each["asset"]: each["message"] for each in rig.get("/alerts")["items"] if each["kind"] == kind}


def declare(rig, **tables):
    rig.service.config = Config.model_validate({"assets": tables})
    apply_declared(rig.service, only_if_empty=False)


def command(rig, *arguments):
    result = CliRunner().invoke(cli, arguments, env={"WINDBID_DATABASE_URL": rig.url}, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def override(rig, offer_mwh, start=NOON):
    ok(rig.post(f"{URL}/offers/{iso(start)}/override", offer_mwh=offer_mwh, reason="Icing"))


WAYS_DOWN = {
    "route": lambda rig: rig.post(f"{URL}/outages", **OUTAGE),
    "file": lambda rig: rig.http.post(
        f"{URL}/outages/file", content=f"start,end,available_mw\n{OUTAGE['start']},{OUTAGE['end']},5\n"
    ),
    "put": lambda rig: rig.put_asset("farm", PLAIN, capacity_mw=5),
    "patch": lambda rig: rig.http.patch(URL, json={"outages": [OUTAGE]}),
    "command": lambda rig: command(rig, "assets", "change", "farm", "capacity_mw=5"),
    "toml": lambda rig: declare(rig, farm=PLAIN | {"outages": [OUTAGE]}),
}


@pytest.mark.parametrize("way", WAYS_DOWN)
def test_an_override_above_what_is_available_is_an_alert_until_it_is_lowered(quick_rig, way):
    declare(quick_rig, farm=PLAIN)
    override(quick_rig, 20)
    assert alerts(quick_rig, "offer_too_high") == {}
    WAYS_DOWN[way](quick_rig)
    assert f"{iso(NOON)} (20 MWh of 5)" in alerts(quick_rig, "offer_too_high")["farm"]
    override(quick_rig, 5)
    assert alerts(quick_rig, "offer_too_high") == {}


def test_a_callers_offer_is_too_high_until_it_is_traded_back_or_its_period_ends(rig):
    for asset in ("farm", "left"):
        rig.put_asset(asset, SENDING)
        ok(rig.offer(asset=asset, forecast_mwh=15))
        rig.put_asset(asset, SENDING, outages=[OUTAGE])
    rig.clock.now = NOON + 59 * MINUTE
    assert alerts(rig, "offer_too_high").keys() == {"farm", "left"}
    assert rig.settle(asset="farm", sold_mwh=5).is_success
    assert alerts(rig, "offer_too_high").keys() == {"left"}
    rig.clock.now = NOON + HOUR
    assert alerts(rig, "offer_too_high") == {}


@pytest.mark.parametrize("cause", [None, "paper", "unsent", "paused", "closed", "failing"])
def test_an_outage_is_an_alert_if_the_receiver_keeps_the_schedulers_offer(
    open_rig, sqlite_url, receiver, cause
):
    rig = open_rig(sqlite_url, history=DAY, has_webhook=True)
    rig.put_asset("farm", PLAIN)
    ok(rig.post(f"{URL}/data", rows=[{"delivery_start": NOON, "forecast_mwh": 10}]))
    rig.tick()
    send_to(receiver.url, rig)
    if cause == "paused":
        ok(rig.post(f"{URL}/pause"))
    rig.clock.now += 15 * MINUTE * (cause == "closed")
    edit = {"paper": {"production": "area"}, "unsent": {"send_offers": False}}.get(cause, {})
    ok(rig.http.patch(URL, json=edit | {"outages": [OUTAGE]}))
    if cause == "unsent":
        override(rig, 0)
    if cause == "failing":
        receiver.status = 503
        send_to(receiver.url, rig)
    assert (f"{iso(NOON)} (10 MWh of 5)" in alerts(rig, "offer_too_high").get("farm", "")) == bool(cause)


def test_a_position_is_too_high_only_while_no_later_order_will_correct_it(open_rig, sqlite_url, receiver):
    rig = open_rig(sqlite_url, history=DAY, has_webhook=True)
    rig.put_asset(base=TRADING, markets=["day_ahead", "ida1"])
    order_in(rig, receiver, "day_ahead", 10)
    rig.clock.now += HOUR
    ok(rig.post("/assets/default/outages", start=AFTERNOON, end=AFTERNOON + HOUR))
    assert alerts(rig, "offer_too_high") == {}
    ok(rig.post("/assets/default/pause"))
    assert f"{iso(AFTERNOON)} (10 MWh of 0)" in alerts(rig, "offer_too_high")["default"]
    ok(rig.post("/assets/default/resume"))
    assert alerts(rig, "offer_too_high") == {}
    rig.clock.now = CYCLES["ida1"] + HOUR
    assert "default" in alerts(rig, "offer_too_high")
    ok(report(rig, trade("back", "continuous", -10, 60)))
    assert alerts(rig, "offer_too_high") == {}


def test_an_active_alert_gains_and_loses_periods(rig):
    rig.put_asset("farm", SENDING)
    override(rig, 20)
    override(rig, 20, NOON + HOUR)
    ok(rig.post(f"{URL}/outages", **OUTAGE))
    assert iso(NOON + HOUR) not in alerts(rig, "offer_too_high")["farm"]
    ok(rig.post(f"{URL}/outages", start=NOON + HOUR, end=NOON + 2 * HOUR))
    override(rig, 5)
    assert f"for {iso(NOON + HOUR)} (20 MWh of 0)." in alerts(rig, "offer_too_high")["farm"]
    assert [each["kind"] for each in rig.get("/alerts", history=True)["items"]].count("offer_too_high") == 1


def test_a_point_of_another_asset_is_refused_unless_that_is_archived(rig):
    rig.put_asset("farm", SENDING | POINT)
    rig.put_asset("twin", SENDING)
    ok(rig.offer(asset="farm", forecast_mwh=5))
    before = rig.dump()
    for method, asset in [("PUT", "new"), ("PUT", "twin"), ("PATCH", "twin")]:
        answer = rig.http.request(method, f"/assets/{asset}", json=SENDING | POINT)
        assert "'farm'" in refused(answer, 409, "metering_points")
    for verb, asset in [("add", "new"), ("change", "twin")]:
        with pytest.raises(ConflictError, match="counted twice"):
            command(rig, "assets", verb, asset, "capacity_mw=5", f"metering_points={point_id(0)}")
    assert rig.dump() == before
    ok(rig.http.delete(URL))
    rig.put_asset("twin", SENDING | POINT)
    assert alerts(rig, "shared_meter_point") == {}
    refused(rig.post(f"{URL}/unarchive"), 409, "metering_points")
    refused(rig.http.patch(URL, json={"archived": False}), 409, "metering_points")
    assert not ok(rig.http.patch(URL, json={"archived": False, "metering_points": []}))["archived"]


def test_of_two_changes_that_race_for_a_point_one_is_refused(open_rig, postgres_url):
    rig, both_changed = open_rig(postgres_url), threading.Barrier(2)

    def claim(asset):
        with rig.service.desk() as work:
            reconfigure(work, work.book(asset), AssetConfig(**SENDING | POINT), Actor("local"))
            with suppress(threading.BrokenBarrierError):
                both_changed.wait(0.5)

    for asset in ("east", "west"):
        rig.put_asset(asset, SENDING)
    with ThreadPoolExecutor(2) as pool:
        faults = {
            type(each.exception()) for each in [pool.submit(claim, asset) for asset in ("east", "west")]
        }
    assert faults == {type(None), ConflictError}


def test_a_pair_in_the_file_loads_with_an_alert_and_can_be_changed(rig):
    declare(rig, farm=SENDING | POINT, twin=SENDING | POINT)
    found = alerts(rig, "shared_meter_point")
    assert f"{point_id(0)} is also that of twin" in found["farm"]
    assert "is also that of farm" in found["twin"]
    rig.put_asset("farm", SENDING, metering_points=[point_id(1), point_id(0)])
    ok(rig.http.patch(URL, json={"metering_points": [point_id(1)]}))
    assert alerts(rig, "shared_meter_point") == {}


def withdraw_after_a_backup(rig, receiver, path, *, is_offered_first=True):
    rig.put_asset("farm", PLAIN)
    rig.put_asset("unsent", PLAIN, send_offers=False)
    ok(rig.post(f"{URL}/data", rows=[{"delivery_start": NOON, "forecast_mwh": 10}]))
    if is_offered_first:
        rig.tick()
        send_to(receiver.url, rig)
    back_up(rig.database, path, START)
    rig.clock.now += MINUTE
    override(rig, 0)
    send_to(receiver.url, rig)
    assert receiver.holds == {("farm", iso(NOON)): 0}
    rig.clock.now += MINUTE


@pytest.mark.parametrize("is_offered_first", [True, False])
def test_a_restore_onto_a_new_machine_names_the_periods_until_their_gate(
    open_rig, database_url, tmp_path, receiver, is_offered_first
):
    lost = open_rig(f"sqlite:///{tmp_path}/lost.db", has_webhook=True)
    withdraw_after_a_backup(lost, receiver, tmp_path / "backup", is_offered_first=is_offered_first)
    rig = open_rig(database_url, has_webhook=True, now=lost.clock.now)
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command")
    rig.tick()
    found = alerts(rig, "restored_offers")
    assert found.keys() == {"farm"}
    assert f"again for {iso(NOON)} to {iso(NOON + HOUR)}," in found["farm"]
    rig.clock.now = NOON - HOUR
    assert alerts(rig, "restored_offers") == {}


def test_a_paused_restore_sends_nothing_and_names_the_lost_overrides(
    open_rig, database_url, tmp_path, receiver, monkeypatch
):
    rig, later = open_rig(database_url, has_webhook=True), NOON + 5 * DAY
    withdraw_after_a_backup(rig, receiver, tmp_path / "backup")
    override(rig, 2, later)
    monkeypatch.setattr("app.cli.audit.wall_clock", rig.clock)
    said = command(rig, "restore", str(tmp_path / "backup"), "--replace", "--paused")
    for words in ("may go out again", f"farm to 0 MWh for {iso(NOON)} is lost", "windbid resume"):
        assert words in said
    rig.tick()
    send_to(receiver.url, rig)
    assert receiver.holds == {("farm", iso(NOON)): 0}
    assert all(iso(start) in alerts(rig, "restored_offers")["farm"] for start in (NOON, later))
    assert rig.post(f"{URL}/outages", start=NOON, end=NOON + HOUR).is_success
    ok(rig.post("/resume"))
    send_to(receiver.url, rig)
    assert {call.data["offer_mwh"] for call in receiver.calls[1:]} == {0}
    verify(rig.database)
    rig.clock.now += 4 * DAY
    assert "farm" in alerts(rig, "restored_offers")
    override(rig, 2, later)
    assert alerts(rig, "restored_offers") == {}
