import pytest

from app.assets import asset_rows
from app.cli.service_output import print_assets, print_status
from app.controls.actor import Actor
from app.controls.keys import issue
from app.monitoring.status import status
from tests.support.markets import AFTERNOON, ALL_MARKETS, forecast
from tests.support.rig import HOUR, METERED, ON_PAPER, SENDING, START, ok
from windbid.market.periods import MINUTE


def gates(rig, *names):
    return [tuple(gate[name] for name in names) for gate in rig.get("/gates")["items"]]


def test_assets_that_share_a_gate_share_a_line_and_paper_stays_apart(rig):
    for asset in ("a", "b", "held"):
        rig.put_asset(asset, METERED)
    rig.put_asset("paper", ON_PAPER)
    rig.put_asset("asked", METERED, autonomous=False, gate_minutes=15)
    rig.put_asset("without-a-gate")
    rig.tick()
    rig.put_asset("new", METERED)
    ok(rig.post("/assets/held/pause"))

    assert gates(rig, "closes_at", "paper", "first_assets", "paused", "offered") == [
        ("2025-11-10T11:00:00Z", False, ["held", "new", "a", "b"], 1, 2),
        ("2025-11-10T11:00:00Z", True, ["paper"], 0, 1),
        ("2025-11-10T11:45:00Z", False, ["asked"], 0, 0),
    ]
    offered_mwh = sum(rig.line(asset)["offer_mwh"] for asset in "ab")
    assert gates(rig, "offer_mwh", "offers_due_at")[0] == (pytest.approx(offered_mwh), None)
    rig.clock.now += 20 * MINUTE
    assert gates(rig, "offers_due_at") == [(None,), ("2025-11-10T11:50:00Z",), ("2025-11-10T11:50:00Z",)]
    ok(rig.post("/pause"))
    assert gates(rig, "paused") == gates(rig, "assets")


def test_an_auction_sums_its_whole_day_and_a_key_sees_only_its_own(quick_rig, open_rig):
    rig = quick_rig
    rig.put_asset("theirs", METERED)
    rig.put_asset("ours", METERED, gate="day_ahead", max_deviation_pct=0)
    rows = [
        {"delivery_start": START + 10 * MINUTE + hours * HOUR, "forecast_mwh": 5.0} for hours in range(48)
    ]
    ok(rig.post("/assets/ours/data", rows=rows))
    rig.tick()
    with rig.service.desk() as work:
        key = issue(work, "owner", ["ours"], Actor("command"), can_write=False)
    owner = open_rig(rig.url)
    owner.http.headers["Authorization"] = f"Bearer {key}"

    assert gates(owner, "gate", "first_assets", "delivery_start", "delivery_end", "offer_mwh") == [
        ("day_ahead", ["ours"], "2025-11-10T23:00:00Z", "2025-11-11T23:00:00Z", pytest.approx(24 * 5))
    ]


def test_a_gate_that_a_former_rule_has_closed_is_not_shown_as_open(quick_rig):
    rig = quick_rig
    rig.put_asset("farm", METERED, gate_minutes=240)
    rig.tick()
    rig.put_asset("farm", METERED, gate_minutes=60)
    (status,) = rig.get("/status")["assets"]
    assert gates(rig, "closes_at") == [(status["next_gate"],)] == [("2025-11-10T14:00:00Z",)]


def test_each_market_has_its_gate_and_the_position_is_held_against_the_newest_forecast(rig, capsys):
    rig.put_asset(base=SENDING, markets=ALL_MARKETS, send_offers=False, strategy={"name": "forecast"})
    forecast(rig, 12)
    for request in ({"forecast_mwh": 9}, {}):  # the second order replaces the first
        ok(rig.offer(AFTERNOON, market="day_ahead", **request))
    forecast(rig, 7)

    assert gates(rig, "market", "gate", "closes_at", "delivery_start", "offered", "offer_mwh") == [
        ("day_ahead", "day_ahead", "2025-11-10T11:00:00Z", "2025-11-10T23:00:00Z", 1, pytest.approx(12)),
        ("continuous", "rolling", "2025-11-10T11:00:00Z", "2025-11-10T12:00:00Z", 0, 0),
        ("ida1", "rolling", "2025-11-10T14:00:00Z", "2025-11-10T23:00:00Z", 0, 0),
        ("ida2", "rolling", "2025-11-10T21:00:00Z", "2025-11-10T23:00:00Z", 0, 0),
        ("ida3", "rolling", "2025-11-11T09:00:00Z", "2025-11-11T11:00:00Z", 0, 0),
    ]
    (asset,) = rig.get("/status")["assets"]
    assert (asset["next_market"], asset["open_from"]) == ("day_ahead", "2025-11-10T12:00:00Z")
    assert [asset["position"][name] for name in ("position_mwh", "forecast_mwh")] == pytest.approx([12, 7])
    print_status(status(rig.service))
    with rig.database.read() as connection:
        print_assets([asset_rows.get(connection, "default")])
    printed = capsys.readouterr().out
    assert [
        text for text in ("+12.00", "position 12.00", "forecast 7.00", "ida3") if text not in printed
    ] == []
