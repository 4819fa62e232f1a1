"""Open offers and the ledger after changes, pauses, stalls and slow catch-ups."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from sqlalchemy import text

from app.audit.verify import verify
from app.cycle import asset_steps, runner, warm_up
from app.delivery import outbox
from tests.support.processes import wait_until
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, PENALTIES, START, ok
from windbid.history import coordination
from windbid.market.periods import MINUTE, iso


def test_a_change_made_while_paused_reaches_the_open_offer_on_resuming(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    ok(quick_rig.post("/pause"))
    quick_rig.put_asset("farm", ON_PAPER, outages=[{"start": NOON, "end": NOON + HOUR}])
    ok(quick_rig.post("/resume"))
    assert quick_rig.line("farm")["offer_mwh"] == 0


def test_an_override_lifted_early_is_offered_anew_when_its_gate_comes_in_reach(quick_rig):
    later = NOON + 2 * DAY
    for asset in ("farm", "twin"):
        quick_rig.put_asset(asset, ON_PAPER)
    quick_rig.tick()
    for offer_mwh in (1, None):
        ok(quick_rig.post(f"/assets/farm/offers/{iso(later)}/override", offer_mwh=offer_mwh, reason="x"))
    quick_rig.tick(START + 2 * DAY)
    assert quick_rig.line("farm", later)["forecast_mwh"] == quick_rig.line("twin", later)["forecast_mwh"]


def test_turning_sending_on_sends_the_open_offer(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, has_webhook=True)
    rig.put_asset("farm", METERED, send_offers=False)
    rig.tick()
    rig.put_asset("farm", METERED)
    assert rig.line("farm")["delivery"]["state"] == "pending"


def test_after_leaving_the_day_ahead_gate_missed_periods_are_booked(quick_rig):
    quick_rig.put_asset("farm", METERED, gate="day_ahead")
    quick_rig.tick()
    quick_rig.put_asset("farm", METERED)
    quick_rig.tick(START + 2 * DAY)
    statuses = {line["delivery_start"]: line["status"] for line in quick_rig.ledger("farm")}
    assert min(statuses) == iso(NOON + 11 * HOUR)  # today's auction closed before the asset was made
    assert statuses[iso(NOON + 2 * DAY - 2 * HOUR)] == "missed"


def test_a_feed_that_stalls_for_a_week_loses_no_settlement(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.market.edit = lambda v: None if v.quantity == "imbalance_price" and v.start >= NOON else v
    for days in (0, 3, 4, 7):
        quick_rig.tick(START + days * DAY)
    quick_rig.market.edit = lambda value: value
    quick_rig.run(hours=1)
    assert all(line["learned"] for line in quick_rig.ledger("farm")[:-3])


def test_a_gate_that_closes_during_a_catch_up_is_not_offered_for(quick_rig, monkeypatch):
    for asset in "ab":
        quick_rig.put_asset(asset, ON_PAPER)
    book_closed_periods = asset_steps.book_closed_periods

    def slowly(*arguments):
        book_closed_periods(*arguments)
        quick_rig.clock.now += 6 * MINUTE

    monkeypatch.setattr(asset_steps, "book_closed_periods", slowly)
    monkeypatch.setattr(runner, "BATCH_S", 0)
    quick_rig.tick()
    quick_rig.tick()
    assert [quick_rig.line(asset)["status"] for asset in "ab"] == ["offered", "missed"]


def test_a_warm_up_on_its_own_history_leaves_out_an_outage(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=12 * DAY)
    rig.put_asset("farm", METERED, outages=[{"start": NOON - 3 * DAY, "end": NOON - 2 * DAY}])
    rows = [{"delivery_start": NOON - DAY - hour * HOUR, "production_mwh": 5} for hour in range(240)]
    ok(rig.post("/assets/farm/data", rows=rows))
    rig.tick()
    assert rig.model("farm")["model_version"] == 240 - 24


def test_an_offer_is_not_left_uncommitted_while_another_asset_catches_up(quick_rig, monkeypatch):
    for asset in "ab":
        quick_rig.put_asset(asset, ON_PAPER)
    book_closed_periods = asset_steps.book_closed_periods

    def past_the_gate_for_b(desk, book, gate):
        book_closed_periods(desk, book, gate)
        if book.asset.id == "b":
            quick_rig.clock.now = NOON - HOUR

    monkeypatch.setattr(asset_steps, "book_closed_periods", past_the_gate_for_b)
    monkeypatch.setattr(runner, "BATCH_S", math.inf)
    quick_rig.tick()
    quick_rig.tick()
    assert [quick_rig.line(asset)["status"] for asset in "ab"] == ["missed", "missed"]


def test_a_general_resume_replaces_a_held_offer_in_the_transaction_that_frees_it(open_rig, database_url):
    rig, freed_mwh = open_rig(database_url, has_webhook=True), set()
    rig.put_asset("farm", METERED)
    rig.tick()
    ok(rig.post("/pause"))
    rig.put_asset("farm", METERED, outages=[{"start": NOON, "end": NOON + HOUR}])
    work = rig.service.desk

    @contextmanager
    def desk_and_then_a_sender():
        with work() as opened:
            yield opened
        with rig.database.write() as connection:
            claimed = outbox.claim(connection, "offer", START, START, 10, START)
        freed_mwh.update(json.loads(message.body)["data"]["offer_mwh"] for message in claimed)

    rig.service.desk = desk_and_then_a_sender
    ok(rig.post("/resume"))
    assert freed_mwh == {0}


def test_a_paused_period_is_learned_from_a_forecast_that_came_between_its_cycle_and_its_gate(quick_rig):
    tomorrow = NOON + DAY
    quick_rig.put_asset("farm", METERED, gate="day_ahead")
    ok(quick_rig.post("/pause"))
    quick_rig.tick()
    ok(quick_rig.post("/assets/farm/data", rows=[{"delivery_start": tomorrow, "forecast_mwh": 5}]))
    quick_rig.tick(tomorrow + 2 * HOUR)
    settled = ok(quick_rig.settle(tomorrow, asset="farm", production_mwh=4))
    assert (settled["offer_mwh"], settled["learned"]) == (0, True)


def test_a_new_strategys_open_offer_is_made_again_once_it_is_warm(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    for asset in ("farm", "twin"):
        quick_rig.put_asset(asset, ON_PAPER, strategy={"name": "mean"})
    cold_mwh = quick_rig.line("farm")["offer_mwh"]
    quick_rig.tick()
    assert cold_mwh != quick_rig.line("farm")["offer_mwh"] == quick_rig.line("twin")["offer_mwh"]


def test_a_period_with_an_outcome_is_never_offered_again(quick_rig):
    quick_rig.put_asset("farm", METERED)
    quick_rig.tick()
    quick_rig.put_asset("farm", capacity_mw=20)
    ok(quick_rig.settle(asset="farm", production_mwh=3, **PENALTIES))
    settled = quick_rig.line("farm")
    for capacity_mw in (20, 21):
        quick_rig.put_asset("farm", METERED, capacity_mw=capacity_mw)
        quick_rig.tick()
    assert quick_rig.line("farm") == settled


def test_a_cycle_that_waits_for_a_general_resume_offers(open_rig, postgres_url):
    rig, waiters = open_rig(postgres_url), text("SELECT count(*) FROM pg_locks WHERE NOT granted")
    rig.put_asset("farm", ON_PAPER)
    ok(rig.post("/pause"))
    rig.tick()
    rig.clock.now += HOUR
    with ThreadPoolExecutor(1) as pool, ExitStack() as resuming:

        def pull():
            resuming.enter_context(rig.service.desk()).lock(["farm"])

        cycled = pool.submit(runner.run_cycle, rig.service, pull)
        with rig.database.write() as connection:
            wait_until(lambda: connection.scalar(waiters))
            coordination.change(connection, paused=False)
        resuming.close()
        cycled.result()
    assert rig.line("farm", NOON + HOUR)["status"] == "offered"


def test_a_warm_up_learns_through_a_derating_that_stays_above_the_forecast(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=12 * DAY)
    rig.put_asset("farm", METERED, outages=[{"start": NOON - 20 * DAY, "end": NOON, "available_mw": 19}])
    rows = [{"delivery_start": NOON - DAY - hour * HOUR, "production_mwh": 5} for hour in range(240)]
    ok(rig.post("/assets/farm/data", rows=rows))
    rig.tick()
    assert rig.model("farm")["model_version"] == 240


def test_history_that_comes_during_a_warm_up_is_learned_in_the_same_cycle(open_rig, sqlite_url, monkeypatch):
    rig, compute = open_rig(sqlite_url, history=16 * DAY), warm_up.WarmUps.compute
    rows = [{"delivery_start": NOON - DAY - hour * HOUR, "production_mwh": 5} for hour in range(14 * 24)]

    def compute_and_meet_an_upload(*arguments):
        warmed = compute(*arguments)
        ok(rig.post("/assets/farm/data", rows=rows))
        return warmed

    rig.put_asset("farm", METERED)
    ok(rig.post("/assets/farm/data", rows=rows[: 7 * 24]))
    monkeypatch.setattr(warm_up.WarmUps, "compute", compute_and_meet_an_upload)
    rig.tick()
    assert rig.line("farm")["model_version"] == 14 * 24
    assert verify(rig.database).warm_ups == 1
