import pytest

from app.api.requests import OfferRequest
from app.api.routes.trading import OfferQuery
from tests.support.rig import DAY, HOUR, METERED, NOON, ok, refused
from windbid.market.periods import iso

URL = "/assets/default/preview"
SAME = ("delivery_start", "offer_mwh", "forecast_mwh", "features", "parts_mwh", "limits", "candidates_mwh")


def test_a_preview_is_the_offer_that_would_be_made_and_stores_nothing(rig):
    rig.put_asset(features=["forecast", "ice=wet"], lot_mw=5, shadows=[{"name": "mean"}])
    before = rig.dump()
    seen = rig.get(URL, delivery_start=NOON, forecast_mwh=42, feature="ice=wet=3")
    assert (rig.dump(), seen["standing_mwh"], seen["obstacle"]) == (before, None, None)
    ok(rig.offer(forecast_mwh=42, features={"ice=wet": 3}))
    assert [seen[name] for name in SAME] == [rig.line()[name] for name in SAME]
    assert (
        rig.get(URL, delivery_start=NOON, forecast_mwh=9, feature="ice=wet=3")["standing_mwh"]
        == seen["offer_mwh"]
    )
    refused(rig.http.get(URL, params={"forecast_mwh": 42}), 422, "features.ice=wet")
    refused(rig.http.get(URL, params={"forecast_mwh": 42, "feature": "ice"}), 422, "feature")
    assert "kWh" in refused(rig.http.get(URL, params={"forecast_mwh": 42_000}), 422, "forecast_mwh")


def test_it_shows_the_schedulers_offer_sends_nothing_and_names_an_obstacle(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, has_webhook=True)
    rig.put_asset(base=METERED)
    rig.tick()
    before = rig.dump()
    assert [rig.get(URL)[name] for name in SAME] == [rig.line()[name] for name in SAME]
    assert rig.get(URL, delivery_start=NOON + HOUR)["offer_mwh"] > 0
    assert "closed" in rig.get(URL, delivery_start=iso(NOON - HOUR))["obstacle"]
    assert rig.dump() == before
    ok(rig.post("/pause"))
    assert "paused" in rig.get(URL)["obstacle"]


@pytest.mark.parametrize("strategy", ["mean", "nowcast"])
@pytest.mark.parametrize(
    "terms", [{}, {"markets": ["day_ahead", "continuous"]}], ids=["one offer", "markets"]
)
def test_a_period_far_from_now_is_previewed_on_the_given_forecast(quick_rig, strategy, terms):
    quick_rig.put_asset("farm", METERED, strategy={"name": strategy}, **terms)
    inputs = {"forecast_mwh": 7, "next_forecast_mwh": 7, "forward_price": 50, "activation_mw": 0}
    for days in (-9000, -8, -5, -2, 9000):
        shown = quick_rig.get("/assets/farm/preview", delivery_start=NOON + days * DAY, **inputs)
        assert (shown["offer_mwh"], "closed" in (shown["obstacle"] or "")) == (pytest.approx(7), days < 0)


def test_it_takes_every_input_of_an_offer():
    assert OfferRequest.model_fields.keys() - OfferQuery.model_fields.keys() == {"asset", "features"}
