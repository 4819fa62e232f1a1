"""A strategy from a user's package as an asset's strategy or shadow: working, failing and gone."""

import math
import sys
import threading
from contextlib import closing

import pytest
from sqlalchemy import text

import windbid
from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.models import unchecked_lines
from app.audit.verify import verify
from app.controls.asset_changes import apply_declared
from app.monitoring.alerts import AlertWatcher
from tests.support.rig import CALLER_DRIVEN, HOUR, NOON, ON_PAPER, PENALTIES, ok, refused
from windbid.errors import InvalidInputError
from windbid.history.database import Database

DRIFT = {"name": "drift", "rate": 0.5}


def trade(rig, hour):
    """Offer on a forecast of 40, produce 50, and return the ledger's line."""
    start, rig.clock.now = NOON + hour * HOUR, rig.clock.now + HOUR
    ok(rig.offer(start, forecast_mwh=40))
    ok(rig.settle(start, production_mwh=50, **PENALTIES))
    return rig.line(start=start)


def alerts(rig):
    AlertWatcher(rig.service).check_all()
    return [each["message"] for each in rig.get("/alerts")["items"] if each["kind"] == "strategy_failed"]


def unchecked(rig):
    return unchecked_lines(verify(rig.database))


@pytest.fixture(autouse=True)
def _readable_log(caplog):
    """Keep the error below out of the captured log: pytest's workers cannot pass a lone surrogate on."""
    caplog.set_level("ERROR", "app.learning.plugins.hosted")


def fail():
    raise RuntimeError("no\x00 luck\n\ud800")


def test_it_takes_its_arguments_learns_explains_and_verifies(package, rig):
    assert rig.put_asset(strategy=DRIFT)["strategy"] == DRIFT | {"label": None}
    lines = [trade(rig, hour) for hour in range(3)]
    assert [line["offer_mwh"] for line in lines] == [40, 45, 47.5]
    assert (lines[2]["parts_mwh"], lines[2]["warnings"]) == ({"forecast": 40, "drift": 7.5}, [])
    assert rig.model()["weights"] == {"error_pct": 8.75, "lessons": 3}
    assert alerts(rig) == unchecked(rig) == []


def test_a_reading_corrected_before_its_prices_came_verifies(package, quick_rig):
    quick_rig.put_asset(strategy=DRIFT)
    ok(quick_rig.offer(forecast_mwh=40))
    for production_mwh in (45, 50):
        ok(quick_rig.settle(production_mwh=production_mwh, correction=True), 202)
    assert ok(quick_rig.settle(**PENALTIES))["corrections"] == 1
    assert unchecked(quick_rig) == []


def test_the_service_offers_what_a_backtest_does(package, quick_rig, tmp_path):
    quick_rig.put_asset(strategy=DRIFT)
    rows = "".join(f"{(NOON + hour * HOUR).isoformat()},50,40,10,4\n" for hour in range(4))
    (tmp_path / "t.csv").write_text(
        f"time,production_mwh,forecast_mwh,surplus_penalty,shortfall_penalty\n{rows}"
    )
    options = {"capacity_mw": 100, "lag": 1, "strategies": ["drift"], "settings": {"drift.rate": 0.5}}
    played = windbid.backtest(tmp_path / "t.csv", **options).columns()
    offers_mwh = played["offer_mwh"][played["strategy"] == "drift"]
    assert [trade(quick_rig, hour)["offer_mwh"] for hour in range(4)] == pytest.approx(offers_mwh)


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [
        ({"name": "drfit"}, "choose from broken, drift, forecast"),
        ({"name": "this"}, "No installed package"),
        ({"name": "acme_bids.Drift"}, "No installed package"),
        ({"name": "acme_bids:Drift"}, "A-Z"),
        ({"name": ["drift"]}, "string"),
        ({"name": "drift", "rat": 1}, "unexpected keyword argument 'rat'"),
        ({"name": "drift", "rate": "high"}, "ValueError"),
        ({"name": "unsound"}, "not a subclass of windbid.Strategy"),
        ({"name": "broken"}, "ModuleNotFoundError"),
    ],
    ids=str,
)
def test_only_a_registered_strategy_that_can_be_made_is_accepted(package, quick_rig, strategy, cause):
    before = quick_rig.put_asset()
    for asset, fields in [("new", {"strategy": strategy}), ("default", {"shadows": [strategy]})]:
        assert cause in refused(quick_rig.http.put(f"/assets/{asset}", json=CALLER_DRIVEN | fields), 422)
    assert [each["shadows"] for each in quick_rig.get("/assets")["items"]] == [before["shadows"]]
    assert "this" not in sys.modules


def test_a_misspelt_strategy_in_the_configuration_file_is_refused_at_the_start(open_rig, sqlite_url):
    rig = open_rig(
        sqlite_url, config={"assets": {"farm": {"capacity_mw": 9, "strategy": {"name": "quantil"}}}}
    )
    with pytest.raises(InvalidInputError, match=r"\[assets.farm\] strategy: .*'quantil'.*quantile"):
        apply_declared(rig.service, only_if_empty=False)


@pytest.mark.parametrize(
    ("method", "fault", "cause"),
    [
        ("offer_pct", fail, "offer_pct raised RuntimeError: no? luck ?"),
        ("offer_pct", sys.exit, "SystemExit"),
        ("offer_pct", lambda: math.nan, "returned nan"),
        ("offer_pct", lambda: None, "returned None"),
        ("offer_pct", lambda: "45", "returned '45'"),
        ("offer_pct", lambda: 100.1, "not from 0 to 100"),
        ("restore", fail, "restore raised"),
    ],
)
def test_after_a_failed_offer_it_offers_the_forecast_and_warns(package, quick_rig, method, fault, cause):
    quick_rig.put_asset(strategy=DRIFT)
    trade(quick_rig, 0)
    package.faults[method] = fault
    line = trade(quick_rig, 1)
    assert (line["status"], line["offer_mwh"], line["parts_mwh"]) == ("offered", 40, {"forecast": 40})
    assert cause in line["warnings"][0]
    assert cause in alerts(quick_rig)[0]
    package.faults.clear()
    assert trade(quick_rig, 2)["offer_mwh"] > 40
    assert alerts(quick_rig) == unchecked(quick_rig) == []


@pytest.mark.parametrize(
    ("method", "fault", "cause"),
    [
        ("learn", fail, "learn raised"),
        ("state", lambda: {"error_pct": math.inf}, "JSON cannot hold (inf)"),
        ("state", lambda: {"seen": {1}}, "JSON cannot hold (a set)"),
        ("state", lambda: {"by_hour": {1: 2.0}}, "JSON cannot hold"),
        ("state", lambda: [1], "not a dict"),
        ("state", lambda: {"all": "x" * 2**20}, "more than 1 MiB"),
        ("weights", lambda: {"a": math.nan}, "weights returned nan"),
    ],
)
def test_after_a_failed_lesson_the_period_is_settled_and_the_state_is_as_before(
    package, quick_rig, method, fault, cause
):
    quick_rig.put_asset(strategy=DRIFT, shadows=[{"name": "olnv"}])
    trade(quick_rig, 0)
    before, package.faults[method] = quick_rig.model(), fault
    line, after = trade(quick_rig, 1), quick_rig.model()
    assert (line["deviation_cost_eur"], after["weights"]) == (50, before["weights"])
    assert after["shadow_weights"] != before["shadow_weights"]
    assert cause in line["warnings"][0]
    assert cause in alerts(quick_rig)[0]
    package.faults.clear()
    assert trade(quick_rig, 2)["offer_mwh"] == 45
    assert alerts(quick_rig) == unchecked(quick_rig) == []


@pytest.mark.parametrize("fault", [fail, lambda: {"a": math.nan}, lambda: {1: 45}, lambda: {"a": 7}])
def test_a_failed_explanation_leaves_the_offer_standing(package, quick_rig, fault):
    quick_rig.put_asset(strategy=DRIFT)
    trade(quick_rig, 0)
    package.faults["explain_pct"] = fault
    line = trade(quick_rig, 1)
    assert (line["offer_mwh"], line["parts_mwh"]) == (45, {"strategy": 45})
    assert "gave no explanation" in line["warnings"][0]
    assert len(alerts(quick_rig)) == 1
    package.faults.clear()
    assert unchecked(quick_rig) == []


def test_a_strategy_that_hangs_is_given_up_on_once(package, quick_rig, monkeypatch):
    quick_rig.put_asset(strategy=DRIFT)
    calls, released = [], threading.Event()
    package.faults["offer_pct"] = lambda: calls.append(1) or released.wait(60)
    monkeypatch.setattr("windbid.strategies.plugins.calls.LIMIT_S", 0.5)
    monkeypatch.setattr("windbid.strategies.plugins.calls._overruns", {})
    try:
        lines = [trade(quick_rig, hour) for hour in range(2)]
    finally:
        released.set()
    assert ([line["offer_mwh"] for line in lines], calls) == ([40, 40], [1])
    assert "offer_pct took more than 0.5 s" in lines[0]["warnings"][0]


def test_a_failing_shadow_costs_the_cycle_nothing(package, rig):
    rig.put_asset("alone", ON_PAPER)
    rig.put_asset("shadowed", ON_PAPER, shadows=[DRIFT])
    package.faults.update(offer_pct=fail, learn=fail)
    rig.tick()
    rig.run(4)
    alone, shadowed = (
        [(line["offer_mwh"], line["revenue_eur"]) for line in rig.ledger(asset)]
        for asset in ("alone", "shadowed")
    )
    assert (shadowed, alone[0][1] is None) == (alone, False)
    (message,) = alerts(rig)
    assert "offers the forecast" in message
    assert "missed a lesson" in message
    assert unchecked(rig) == []


def test_with_its_package_gone_the_asset_trades_on_and_the_state_waits(package, database_url, open_rig):
    config = {"assets": {"default": {"capacity_mw": 100, "gate_minutes": False, "settlement": "two_price"}}}
    config["assets"]["default"]["strategy"] = DRIFT
    rig = open_rig(database_url, config=config)
    apply_declared(rig.service, only_if_empty=False)
    made_at = rig.clock.now
    assert [trade(rig, hour)["offer_mwh"] for hour in range(2)] == [40, 45]

    package.remove()
    config["assets"]["default"]["lot_mw"] = 0.5
    rig = open_rig(database_url, config=config, now=rig.clock.now)
    apply_declared(rig.service, only_if_empty=False)
    line = trade(rig, 2)
    ok(rig.post("/assets/default/model/restore", at=made_at, reason="a test"))
    assert (line["offer_mwh"], line["deviation_cost_eur"]) == (40, 100)
    assert [line["warnings"][0]] == alerts(rig)
    assert "no installed package registers it" in line["warnings"][0]
    for route in ("/status", "/assets", "/assets/default/charts", "/assets/default/scoreboard"):
        rig.get(route)
    (said,) = unchecked(rig)
    assert "the strategy drift of default: no installed package registers it" in said
    assert "offers: 2" in said

    package.install()
    assert trade(rig, 3)["offer_mwh"] == 47.5
    assert alerts(rig) == unchecked(rig) == []


def test_a_warm_up_leaves_alone_the_state_that_waits_for_a_package(package, quick_rig):
    quick_rig.put_asset("farm", ON_PAPER, strategy=DRIFT)
    quick_rig.tick()
    warmed = quick_rig.model("farm")["weights"]
    package.remove()
    with quick_rig.service.desk() as work:
        work.book("farm").change(cold=["drift"])
    quick_rig.run(1)
    assert quick_rig.model("farm")["weights"] == warmed
    assert warmed["lessons"] > 24
    package.install()
    assert unchecked(quick_rig) == []


def test_what_another_version_of_the_package_did_is_not_called_a_difference(package, quick_rig):
    quick_rig.put_asset(strategy=DRIFT)
    trade(quick_rig, 0)
    trade(quick_rig, 1)
    package.install("2.0")
    package.faults.update(offer_pct=lambda: 12.0, explain_pct=lambda: {"all": 12.0})
    assert trade(quick_rig, 2)["offer_mwh"] == 12
    (said,) = unchecked(quick_rig)
    assert "it ran with acme-bids 1.0, and acme-bids 2.0 is installed" in said


def test_a_new_version_of_the_package_learns_every_lesson_again_for_a_restored_model(package, quick_rig):
    quick_rig.put_asset(strategy=DRIFT)
    trade(quick_rig, 0)
    trade(quick_rig, 1)
    then = quick_rig.clock.now
    package.install("2.0")
    trade(quick_rig, 2)
    ok(quick_rig.post("/assets/default/model/restore", at=then, reason="a test"))
    assert quick_rig.model()["weights"] == {"error_pct": 7.5, "lessons": 2}
    assert "acme-bids 1.0" in unchecked(quick_rig)[0]


def test_a_promoted_shadow_keeps_its_state_also_through_a_backup(package, rig, open_rig, tmp_path):
    rig.put_asset(shadows=[DRIFT | {"label": "fast"}])
    trade(rig, 0)
    ok(rig.post("/assets/default/promote", strategy="fast"))
    ok(rig.http.patch("/assets/default", json={"strategy": {"rate": 1}}))
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    with closing(Database(f"sqlite:///{tmp_path}/restored.db")) as database:
        restore(database, tmp_path / "backup", rig.clock.now, "a test")
    restored = open_rig(f"sqlite:///{tmp_path}/restored.db", now=rig.clock.now)
    assert [trade(restored, hour)["offer_mwh"] for hour in (1, 2)] == [45, 50]
    assert unchecked(restored) == []


def test_a_restored_model_goes_back_past_a_missed_lesson(package, quick_rig):
    quick_rig.put_asset(strategy=DRIFT)
    package.faults["learn"] = fail
    trade(quick_rig, 0)
    package.faults.clear()
    trade(quick_rig, 1)
    then = quick_rig.clock.now
    trade(quick_rig, 2)
    ok(quick_rig.post("/assets/default/model/restore", at=then, reason="a test"))
    assert quick_rig.model()["weights"] == {"error_pct": 5, "lessons": 1}
    assert unchecked(quick_rig) == []


@pytest.mark.parametrize(
    ("tampering", "is_installed"),
    [
        ("UPDATE assets SET model = replace(model, '7.5', '7.6')", True),
        ("UPDATE periods SET basis = replace(basis, '\"offer_pct\":45.0', '\"offer_pct\":46.0')", True),
        ("UPDATE periods SET basis = replace(basis, '\"offer_pct\":45.0', '\"offer_pct\":46.0')", False),
        ("UPDATE periods SET basis = replace(basis, '\"drift\":5.0', '\"drift\":6.0')", True),
    ],
)
def test_verify_still_finds_a_changed_record(package, quick_rig, tampering, is_installed):
    quick_rig.put_asset(strategy=DRIFT)
    trade(quick_rig, 0)
    trade(quick_rig, 1)
    with quick_rig.database.write() as connection:
        connection.execute(text(tampering.replace(":", r"\:")))
    if not is_installed:
        package.remove()
    with pytest.raises(DifferenceError):
        verify(quick_rig.database)
