from datetime import UTC, datetime

import pytest

from tests.support.rig import HOUR, PENALTIES, ok, refused

LONG_DAY = {"from": "2025-10-26", "to": "2025-10-27"}  # the clocks go back


def test_plain_dates_are_danish_days_on_every_route_with_a_span(quick_rig):
    quick_rig.put_asset()
    for hour in range(27):
        start = datetime(2025, 10, 25, 21, tzinfo=UTC) + hour * HOUR
        ok(quick_rig.offer(start, forecast_mwh=40))
        ok(quick_rig.settle(start, production_mwh=50, **PENALTIES))
    starts = [line["delivery_start"] for line in quick_rig.get("/assets/default/offers", **LONG_DAY)["items"]]
    assert (len(starts), starts[0]) == (25, "2025-10-25T22:00:00Z")
    as_times = {"from": starts[0], "to": "2025-10-27T00:00:00+01:00"}
    spanned = {
        path.format(asset="default"): span
        for path, methods in quick_rig.api.openapi()["paths"].items()
        if (
            span := [
                each for each in methods.get("get", {}).get("parameters", []) if each["name"] in LONG_DAY
            ]
        )
    }
    assert len(spanned) >= 5
    for url, span in spanned.items():
        assert not any(each["required"] for each in span), url
        by_date, by_time = (quick_rig.http.get(url, params=query) for query in (LONG_DAY, as_times))
        assert (by_date.status_code, by_date.text) == (200, by_time.text), url


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2025-02-30", "a date"),
        ("26-10-2025", "a date"),
        ("0001-01-01", "years"),
        ("2025-10-26T00:00", "offset"),
    ],
)
def test_an_unclear_edge_is_refused(quick_rig, given, cause):
    quick_rig.put_asset()
    assert cause in refused(quick_rig.http.get("/assets/default/offers", params={"from": given}), 422, "from")
