import pytest

from app.audit.verify import verify
from app.controls.asset_changes import apply_declared
from app.cycle.warm_up import WarmUps
from app.monitoring.alerts import AlertWatcher
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, NOON, ON_PAPER, START, ok, refused
from windbid.market.periods import MINUTE, iso

URL = "/assets/default"


def ids(rig, path="/assets", **query):
    found = rig.get(path, **query)
    return [asset["id"] for asset in found.get("items", found.get("assets"))]


def alerts(rig):
    AlertWatcher(rig.service).check_all()
    return [alert["kind"] for alert in rig.get("/alerts")["items"] if alert["asset"]]


def test_an_asset_without_history_is_gone_but_for_the_action_record(rig):
    before = rig.dump(without={"actions"})
    rig.put_asset(base=METERED)
    ok(rig.post(f"{URL}/outages", start=NOON, end=NOON + HOUR))
    assert ok(rig.http.delete(URL, params={"dry_run": True}))["outcome"] == "deleted"
    refused(rig.http.delete(URL, headers={"If-Match": '"old"'}), 412)
    assert ok(rig.http.delete(URL, params={"reason": "Mistyped"})) == {
        "asset": "default",
        "outcome": "deleted",
    }
    for method in ("GET", "DELETE"):
        refused(rig.http.request(method, URL), 404)
    assert rig.dump(without={"actions"}) == before
    action = rig.get("/actions")["items"][0]
    assert (action["kind"], action["reason"]) == ("delete", "Mistyped")


def test_a_new_asset_of_the_same_name_inherits_no_pause(quick_rig):
    quick_rig.put_asset()
    ok(quick_rig.post(f"{URL}/pause"))
    ok(quick_rig.http.delete(URL))
    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.tick()
    quick_rig.tick(START + 2 * HOUR)
    assert [line["status"] for line in quick_rig.ledger()] == ["offered", "missed", "offered"]
    verify(quick_rig.database)


def test_an_upload_is_history_too(quick_rig):
    quick_rig.put_asset()
    ok(quick_rig.post(f"{URL}/data", rows=[{"delivery_start": NOON, "forecast_mwh": 4}]))
    assert ok(quick_rig.http.delete(URL))["outcome"] == "archived"


def test_an_archived_asset_settles_its_open_periods_books_no_more_and_can_come_back(rig):
    config = rig.put_asset(base=ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)
    assert alerts(rig) == ["missed_gate"]
    for _ in range(2):
        assert ok(rig.http.delete(URL))["outcome"] == "archived"
    assert (ids(rig), ids(rig, "/status"), ids(rig, archived=True), alerts(rig)) == ([], [], ["default"], [])
    assert 'windbid_assets{state="autonomous"} 0' in rig.http.get("/metrics").text
    rig.run(2)
    rig.tick(START + DAY)
    assert [line["revenue_eur"] is not None for line in rig.ledger()] == [True] * 3
    assert (rig.get("/statement")["paper_total"]["periods"], rig.get("/status")["activity"]) == (
        3,
        "on_request",
    )
    verify(rig.database)

    assert ok(rig.post(f"{URL}/unarchive")) == config
    rig.tick()
    new = [(line["delivery_start"], line["status"]) for line in rig.ledger()[3:]]
    assert (new, ids(rig), alerts(rig)) == ([(iso(NOON + DAY), "offered")], ["default"], [])
    assert [action["kind"] for action in rig.get("/actions")["items"]] == ["unarchive", "archive", "create"]
    verify(rig.database)


def test_an_archived_asset_takes_outcomes_but_no_offer_and_no_change(quick_rig):
    config = quick_rig.put_asset()
    ok(quick_rig.offer(forecast_mwh=5))
    ok(quick_rig.http.delete(URL))
    for answer in (
        quick_rig.offer(NOON + HOUR, forecast_mwh=5),
        quick_rig.post(f"{URL}/offers/{iso(NOON)}/override", offer_mwh=1, reason="Ice"),
        quick_rig.post(f"{URL}/outages", start=NOON, end=NOON + HOUR),
        quick_rig.post(f"{URL}/model/restore", at=START, reason="Undo"),
        quick_rig.http.put(URL, json=CALLER_DRIVEN),
        quick_rig.http.patch(URL, json={"lot_mw": 1}),
    ):
        assert "is archived" in refused(answer, 409)
    ok(quick_rig.settle(production_mwh=5, forward_price=50, imbalance_price=20))
    assert quick_rig.get(URL) == config | {"archived": True}
    assert ok(quick_rig.http.patch(URL, json={"archived": False})) == config


@pytest.mark.parametrize("comes_back", [False, True])
def test_an_offer_that_was_still_to_be_sent_is_not(open_rig, database_url, receiver, comes_back):
    rig = open_rig(database_url, has_webhook=True)
    rig.put_asset(base=METERED)
    rig.tick()
    ok(rig.http.delete(URL))
    rig.clock.now += MINUTE
    if comes_back:
        ok(rig.post(f"{URL}/unarchive"))
    send_to(receiver.url, rig)
    assert alerts(rig) == []
    rig.clock.now = NOON + HOUR
    ok(rig.settle(production_mwh=7, forward_price=50, imbalance_price=20))
    line = rig.line()
    assert line["offer_mwh"] > 0
    assert (len(receiver.calls), line["sold_mwh"]) == ((1, line["offer_mwh"]) if comes_back else (0, 0))
    verify(rig.database)


@pytest.mark.parametrize("only_if_empty", [False, True])
def test_the_configuration_file_brings_none_back(open_rig, sqlite_url, only_if_empty):
    def start(**tables):
        rig = open_rig(sqlite_url, config={"assets": tables})
        apply_declared(rig.service, only_if_empty=only_if_empty)
        return rig

    ok(start(mistyped=CALLER_DRIVEN).http.delete("/assets/mistyped"))
    rig = start(mistyped=CALLER_DRIVEN)
    assert ids(rig) == []
    rig.put_asset()
    ok(rig.offer(forecast_mwh=5))
    ok(rig.http.delete(URL))
    changed = CALLER_DRIVEN | {"capacity_mw": 7}
    rig = start(mistyped=changed, default=changed)
    assert (ids(rig), rig.get(URL)["capacity_mw"]) == ([] if only_if_empty else ["mistyped"], 100)


def test_a_warm_up_does_not_pass_to_a_new_asset_of_the_same_name(quick_rig, monkeypatch):
    compute = WarmUps.compute

    def replaced_meanwhile(self, asset):
        monkeypatch.undo()
        warmed = compute(self, asset)
        ok(quick_rig.http.delete(URL))
        quick_rig.put_asset(base=ON_PAPER, area="DK2")
        return warmed

    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.put_asset("alike", ON_PAPER, area="DK2")
    monkeypatch.setattr(
        WarmUps,
        "compute",
        lambda self, asset: (replaced_meanwhile if asset.id == "default" else compute)(self, asset),
    )
    quick_rig.tick()
    assert quick_rig.model()["weights"] == quick_rig.model("alike")["weights"]


def test_an_asset_whose_receiver_was_told_to_stop_is_archived_and_takes_that_back(
    open_rig, sqlite_url, receiver
):
    rig = open_rig(sqlite_url, has_webhook=True)
    rig.put_asset("other", ON_PAPER)
    rig.tick(START + 5 * HOUR)  # reads the prices, when the auction has closed
    rig.put_asset(base=METERED, gate="day_ahead", price_floor_eur_per_mwh=1000)
    send_to(receiver.url, rig)
    assert (rig.ledger(), {call.data["action"] for call in receiver.calls}) == ([], {"stop"})
    assert ok(rig.http.delete(URL))["outcome"] == "archived"
    send_to(receiver.url, rig)
    assert set({call.data["start"]: call.data["action"] for call in receiver.calls}.values()) == {"run"}


def test_the_months_metrics_keep_an_archived_assets_money(quick_rig):
    quick_rig.put_asset(strategy={"name": "forecast"})
    ok(quick_rig.offer(forecast_mwh=6))
    ok(quick_rig.settle(production_mwh=7, forward_price=50, imbalance_price=20))
    ok(quick_rig.http.delete(URL))
    assert 'windbid_month_revenue_eur{paper="false"} 320.0' in quick_rig.http.get("/metrics").text
