from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.rig import CALLER_DRIVEN, HOUR, NOON, ON_PAPER, PENALTIES, ok, refused


def trade(rig, hours, first=0):
    for hour in range(first, first + hours):
        ok(rig.offer(NOON + hour * HOUR, forecast_mwh=40))
        ok(rig.settle(NOON + hour * HOUR, production_mwh=50, **PENALTIES))


def test_defaults_depend_on_autonomy(quick_rig):
    plain = quick_rig.put_asset("plain", {"capacity_mw": 5})
    assert (plain["max_deviation_pct"], plain["gate_minutes"], plain["settlement"]) == (
        None,
        60,
        "single_price",
    )
    bidder = quick_rig.put_asset("bidder", ON_PAPER, area="DK2")
    assert bidder["max_deviation_pct"] == 10
    assert bidder["features"] == [*plain["features"], "dk1_onshore", "dk1_offshore", "dk2_offshore"]
    assert quick_rig.put_asset("bold", ON_PAPER, max_deviation_pct=None)["max_deviation_pct"] is None


def test_an_answer_can_be_sent_back_and_changes_nothing(rig):
    asset = rig.put_asset(
        "bidder", ON_PAPER, shadows=[{"name": "mean"}], outages=[{"start": NOON, "end": NOON + HOUR}]
    )
    before = rig.dump()
    assert rig.put_asset("bidder", rig.get("/assets/bidder")) == asset
    assert rig.dump() == before


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"capacity_mw": 0}, "capacity_mw"),
        ({"period_minutes": 20}, "period_minutes"),
        ({"autonomous": True}, "gate_minutes cannot be null"),
        ({"strategy": {"name": "lp"}}, "strategy"),
        ({"strategy": {"eta": -1}}, "eta"),
        ({"strategy": {"name": "tilt"}}, "single_price"),
        ({"strategy": {"initial_weights": {"wind": 1}}}, "'wind'"),
        ({"shadows": [{"eta": 0.1}]}, "labels"),
        ({"features": ["forecast", "forecast"]}, "twice"),
        ({"outages": [{"start": "2025-01-02T00:00Z", "end": "2025-01-01T00:00Z"}]}, "after start"),
        ({"id": "other"}, "differs"),
    ],
)
def test_a_contradictory_asset_is_refused(quick_rig, fields, cause):
    assert cause in refused(quick_rig.http.put("/assets/farm", json=CALLER_DRIVEN | fields), 422)
    assert quick_rig.get("/assets")["items"] == []


def test_new_features_keep_the_other_weights_and_open_offers_still_settle(rig):
    rig.put_asset()
    trade(rig, 2)
    open_offer, learned = ok(rig.offer(NOON + 2 * HOUR, forecast_mwh=40)), rig.model()["weights"]
    rig.put_asset(features=["wind", "forecast"])
    assert rig.model()["weights"] == {"wind": 0.01, "forecast": learned["forecast"]}
    assert (
        ok(rig.settle(NOON + 2 * HOUR, production_mwh=50, **PENALTIES))["offer_mwh"]
        == open_offer["offer_mwh"]
    )
    model = rig.model()
    assert (model["weights"]["wind"], model["model_version"], len(rig.ledger())) == (0.01, 3, 3)
    assert model["weights"]["forecast"] > learned["forecast"]


def test_an_open_offer_settles_on_the_terms_it_was_made_on(quick_rig):
    for asset in ("changed", "unchanged"):
        quick_rig.put_asset(asset)
        ok(quick_rig.offer(asset=asset, forecast_mwh=80))
    quick_rig.put_asset("changed", capacity_mw=10, settlement="single_price", imbalance_fee_eur_per_mwh=1)
    report = {"production_mwh": 90, "forward_price": 50, "imbalance_price": 70}
    changed, unchanged = (ok(quick_rig.settle(asset=asset, **report)) for asset in ("changed", "unchanged"))
    assert changed | {"asset": "unchanged"} == unchanged
    assert quick_rig.model("changed")["weights"] == quick_rig.model("unchanged")["weights"]


def test_a_new_rate_keeps_the_weights_and_a_new_initial_weight_restarts_that_one(quick_rig):
    quick_rig.put_asset()
    trade(quick_rig, 2)
    learned = quick_rig.model()["weights"]
    quick_rig.put_asset(strategy={"eta": 0.01, "initial_weights": {"intercept": 3}})
    assert quick_rig.model()["weights"] == learned | {"intercept": 3}


def test_the_period_length_is_fixed_once_there_is_history(quick_rig):
    quick_rig.put_asset(period_minutes=15)
    quick_rig.put_asset()
    trade(quick_rig, 1)
    refused(
        quick_rig.http.put("/assets/default", json=CALLER_DRIVEN | {"period_minutes": 15}),
        409,
        "period_minutes",
    )


def test_a_shadow_learns_as_it_would_alone_and_keeps_that_when_promoted(quick_rig):
    quick_rig.put_asset(shadows=[{"name": "quantile"}])
    quick_rig.put_asset("alone", strategy={"name": "quantile"})
    trade(quick_rig, 5)
    for hour in range(5):
        alone = ok(quick_rig.offer(NOON + hour * HOUR, asset="alone", forecast_mwh=40))
        ok(quick_rig.settle(NOON + hour * HOUR, asset="alone", production_mwh=50, **PENALTIES))
        assert quick_rig.line(start=NOON + hour * HOUR)["candidates_mwh"]["quantile"] == alone["offer_mwh"]
    before = quick_rig.model()
    refused(quick_rig.post("/assets/default/promote", strategy="mean"), 404, "strategy")
    promoted = ok(quick_rig.post("/assets/default/promote", strategy="quantile"))
    assert promoted["weights"] == quick_rig.model("alone")["weights"]
    assert promoted["shadow_weights"] == {"olnv": before["weights"]}


def test_racing_creations_make_one_asset(rig):
    with ThreadPoolExecutor(6) as pool:
        assert len({str(asset) for asset in pool.map(lambda _: rig.put_asset(), range(6))}) == 1
    assert [action["kind"] for action in rig.get("/actions")["items"]] == ["create"]


def test_assets_come_in_pages(rig):
    for asset in "cab":
        rig.put_asset(asset)
    first = rig.get("/assets", limit=2)
    rest = rig.get("/assets", limit=2, cursor=first["next_cursor"])
    assert ([asset["id"] for asset in first["items"] + rest["items"]], rest["next_cursor"]) == (
        ["a", "b", "c"],
        None,
    )
