import pytest

from tests.support.rig import HOUR, NOON, ON_PAPER, START, ok, refused
from windbid.market.periods import MINUTE, iso

OVERRIDE = f"/assets/farm/offers/{iso(NOON)}/override"


@pytest.mark.parametrize("scope", ["", "/assets/farm"])
def test_a_pause_outlasts_a_restart_and_sells_nothing_but_goes_on_learning(rig, open_rig, scope):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    ok(rig.post(f"{scope}/pause", reason="Storm"))
    rig = open_rig(rig.url)
    rig.run(hours=5)
    refused(rig.offer(NOON + 9 * HOUR, asset="farm"), 409, "asset")
    lines = rig.ledger("farm")
    assert [(line["status"], line["offer_mwh"]) for line in lines[1:]] == [("paused", 0)] * 5
    assert [line["learned"] for line in lines[:3]] == [True] * 3
    assert rig.get("/status")["activity"] == "paused"
    ok(rig.post(f"{scope}/resume"))
    assert [line["status"] for line in rig.ledger("farm")[-2:]] == ["paused", "offered"]
    assert [(a["kind"], a["reason"]) for a in rig.get("/actions", limit=2)["items"]] == [
        ("resume", None),
        ("pause", "Storm"),
    ]


def test_lifting_the_general_pause_leaves_an_assets_own(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    for path in ("/assets/farm/pause", "/pause", "/resume"):
        ok(quick_rig.post(path))
    quick_rig.tick()
    assert quick_rig.line("farm")["status"] == "paused"


def test_an_override_holds_against_the_scheduler_until_it_is_lifted(rig):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    strategy_mwh = rig.line("farm")["offer_mwh"]
    assert ok(rig.post(OVERRIDE, offer_mwh=0, reason="Icing"))["origin"] == "override"
    rig.put_asset("farm", ON_PAPER, daily_loss_limit_eur=1000)
    rig.tick(START + MINUTE)
    refused(rig.offer(asset="farm", forecast_mwh=5), 409)
    assert rig.line("farm")["offer_mwh"] == 0
    assert ok(rig.post(OVERRIDE, offer_mwh=None, reason="Thawed"))["offer_mwh"] == strategy_mwh
    assert [a["details"]["to_mwh"] for a in rig.get("/actions")["items"] if a["kind"] == "override"] == [
        None,
        0,
    ]


def test_an_override_must_be_deliverable_reasoned_and_in_time(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER, lot_mw=0.1)
    refused(quick_rig.post(OVERRIDE, offer_mwh=101, reason="x"), 422, "offer_mwh")
    refused(quick_rig.post(OVERRIDE, offer_mwh=1.25, reason="x"), 422, "offer_mwh")
    refused(quick_rig.post(OVERRIDE, offer_mwh=1), 422, "reason")
    assert ok(quick_rig.post(OVERRIDE, offer_mwh=1.2, reason="No data yet"))["status"] == "offered"
    quick_rig.clock.now = NOON - HOUR
    refused(quick_rig.post(OVERRIDE, offer_mwh=2, reason="x"), 409)
    quick_rig.tick(NOON + 2 * HOUR)
    assert quick_rig.line("farm")["revenue_eur"] is not None


def test_periods_marked_as_curtailed_are_settled_but_not_learned_from(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    assert ok(quick_rig.post("/assets/farm/curtail", start=NOON, end=NOON + HOUR))["delivery_starts"] == [
        iso(NOON)
    ]
    quick_rig.run(hours=4)
    assert [(line["revenue_eur"] is not None, line["learned"]) for line in quick_rig.ledger("farm")[:2]] == [
        (True, False),
        (True, True),
    ]


def test_restoring_brings_back_the_model_of_that_time_and_keeps_the_ledger(rig):
    rig.put_asset("farm", ON_PAPER, shadows=[{"name": "quantile"}])
    rig.tick()
    rig.run(hours=5)
    then, model = rig.clock.now, rig.model("farm")
    rig.run(hours=4)
    closed, version = rig.ledger("farm")[:-1], rig.model("farm")["model_version"]
    refused(rig.post("/assets/farm/model/restore", at=START - HOUR, reason="x"), 422, "at")
    restored = ok(rig.post("/assets/farm/model/restore", at=then + MINUTE, reason="A spike"))
    assert restored == model | {"model_version": version}
    assert rig.ledger("farm")[:-1] == closed


@pytest.mark.parametrize("scope", ["", "/assets/farm"])
def test_after_downtime_a_period_is_paused_or_missed_as_things_stood_at_its_gate(rig, scope):
    for asset in ("farm", "other"):
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    for hours, path in ((1, "/assets/other/pause"), (2, f"{scope}/pause"), (4, f"{scope}/resume")):
        rig.clock.now = START + hours * HOUR
        ok(rig.post(path))
    rig.clock.now += HOUR
    ok(rig.post(f"{scope}/pause"))
    rig.tick()
    statuses = [line["status"] for line in rig.ledger("farm")]
    assert statuses == ["offered", "missed", "paused", "paused", "missed", "paused"]
