from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from app.ledger import settlement
from tests.support.processes import wait_until
from tests.support.rig import HOUR, NOON, PENALTIES, ok, refused

AS_FORECAST = {"strategy": {"name": "forecast"}}


@pytest.mark.parametrize(
    ("rule", "production_mwh", "prices", "cost_eur", "revenue_eur"),
    [
        ("two_price", 50, PENALTIES, 100, None),
        ("two_price", 30, PENALTIES, 40, None),
        ("two_price", 50, {"forward_price": 80, "up_price": 80, "down_price": 60}, 200, 40 * 80 + 10 * 60),
        ("two_price", 30, {"forward_price": 80, "up_price": 95, "down_price": 80}, 150, 40 * 80 - 10 * 95),
        ("two_price", 50, {"forward_price": 80, "up_price": 70, "down_price": 90}, 0, 50 * 80),
        ("two_price", 50, {"forward_price": 80, "imbalance_price": 120}, 0, 50 * 80),
        ("single_price", 50, {"forward_price": 80, "imbalance_price": 120}, -400, 40 * 80 + 10 * 120),
        ("single_price", 30, {"forward_price": 80, "imbalance_price": 120}, 400, 40 * 80 - 10 * 120),
        ("single_price", -0.3, {"forward_price": -5, "imbalance_price": 0}, 201.5, -200),
        ("single_price", 103, {"forward_price": 0, "imbalance_price": -10}, 630, -630),
    ],
)
def test_money_follows_the_settlement_rule(quick_rig, rule, production_mwh, prices, cost_eur, revenue_eur):
    quick_rig.put_asset(settlement=rule, **AS_FORECAST)
    ok(quick_rig.offer(forecast_mwh=40))
    settled = ok(quick_rig.settle(production_mwh=production_mwh, **prices))
    assert (settled["deviation_cost_eur"], settled["revenue_eur"]) == pytest.approx((cost_eur, revenue_eur))
    assert settled["forecast_cost_eur"] == pytest.approx(cost_eur)


def test_the_fee_is_paid_on_either_side(quick_rig):
    quick_rig.put_asset(settlement="single_price", imbalance_fee_eur_per_mwh=2, **AS_FORECAST)
    ok(quick_rig.offer(forecast_mwh=40))
    settled = ok(quick_rig.settle(production_mwh=30, forward_price=80, imbalance_price=70))
    assert (settled["deviation_cost_eur"], settled["revenue_eur"]) == (-100 + 20, 3200 - 700 - 20)


def test_under_a_single_price_the_learner_sees_clipped_penalties(quick_rig):
    reports = {
        "a": {"forward_price": 80, "imbalance_price": 120},
        "b": {"surplus_penalty": 0, "shortfall_penalty": 40},
    }
    for asset, rule in (("a", "single_price"), ("b", "two_price")):
        quick_rig.put_asset(asset, settlement=rule)
        ok(quick_rig.offer(asset=asset, forecast_mwh=40))
        ok(quick_rig.settle(asset=asset, production_mwh=50, **reports[asset]))
    assert quick_rig.model("a")["weights"] == quick_rig.model("b")["weights"]
    assert quick_rig.model("a")["weights"]["forecast"] > 1


@pytest.mark.parametrize("order", [1, -1])
def test_parts_come_in_any_order_and_the_learner_steps_once(rig, order):
    rig.put_asset()
    ok(rig.offer(forecast_mwh=40))
    first, second = [{"production_mwh": 0}, PENALTIES][::order]
    waiting = ok(rig.settle(**first), 202)
    assert (waiting["waiting_for"], waiting["deviation_cost_eur"]) == (
        ["production", "prices"][::order][1:],
        None,
    )
    assert ok(rig.settle(**first), 202) == waiting
    settled, before = ok(rig.settle(**second)), rig.dump()
    assert settled["model_version"] == 1
    for again in (first, second, first | second, first | second | {"correction": True}):
        assert ok(rig.settle(**again)) == settled
    assert rig.dump() == before


def test_other_values_need_a_correction_which_restates_only_the_money(rig):
    rig.put_asset(**AS_FORECAST, shadows=[{"name": "olnv"}])
    ok(rig.offer(forecast_mwh=40))
    ok(rig.settle(production_mwh=50, **PENALTIES))
    model = rig.model()
    refused(rig.settle(production_mwh=45), 409, "production_mwh")
    refused(rig.settle(surplus_penalty=10, shortfall_penalty=5), 409, "shortfall_penalty")
    corrected = ok(rig.settle(production_mwh=45, correction=True))
    assert (corrected["deviation_cost_eur"], corrected["model_version"], corrected["corrections"]) == (
        50,
        1,
        1,
    )
    assert rig.model() == model
    assert [old["deviation_cost_eur"] for old in rig.line()["earlier"]] == [100]
    money = rig.get("/status")["assets"][0]["all_time"]
    assert (money["periods"], money["production_mwh"]) == (1, 45)


def test_a_part_that_waits_cannot_be_changed_by_accident(quick_rig):
    quick_rig.put_asset()
    ok(quick_rig.offer(forecast_mwh=40))
    ok(quick_rig.settle(production_mwh=50), 202)
    refused(quick_rig.settle(production_mwh=45, **PENALTIES), 409, "production_mwh")
    settled = ok(quick_rig.settle(production_mwh=45, correction=True, **PENALTIES))
    assert (settled["production_mwh"], settled["model_version"]) == (45, 1)


def test_with_a_gate_a_period_is_settled_only_once_it_has_ended(quick_rig):
    quick_rig.put_asset(gate_minutes=60)
    ok(quick_rig.offer(forecast_mwh=40))
    quick_rig.clock.now = NOON + HOUR * 0.99
    refused(quick_rig.settle(production_mwh=50, **PENALTIES), 409, "delivery_start")
    quick_rig.clock.now = NOON + HOUR
    ok(quick_rig.settle(production_mwh=50, **PENALTIES))


def test_a_curtailed_period_is_settled_but_not_learned_from(quick_rig):
    quick_rig.put_asset()
    ok(quick_rig.offer(forecast_mwh=40))
    model = quick_rig.model()
    settled = ok(quick_rig.settle(production_mwh=0, curtailed=True, **PENALTIES))
    assert (settled["learned"], settled["deviation_cost_eur"]) == (False, pytest.approx(160.04))
    assert quick_rig.model() == model


def test_concurrent_settlements_through_two_services_lose_and_double_nothing(rig, open_rig):
    rigs, starts = [rig, open_rig(rig.url)], [NOON + hour * HOUR for hour in range(40)]
    for asset in ("default", "in-turn"):
        rig.put_asset(asset)
        ok(
            rig.post(
                "/offer/batch",
                items=[{"asset": asset, "delivery_start": s, "forecast_mwh": 40} for s in starts],
            )
        )

    def settle(job):
        start, number = job
        return rigs[number % 2].settle(start, **[{"production_mwh": 50}, PENALTIES][number // 2]).status_code

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(settle, [(start, number) for start in starts for number in range(4)])) == {
            200,
            202,
        }
    for start in starts:
        ok(rig.settle(start, asset="in-turn", production_mwh=50, **PENALTIES))
    assert sorted(line["settled_model_version"] for line in rig.ledger()) == list(range(1, 41))
    assert rig.model()["weights"] == rig.model("in-turn")["weights"]


def test_a_settlement_that_waits_for_the_same_one_returns_its_answer(open_rig, postgres_url):
    rig, waiters = open_rig(postgres_url), text("SELECT count(*) FROM pg_locks WHERE NOT granted")
    rig.put_asset()
    ok(rig.offer(forecast_mwh=40))
    with ThreadPoolExecutor(1) as pool:
        with rig.service.desk() as work:
            settlement.settle(work, "default", NOON, settlement.SettlementInput(50, PENALTIES))
            repeated = pool.submit(rig.settle, production_mwh=50, **PENALTIES)
            wait_until(lambda: work.connection.scalar(waiters))
        assert ok(repeated.result())["model_version"] == rig.model()["model_version"] == 1


def test_the_lags_are_those_of_the_latest_earlier_period_in_whatever_order_prices_come(rig):
    def lag(hours):
        offer = ok(rig.offer(NOON + hours * HOUR, forecast_mwh=40))
        return offer["features"]["surplus_penalty_lag"]

    def price(hours, penalty, **more):
        ok(rig.settle(NOON + hours * HOUR, surplus_penalty=penalty, shortfall_penalty=0, **more), 202)

    rig.put_asset()
    assert [lag(0), lag(2)] == [0, 0]
    price(2, 20)
    price(0, 10)
    assert [lag(-1), lag(1), lag(3)] == [0, 10, 20]
    price(2, 30, correction=True)
    assert lag(4) == 30


def test_a_batch_is_all_or_nothing(rig):
    rig.put_asset()
    offers = [{"delivery_start": NOON + hour * HOUR, "forecast_mwh": 40} for hour in range(3)]
    reports = [
        {"delivery_start": offer["delivery_start"], "production_mwh": 50, **PENALTIES} for offer in offers
    ]
    before = rig.dump()
    refused(rig.post("/offer/batch", items=[*offers, {"forecast_mwh": 40_000}]), 422, "items.3.forecast_mwh")
    assert rig.dump() == before
    ok(rig.post("/offer/batch", items=offers[:2]))
    before = rig.dump()
    refused(rig.post("/settle/batch", items=reports), 404, "items.2.delivery_start")
    assert rig.dump() == before
    answers = ok(rig.post("/settle/batch", items=[*reports[:2], reports[0]]))["items"]
    assert [answer["model_version"] for answer in answers] == [1, 2, 1]
