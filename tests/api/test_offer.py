import pytest

from tests.support.rig import HOUR, NOON, PENALTIES, START, ok, refused


def test_a_first_offer_uses_the_initial_weights(rig):
    rig.put_asset()
    offer = ok(rig.offer(forecast_mwh=42))
    assert offer["offer_mwh"] == pytest.approx(42.01)
    assert (offer["delivery_start"], offer["model_version"], offer["warnings"]) == (
        "2025-11-10T12:00:00Z",
        0,
        [],
    )
    assert offer["features"] == {
        "intercept": 1,
        "forecast": 42,
        "surplus_penalty_lag": 0,
        "shortfall_penalty_lag": 0,
        "penalty_ratio_lag": 0,
    }


def test_one_moment_in_two_zones_is_one_period(rig):
    rig.put_asset()
    first = ok(rig.offer("2025-11-10T13:00:00+01:00", forecast_mwh=42))
    assert ok(rig.offer("2025-11-10T12:00:00Z", forecast_mwh=42)) == first
    assert [line["delivery_start"] for line in rig.ledger()] == ["2025-11-10T12:00:00Z"]


def test_a_repeated_offer_changes_nothing_even_after_the_gate_and_settlement(rig):
    rig.put_asset(gate_minutes=60)
    first = ok(rig.offer(forecast_mwh=0))
    rig.clock.now += 3 * HOUR
    ok(rig.settle(production_mwh=40, **PENALTIES))
    before = rig.dump()
    assert ok(rig.offer(forecast_mwh=0)) == first
    assert rig.dump() == before


def test_other_inputs_replace_an_open_offer_and_keep_it_on_record(rig):
    rig.put_asset()
    ok(rig.offer(forecast_mwh=42))
    assert ok(rig.offer(forecast_mwh=50))["offer_number"] == 2
    line = rig.line()
    assert line["forecast_mwh"] == 50
    assert [(old["cause"], old["forecast_mwh"]) for old in line["earlier"]] == [("replaced", 42)]
    assert rig.model()["model_version"] == 0


@pytest.mark.parametrize("outcome", [{"production_mwh": 40}, PENALTIES])
def test_an_offer_stands_once_any_outcome_is_in(quick_rig, outcome):
    quick_rig.put_asset()
    ok(quick_rig.offer(forecast_mwh=42))
    ok(quick_rig.settle(**outcome), 202)
    refused(quick_rig.offer(forecast_mwh=40), 409)


def test_the_gate_is_closed_from_its_own_moment(quick_rig):
    quick_rig.put_asset(gate_minutes=70)
    assert "closed at 2025-11-10T10:50:00Z" in refused(quick_rig.offer(forecast_mwh=1), 409, "delivery_start")
    assert ok(quick_rig.post("/offer", forecast_mwh=1))["delivery_start"] == "2025-11-10T13:00:00Z"


def test_without_a_gate_the_next_period_is_the_default(quick_rig):
    quick_rig.put_asset(period_minutes=15)
    assert ok(quick_rig.post("/offer", forecast_mwh=1))["delivery_start"] == "2025-11-10T11:00:00Z"


def test_lags_come_from_the_latest_earlier_period_with_prices(rig):
    rig.put_asset()
    for hours, surplus in ((-500, 3.0), (-900, 7.0), (5, 9.0)):
        ok(rig.offer(NOON + hours * HOUR, forecast_mwh=42))
        ok(rig.settle(NOON + hours * HOUR, surplus_penalty=surplus, shortfall_penalty=1), 202)
    features = ok(rig.offer(forecast_mwh=42))["features"]
    assert (features["surplus_penalty_lag"], features["shortfall_penalty_lag"]) == (3, 1)
    assert features["penalty_ratio_lag"] == pytest.approx(0.75, abs=1e-4)


def test_without_a_forecast_a_stored_one_is_used_or_the_offer_is_refused(quick_rig):
    quick_rig.put_asset()
    refused(quick_rig.offer(), 422, "forecast_mwh")
    quick_rig.tick(START)
    offer = ok(quick_rig.offer())
    assert 0 < offer["forecast_mwh"] < 100
    assert "the area's was used" in offer["warnings"][0]
    ok(quick_rig.post("/assets/default/data", rows=[{"delivery_start": NOON + HOUR, "forecast_mwh": 33}]))
    assert ok(quick_rig.offer(NOON + HOUR))["forecast_mwh"] == 33


@pytest.mark.parametrize("name", ["olnv", "forecast", "mean", "quantile", "tilt"])
def test_a_small_farm_offers_the_same_shares_as_a_large_one(quick_rig, name):
    shares = {}
    for capacity_mw in (2, 2000):
        asset, shares[capacity_mw] = f"farm-{capacity_mw}", []
        quick_rig.put_asset(
            asset, capacity_mw=capacity_mw, settlement="single_price", strategy={"name": name}
        )
        for hour in range(12):
            start, share = NOON + hour * HOUR, 0.2 + 0.05 * hour
            offer = ok(quick_rig.offer(start, asset=asset, forecast_mwh=share * capacity_mw))
            shares[capacity_mw].append(offer["offer_mwh"] / capacity_mw)
            prices = {"forward_price": 50, "imbalance_price": 20 + 7 * hour}
            ok(quick_rig.settle(start, asset=asset, production_mwh=(share + 0.04) * capacity_mw, **prices))
    assert shares[2] == pytest.approx(shares[2000], abs=1e-9)


def test_the_ledger_comes_in_pages_by_delivery_time(rig):
    rig.put_asset()
    for hour in (4, 0, 3, 1, 2):
        ok(rig.offer(NOON + hour * HOUR, forecast_mwh=hour))
    span = {"from": NOON + HOUR, "to": NOON + 4 * HOUR, "limit": 2}
    first = rig.get("/assets/default/offers", **span)
    second = rig.get("/assets/default/offers", **span, cursor=first["next_cursor"])
    assert [line["forecast_mwh"] for line in first["items"] + second["items"]] == [1, 2, 3]
    assert second["next_cursor"] is None
    assert first["items"][0]["deviation_cost_eur"] is None


def test_a_repeat_is_answered_even_if_the_asset_would_now_refuse_its_inputs(quick_rig):
    quick_rig.put_asset()
    first = ok(quick_rig.offer(forecast_mwh=80))
    quick_rig.put_asset(capacity_mw=10)
    assert ok(quick_rig.offer(forecast_mwh=80)) == first
    refused(quick_rig.offer(forecast_mwh=81), 422, "forecast_mwh")
