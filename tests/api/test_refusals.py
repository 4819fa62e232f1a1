import pytest

from app.api.access import MAX_JSON_BYTES, MAX_NESTING
from app.api.routes.trading import MAX_BATCH
from app.assets.asset_config import MAX_FEATURES
from tests.support.rig import ok, refused

AT = '"delivery_start": "2025-11-10T12:00:00Z"'
WIND = '"features": {"wind": 1}'
JSON = {"Content-Type": "application/json"}
MANY_FEATURES = ", ".join(f'"f{number}": 1' for number in range(MAX_FEATURES + 1))

CASES = [
    ("/offer", f'{{{WIND}, "forecast_mwh": NaN}}', 422, "forecast_mwh", "finite"),
    ("/offer", f'{{{WIND}, "forecast_mwh": 1e999}}', 422, "forecast_mwh", "finite"),
    ("/offer", f'{{{WIND}, "forecast_mwh": {"9" * 400}}}', 422, "forecast_mwh", "number"),
    ("/offer", f'{{{WIND}, "forecast_mwh": true}}', 422, "forecast_mwh", "number"),
    ("/offer", f'{{{WIND}, "forecast_mwh": 42000}}', 422, "forecast_mwh", "kWh"),
    ("/offer", '{"forecast_mwh": 1, "features": {"wind": -Infinity}}', 422, "features.wind", "finite"),
    ("/offer", '{"forecast_mwh": 1, "features": {"wind": 1e300}}', 422, "features.wind", "less than"),
    ("/offer", '{"forecast_mwh": 1}', 422, "features.wind", "missing"),
    ("/offer", '{"forecast_mwh": 1, "features": {"wind": 1, "wnid": 2}}', 422, "features.wnid", "no feature"),
    ("/offer", '{"forecast_mwh": 1, "features": {"\\ud800": 1}}', 422, None, "string"),
    ("/offer", f'{{"features": {{{MANY_FEATURES}}}}}', 422, "features", "at most"),
    ("/offer", '{"delivery_start": "2025-11-10T12:00:00"}', 422, "delivery_start", "offset"),
    ("/offer", '{"delivery_start": "2025-11-10T12:15:00Z"}', 422, "delivery_start", "grid"),
    ("/offer", '{"delivery_start": "2025-11-10T12:00:00.5Z"}', 422, "delivery_start", "grid"),
    ("/offer", '{"delivery_start": "0001-01-01T00:00:00+01:00"}', 422, "delivery_start", "years"),
    ("/offer", '{"delivery_start": 1762776000}', 422, "delivery_start", "ISO 8601"),
    ("/offer", '{"forcast_mwh": 1}', 422, "forcast_mwh", "unknown field"),
    ("/offer", '{"asset": "nope"}', 404, "asset", "nope"),
    ("/offer", '{"asset": "a\\u0000"}', 422, "asset", "use up to 64"),
    ("/offer", '{"forecast_mwh": ', 422, "body", "not valid JSON"),
    ("/offer", "[]", 422, "body", "object"),
    ("/offer", b'{"asset": "\xf8"}', 422, "body", "UTF-8"),
    ("/offer", "[" * (MAX_NESTING + 1) + "]" * (MAX_NESTING + 1), 422, "body", "nests"),
    ("/offer", " " * (MAX_JSON_BYTES + 1), 413, "body", "16 MiB"),
    ("/offer/batch", '{"items": [' + "{}," * MAX_BATCH + "{}]}", 422, "items", "at most 1000"),
    ("/settle", '{"production_mwh": 1}', 422, "delivery_start", "required"),
    ("/settle", f"{{{AT}}}", 422, "production_mwh", "or prices"),
    ("/settle", f'{{{AT}, "production_mwh": 42000}}', 422, "production_mwh", "kWh"),
    ("/settle", f'{{{AT}, "production_mwh": -90}}', 422, "production_mwh", "below zero"),
    ("/settle", f'{{{AT}, "production_mwh": 1, "surplus_penalty": 1}}', 422, "shortfall_penalty", "missing"),
    (
        "/settle",
        f'{{{AT}, "surplus_penalty": -1, "shortfall_penalty": 1}}',
        422,
        "surplus_penalty",
        "greater",
    ),
    ("/settle", f'{{{AT}, "forward_price": 1, "up_price": 1}}', 422, "down_price", "missing"),
    (
        "/settle",
        f'{{{AT}, "forward_price": 1, "imbalance_price": 1, "up_price": 1}}',
        422,
        "up_price",
        "not go",
    ),
    ("/settle", f'{{{AT}, "forward_price": 1e300, "imbalance_price": 1}}', 422, "forward_price", "less than"),
    (
        "/settle",
        '{"delivery_start": "2025-11-10T13:00:00Z", "production_mwh": 1}',
        404,
        "delivery_start",
        "no offer",
    ),
    ("/nowhere", "{}", 404, None, "Not Found"),
]


def test_bad_input_names_its_field_and_cause_and_changes_nothing(rig):
    rig.put_asset(features=["forecast", "wind"])
    ok(rig.offer(forecast_mwh=40, features={"wind": 1}))
    before = rig.dump()
    for path, body, status, field, cause in CASES:
        assert cause in refused(rig.http.post(path, content=body, headers=JSON), status, field), body[:80]
    assert rig.dump() == before


def test_a_body_without_a_length_is_held_to_the_same_limit(quick_rig):
    chunks = (b" " * 2**20 for _ in range(MAX_JSON_BYTES // 2**20 + 1))
    refused(quick_rig.http.post("/offer", content=chunks, headers=JSON), 413, "body")


def test_brackets_in_text_are_not_nesting(quick_rig):
    name = '\\"' + "[" * 40
    quick_rig.put_asset(features=[name])
    assert ok(quick_rig.offer(forecast_mwh=1, features={name: 2}))["features"] == {name: 2}


def test_a_form_is_told_to_be_json(quick_rig):
    assert "application/json" in refused(quick_rig.http.post("/offer", data={"forecast_mwh": 1}), 422)


def test_two_prices_are_refused_under_a_single_price(quick_rig):
    quick_rig.put_asset(settlement="single_price")
    ok(quick_rig.offer(forecast_mwh=1))
    refused(quick_rig.settle(forward_price=1, up_price=1, down_price=1), 422, "up_price")


@pytest.mark.parametrize(
    ("query", "field"),
    [("from=2025-01-01T12:00", "from"), ("limit=0", "limit"), ("cursor=x", "cursor"), ("form=x", "form")],
)
def test_a_bad_query_names_its_parameter(quick_rig, query, field):
    quick_rig.put_asset()
    refused(quick_rig.http.get(f"/assets/default/offers?{query}"), 422, field)
