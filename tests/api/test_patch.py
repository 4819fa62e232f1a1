import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.audit.verify import verify
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, METERED, NOON, ON_PAPER, ok, refused


def patch(rig, body, headers=None, **query):
    return rig.http.patch("/assets/default", json=body, headers=headers, params=query)


def etag(rig):
    return rig.http.get("/assets/default").headers["etag"]


@pytest.mark.parametrize("media_type", ["application/json", "application/merge-patch+json"])
def test_only_the_given_fields_change_and_the_change_is_recorded(quick_rig, media_type):
    before = quick_rig.put_asset(base=ON_PAPER, max_deviation_pct=None, shadows=[{"name": "mean"}], lot_mw=1)
    answer = quick_rig.http.patch(
        "/assets/default?reason=Repowered",
        content='{"capacity_mw": 120}',
        headers={"Content-Type": media_type},
    )
    assert ok(answer) == quick_rig.get("/assets/default") == before | {"capacity_mw": 120}
    action = quick_rig.get("/actions")["items"][0]
    assert (action["reason"], action["details"]) == ("Repowered", {"capacity_mw": {"from": 100, "to": 120}})


def test_null_is_null_where_a_field_can_be_and_else_the_default(quick_rig):
    before = quick_rig.put_asset(base={"capacity_mw": 9}, area="DK2", lot_mw=1, max_deviation_pct=5)
    nulls = dict.fromkeys(["gate_minutes", "lot_mw", "max_deviation_pct"])
    assert ok(patch(quick_rig, nulls | {"area": None})) == before | nulls | {"area": "DK1"}


def test_a_strategy_merges_unless_it_becomes_another_kind(quick_rig):
    settings = {"eta": 0.5, "alpha": 2, "initial_weights": {"intercept": 3, "forecast": 0.9}}
    before = quick_rig.put_asset(strategy=settings)["strategy"]
    after = ok(patch(quick_rig, {"strategy": {"alpha": None, "initial_weights": {"intercept": None}}}))
    assert after["strategy"] == before | {"alpha": None, "initial_weights": {"forecast": 0.9}}
    other = ok(patch(quick_rig, {"strategy": {"name": "quantile"}}))["strategy"]
    assert other == quick_rig.put_asset("fresh", strategy={"name": "quantile"})["strategy"]


def test_autonomy_brings_its_defaults_only_when_they_are_asked_for(quick_rig):
    before = quick_rig.put_asset(base={"capacity_mw": 20})
    assert ok(patch(quick_rig, {"autonomous": True})) == before | {"autonomous": True}
    asked = ok(patch(quick_rig, {"send_offers": None, "features": None, "max_deviation_pct": 10}))
    assert asked == quick_rig.put_asset("fresh", METERED) | {"id": "default"}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"capacity_mw": None}, "capacity_mw"),
        ({"capacity_mw": "5"}, "capacity_mw"),
        ({"capacity_mw": float("nan")}, "capacity_mw"),
        ({"lot": None}, "lot"),
        ({"strategy": {"eta": -1}}, "strategy.olnv.eta"),
        ({"autonomous": True}, None),
        ({"id": "other"}, "id"),
        ([], "body"),
    ],
)
def test_a_bad_patch_is_refused_and_changes_nothing(quick_rig, body, field):
    quick_rig.put_asset()
    before, headers = quick_rig.dump(), {"Content-Type": "application/json"}
    refused(quick_rig.http.patch("/assets/default", content=json.dumps(body), headers=headers), 422, field)
    assert quick_rig.dump() == before


def test_a_stale_edit_is_refused_but_learning_makes_none_stale(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    read = {"If-Match": etag(quick_rig)}
    quick_rig.tick()
    answer = patch(quick_rig, {"lot_mw": 1}, read)
    assert ok(answer)["lot_mw"] == 1
    assert read["If-Match"] != answer.headers["etag"] == etag(quick_rig)
    refused(patch(quick_rig, {"lot_mw": 2}, read), 412, "If-Match")
    refused(quick_rig.http.put("/assets/default", json=ON_PAPER, headers=read), 412, "If-Match")
    for header in ("*", f'"other", W/{etag(quick_rig)}'):
        assert ok(patch(quick_rig, {}, {"If-Match": header}))["lot_mw"] == 1


def test_of_racing_edits_from_one_reading_one_wins(rig):
    def create(mw):
        return rig.http.put(
            "/assets/default", json=CALLER_DRIVEN | {"capacity_mw": mw}, headers={"If-None-Match": "*"}
        )

    with ThreadPoolExecutor(4) as pool:
        created = list(pool.map(create, range(11, 15)))
        read = {"If-Match": etag(rig)}
        edited = list(pool.map(lambda mw: patch(rig, {"lot_mw": mw}, read), range(1, 5)))
    for answers in (created, edited):
        assert sorted(answer.status_code for answer in answers) == [200, 412, 412, 412]


def test_a_patch_makes_open_offers_again_and_a_dry_run_keeps_nothing(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.tick()
    before, tag = quick_rig.dump(), etag(quick_rig)
    tried = patch(quick_rig, {"lot_mw": 7}, dry_run=True)
    assert (ok(tried)["lot_mw"], tried.headers["etag"], quick_rig.dump()) == (7, tag, before)
    ok(patch(quick_rig, {"lot_mw": 7}))
    line = quick_rig.line(start=NOON)
    assert (line["offer_mwh"] % 7, len(line["earlier"])) == (0, 1)


@pytest.mark.parametrize("has_arrived", [True, False])
def test_an_offer_that_the_receiver_holds_stays_real_when_the_asset_goes_on_paper(
    open_rig, sqlite_url, receiver, has_arrived
):
    rig = open_rig(sqlite_url, has_webhook=True)
    rig.put_asset(base=METERED)
    rig.tick()
    if has_arrived:
        send_to(receiver.url, rig)
    ok(rig.http.patch("/assets/default", json={"production": "area", "send_offers": False}))
    send_to(receiver.url, rig)
    rig.run(hours=4)
    assert [line["paper"] for line in rig.ledger()[:2]] == [not has_arrived, True]
    assert list(receiver.holds.values()) == [rig.line()["sold_mwh"]] * has_arrived
    if has_arrived:
        assert ok(rig.settle(production_mwh=3))["revenue_eur"] is not None
    verify(rig.database)
