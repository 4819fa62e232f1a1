"""Alerts on the orders of an asset with `markets`."""

import pytest

from app.audit.backup import back_up, restore
from app.ledger import restores
from app.monitoring.alerts import AlertWatcher
from tests.support.markets import AFTERNOON, CYCLES, TRADING, order_in, report, set_prices, trade
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, ok
from windbid.market.periods import MINUTE, iso

TWO_AUCTIONS = TRADING | {"markets": ["day_ahead", "ida2"]}
AFTER_THE_AUCTION = CYCLES["day_ahead"] + 20 * MINUTE


def opened(open_rig, url):
    rig = open_rig(url, history=DAY, has_webhook=True)
    set_prices(rig)
    return rig


@pytest.fixture
def rig(open_rig, database_url):
    return opened(open_rig, database_url)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    return opened(open_rig, sqlite_url)


def alert(rig, kind, at=None):
    rig.clock.now = at or rig.clock.now
    AlertWatcher(rig.service).check_all()
    return next((each["message"] for each in rig.get("/alerts")["items"] if each["kind"] == kind), "")


def test_a_missed_earlier_gate_is_told_until_an_hour_after_it_is_made_good(rig, receiver):
    rig.put_asset(base=TWO_AUCTIONS)
    assert not alert(rig, "missed_gate")
    assert (
        "No day_ahead order was made before the gate at 2025-11-10T11:00:00Z, for the periods from "
        "2025-11-10T23:00:00Z to 2025-11-11T23:00:00Z."
    ) in alert(rig, "missed_gate", AFTER_THE_AUCTION)
    order_in(rig, receiver, "ida2")
    assert alert(rig, "missed_gate")
    assert not alert(rig, "missed_gate", CYCLES["ida2"] + HOUR)


@pytest.mark.parametrize(
    "excuse", ["ordered", "paused", "all paused", "made later", "listed later", "archived"]
)
def test_a_gate_at_which_no_order_was_due_is_not_missed(quick_rig, receiver, excuse):
    rig = quick_rig
    if excuse != "made later":
        rig.put_asset(base=TWO_AUCTIONS | ({"markets": ["ida2"]} if excuse == "listed later" else {}))
    pause = {"paused": "/assets/default", "all paused": ""}.get(excuse)
    if pause is not None:
        ok(rig.post(f"{pause}/pause", reason="Icing"))
    if excuse in {"ordered", "archived"}:
        ok(rig.post("/assets/default/data", rows=[{"delivery_start": AFTERNOON, "forecast_mwh": 5}]))
    if excuse == "ordered":
        rig.tick()
    if excuse == "archived":
        assert rig.http.delete("/assets/default").is_success
    rig.clock.now = AFTER_THE_AUCTION
    if pause is not None:
        ok(rig.post(f"{pause}/resume"))
    if excuse == "archived":
        ok(rig.post("/assets/default/unarchive"))
    assert rig.http.put("/assets/default", json=TWO_AUCTIONS).is_success
    assert "No day_ahead order" not in alert(rig, "missed_gate")


def test_an_order_without_a_forecast_is_told_until_one_comes(rig):
    rig.market.edit = lambda _: None
    rig.put_asset(base=TWO_AUCTIONS)
    rig.tick()
    assert "The day_ahead order for 2025-11-10T23:00:00Z keeps the position" in alert(rig, "missed_gate")
    hours = [AFTERNOON + number * HOUR for number in range(-15, 9)]
    ok(
        rig.post(
            "/assets/default/data", rows=[{"delivery_start": start, "forecast_mwh": 5} for start in hours]
        )
    )
    rig.tick(rig.clock.now + MINUTE)
    assert not alert(rig, "missed_gate")


def test_an_order_that_lacks_the_day_ahead_price_is_told_unless_the_asset_is_paused(quick_rig, receiver):
    rig = quick_rig
    rig.market.edit = lambda value: None if value.quantity.endswith("_price") else value
    rig.put_asset(base=TWO_AUCTIONS, max_intraday_spread_eur_per_mwh=20)
    order_in(rig, receiver, "day_ahead", 10)
    assert not alert(rig, "order_held_back")
    order_in(rig, receiver, "ida2", 7)
    assert "The day-ahead price is not known" in alert(rig, "order_held_back")
    ok(rig.post("/assets/default/pause", reason="Looking"))
    assert not alert(rig, "order_held_back")


def test_a_restore_names_the_open_auction_and_then_the_order_that_it_holds_back(
    quick_rig, receiver, tmp_path
):
    rig = quick_rig
    rig.put_asset(base=TWO_AUCTIONS)
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    order_in(rig, receiver, "day_ahead", 10)
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command", replace=True)
    assert "again for 2025-11-10T23:00:00Z to 2025-11-11T23:00:00Z," in alert(rig, "restored_offers")
    assert not alert(rig, "missed_gate", AFTER_THE_AUCTION)
    order_in(rig, receiver, "ida2", 7)
    assert "A restore may have wiped out an order in day_ahead" in alert(rig, "order_held_back")
    day = {"delivery_end": AFTERNOON + 9 * HOUR}
    ok(report(rig, trade("day", "day_ahead", 24, 50, AFTERNOON - 15 * HOUR, **day)))
    assert not alert(rig, "order_held_back")


def test_an_undelivered_order_says_what_the_receiver_holds_in_its_market(quick_rig, receiver):
    rig = quick_rig
    rig.put_asset(base=CALLER_DRIVEN, markets=["day_ahead", "ida1"], send_offers=True)
    ok(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=10))
    send_to(receiver.url, rig)
    rig.clock.now += MINUTE
    ok(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=12))
    held = f"For {iso(AFTERNOON)} the receiver holds an order of 10 MWh in day_ahead."
    assert held in alert(rig, "undelivered_offer", rig.clock.now + 58 * MINUTE)
    send_to(receiver.url, rig)
    assert not alert(rig, "undelivered_offer")


def test_numbers_after_a_restore_outrank_every_order(quick_rig, tmp_path):
    rig = quick_rig
    rig.put_asset(base=CALLER_DRIVEN, markets=["day_ahead", "ida1"])
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command", replace=True)
    for forecast_mwh in (1, 2):
        ok(rig.offer(AFTERNOON, market="day_ahead", forecast_mwh=forecast_mwh))
    newest = rig.line(start=AFTERNOON)["orders"][-1]["order_number"]
    with rig.database.read() as connection:
        assert restores.outranking_number(connection, rig.clock.now) > newest
