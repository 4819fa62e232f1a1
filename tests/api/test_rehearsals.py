"""The trials with which the dashboard shows before and after."""

from app.controls.actor import Actor
from app.controls.keys import issue
from tests.support.rig import METERED, NOON, ok, refused
from windbid.market.periods import iso


def test_a_previewed_settlement_is_the_real_ones_answer_and_the_charts_follow_what_was_sold(rig):
    rig.put_asset(settlement="single_price")
    ok(rig.offer(forecast_mwh=6.0))
    ok(rig.settle(production_mwh=7.0, forward_price=50.0, imbalance_price=20.0))
    sale, before = {"delivery_start": NOON, "sold_mwh": 2.5, "correction": True}, rig.dump()

    previewed = ok(rig.post("/settle/preview", **sale))

    assert (previewed["revenue_eur"], rig.dump()) == (215, before)
    assert ok(rig.post("/settle", **sale)) == previewed
    for span in ("day", "month"):
        (point,) = rig.get("/assets/default/charts", span=span)["points"]
        assert (point["sold_mwh"], point["gain_eur"]) == (2.5, (2.5 - 6) * (50 - 20))


def test_a_key_previews_no_settlement_of_another_asset(quick_rig, open_rig):
    quick_rig.put_asset("ours")
    quick_rig.put_asset("theirs")
    with quick_rig.service.desk() as work:
        key = issue(work, "owner", ["ours"], Actor("command"), can_write=True)
    body = {"asset": "theirs", "delivery_start": iso(NOON), "sold_mwh": 1}
    answer = open_rig(quick_rig.url).http.post(
        "/settle/preview", json=body, headers={"Authorization": f"Bearer {key}"}
    )
    refused(answer, 403)


def test_a_tried_put_fills_in_the_defaults_and_stores_nothing(quick_rig):
    before = quick_rig.dump()
    tried = ok(quick_rig.http.put("/assets/farm?dry_run=true", json=METERED))
    assert quick_rig.dump() == before
    assert tried == quick_rig.put_asset("farm", METERED)
