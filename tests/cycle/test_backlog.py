"""After downtime, offers go out first, and catching up follows in steps."""

import pytest

from app.assets.model import AssetModel
from app.audit.verify import verify
from app.cycle import backlog
from app.cycle.runner import CycleHooks, run_cycle
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, START
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE

ASSETS, DOWN = "abc", 3 * DAY


def come_back(rig, down=DOWN):
    for asset in ASSETS:
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    rig.clock.now += down


def cycle(rig, **hooks):
    run_cycle(rig.service, Pull(rig.service, rig.market, trial=True), hooks=CycleHooks(**hooks))


def test_every_asset_offers_before_any_catches_up_and_again_when_it_has(rig):
    come_back(rig)
    sent = []
    cycle(rig, on_offers=lambda: sent.extend(rig.ledger(asset) for asset in ASSETS))

    assert [[line["status"] for line in ledger] for ledger in sent] == [["offered"] * 2] * len(ASSETS)
    for asset in ASSETS:
        *missed, last = rig.ledger(asset)[1:]
        assert [line["status"] for line in missed] == ["missed"] * 71
        assert (last["offer_number"], last["model_version"]) == (2, rig.model(asset)["model_version"])
    assert verify(rig.database).lessons == len(ASSETS) * 70


def test_slow_catching_up_costs_no_gate_and_learns_the_same_in_the_end(open_rig, tmp_path, monkeypatch):
    quick, slow = (open_rig(f"sqlite:///{tmp_path}/{name}.db") for name in ("quick", "slow"))
    for rig in (quick, slow):
        come_back(rig)
    quick.tick()
    work_off_a_day = backlog.work_off_a_day

    def slowly(desk, book):
        work_off_a_day(desk, book)
        slow.clock.now += 20 * MINUTE

    monkeypatch.setattr(backlog, "work_off_a_day", slowly)
    for hours in range(5):
        slow.tick(START + DOWN + hours * HOUR)
        assert slow.clock.now <= START + DOWN + (hours + 1) * HOUR
    for asset in ASSETS:
        assert [line["status"] for line in slow.ledger(asset)[-5:]] == ["offered"] * 5
        lessons = [
            [line["settled_model_version"] for line in rig.ledger(asset)[:70]] for rig in (quick, slow)
        ]
        assert lessons[0] == lessons[1]
    verify(slow.database)


def test_a_neighbour_s_lessons_do_not_use_up_the_time_to_the_gate(quick_rig, monkeypatch):
    come_back(quick_rig, down=DAY)
    learn = AssetModel.learn

    def slowly(*arguments):
        quick_rig.clock.now += MINUTE / 2
        return learn(*arguments)

    monkeypatch.setattr(AssetModel, "learn", slowly)
    quick_rig.tick()
    assert [quick_rig.line(asset, NOON + DAY)["status"] for asset in ASSETS] == ["offered"] * len(ASSETS)


def test_a_stop_ends_the_catching_up_and_a_sweep_takes_it_up_again(quick_rig):
    come_back(quick_rig)
    cycle(quick_rig, is_stopping=lambda: True)
    assert "catching up" in quick_rig.get("/status")["assets"][0]["notes"][0]
    assert verify(quick_rig.database).lessons == 0
    run_cycle(quick_rig.service, pytest.fail, quick_rig.clock.now)
    assert verify(quick_rig.database).lessons == len(ASSETS) * 70


def test_a_feed_that_comes_back_with_days_of_prices_also_waits_for_the_offers(quick_rig):
    quick_rig.market.edit = lambda v: None if v.quantity == "imbalance_price" and v.start >= NOON else v
    come_back(quick_rig, down=HOUR)
    for _ in range(10):
        quick_rig.tick(quick_rig.clock.now + 2 * HOUR)
    quick_rig.market.edit, lessons = lambda value: value, []
    quick_rig.clock.now += HOUR
    cycle(quick_rig, on_offers=lambda: lessons.append(verify(quick_rig.database).lessons))
    assert (lessons, verify(quick_rig.database).lessons) == ([0], len(ASSETS) * 20)


def test_one_asset_s_failure_stops_no_other_s_catching_up(quick_rig, monkeypatch):
    come_back(quick_rig)
    work_off_a_day = backlog.work_off_a_day
    monkeypatch.setattr(
        backlog,
        "work_off_a_day",
        lambda work, ledger: 1 / 0 if ledger.asset.id == "a" else work_off_a_day(work, ledger),
    )
    quick_rig.tick()
    assert [len(quick_rig.ledger(asset)) for asset in ASSETS] == [2, 73, 73]
    assert quick_rig.get("/status")["assets"][0]["activity"] == "failing"
    monkeypatch.undo()
    quick_rig.run(hours=1)
    assert len(quick_rig.ledger("a")) == 74
