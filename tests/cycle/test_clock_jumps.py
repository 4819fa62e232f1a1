"""A clock that runs fast for a cycle, or slow, and is put right."""

import threading

import pytest

from app.audit.verify import verify
from app.cycle import clock_jumps
from app.ledger import period_rows
from app.monitoring.alerts import AlertWatcher
from app.server import scheduler
from tests.support.processes import wait_until
from tests.support.receiver import send_to, webhook_settings
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, START, ok
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE, iso


def alerts(rig):
    AlertWatcher(rig.service).check_all()
    return {alert["kind"]: alert["message"] for alert in rig.get("/alerts")["items"]}


@pytest.mark.parametrize("asset", [METERED, ON_PAPER], ids=["metered", "paper"])
def test_bidding_resumes_after_a_cycle_that_ran_a_day_fast(rig, asset):
    rig.put_asset(base=asset)
    rig.tick()
    rig.tick(START + HOUR + DAY)
    assert "missed_gate" in alerts(rig)
    rig.tick(START + HOUR)

    assert [(line["delivery_start"], line["status"]) for line in rig.ledger()] == [
        (iso(start), "offered") for start in (NOON, NOON + HOUR, NOON + HOUR + DAY)
    ]
    assert alerts(rig).keys() == {"clock_jump"}
    assert rig.get("/status")["assets"][0]["all_time"]["periods"] == 0
    verify(rig.database)

    rig.run(hours=4)
    assert {line["status"] for line in rig.ledger()} == {"offered"}
    assert "clock_jump" not in alerts(rig)
    verify(rig.database)


def test_the_fast_cycle_s_own_offer_is_made_again_when_its_time_comes(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    for hours in (0, 4):
        quick_rig.tick(START + hours * HOUR)
    quick_rig.market.edit = lambda value: value._replace(value=0.9 * value.value)
    early_mwh = quick_rig.line(start=NOON + 4 * HOUR)["offer_mwh"]
    for hours in (1, 2, 3, 4):
        quick_rig.tick(START + hours * HOUR)
    assert quick_rig.line(start=NOON + 4 * HOUR)["offered_at"] == iso(START + 4 * HOUR)
    assert quick_rig.line(start=NOON + 4 * HOUR)["offer_mwh"] != early_mwh


def test_nothing_is_learned_twice_or_ahead_of_time(open_rig, tmp_path):
    steady, jumpy = (open_rig(f"sqlite:///{tmp_path}/{name}.db") for name in ("steady", "jumpy"))
    for rig in (steady, jumpy):
        rig.put_asset(base=ON_PAPER)
        rig.tick()
    jumpy.tick(START + DAY)
    jumpy.clock.now = START
    for rig in (steady, jumpy):
        rig.run(hours=4)
    assert jumpy.model()["weights"] == steady.model()["weights"]


def test_an_offer_that_the_fast_clock_let_expire_is_still_sent(open_rig, sqlite_url, receiver):
    rig = open_rig(sqlite_url, has_webhook=True)
    rig.put_asset(base=METERED)
    rig.tick()
    rig.tick(START + DAY)
    alerts(rig)
    rig.tick(START + MINUTE)
    send_to(receiver.url, rig)
    assert receiver.holds["default", iso(NOON)] == rig.line()["sold_mwh"] > 0


def test_a_loss_that_is_settled_by_the_fast_clock_stops_the_real_day(quick_rig):
    rig = quick_rig
    rig.put_asset(base=METERED, daily_loss_limit_eur=1)
    rig.tick()
    rig.run(hours=3)
    rig.tick(rig.clock.now + DAY)
    ok(rig.settle(production_mwh=0, sold_mwh=20, forward_price=50, imbalance_price=500))
    rig.tick(START + 4 * HOUR)
    with rig.database.read() as connection:
        assert period_rows.get(connection, "default", NOON + 4 * HOUR).basis["loss_stop"]


def test_a_slow_clock_reopens_no_gate_until_it_is_trusted(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.tick()
    quick_rig.run(hours=5)
    before = quick_rig.dump()
    quick_rig.tick(START + HOUR)
    assert quick_rig.dump() == before
    assert "--trust-clock" in alerts(quick_rig)["clock_jump"]

    clock_jumps.set_back(quick_rig.service)
    quick_rig.tick()
    assert quick_rig.get("/status")["activity"] == "bidding"
    verify(quick_rig.database)


def test_the_scheduler_goes_on_by_itself_when_its_clock_is_put_right(quick_rig, monkeypatch):
    def has_offered(start):
        return any(
            line["delivery_start"] == iso(start) and line["status"] == "offered"
            for line in quick_rig.ledger()
        )

    monkeypatch.setattr(scheduler, "SWEEP_S", 0.02)
    quick_rig.put_asset(base=METERED)
    quick_rig.tick()
    with scheduler.scheduled(quick_rig.service, webhook_settings().model_copy(update={"scheduler": True})):
        for hours in (25, 1, 2):
            quick_rig.clock.now = START + hours * HOUR
            wait_until(lambda hours=hours: has_offered(NOON + hours * HOUR))


def test_no_cycle_begins_once_the_scheduler_is_told_to_stop(quick_rig, monkeypatch):
    begun, may_end = [], threading.Event()
    monkeypatch.setattr(scheduler, "SWEEP_S", 0.01)
    monkeypatch.setattr(Pull, "__call__", lambda *_: (begun.append(1), may_end.wait(60)))
    with scheduler.scheduled(quick_rig.service, webhook_settings().model_copy(update={"scheduler": True})):
        wait_until(lambda: begun)
        quick_rig.clock.now += HOUR  # the next cycle falls due while this one is in hand
        threading.Timer(0.3, may_end.set).start()
    assert begun == [1]
