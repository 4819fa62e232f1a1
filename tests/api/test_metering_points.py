from tests.api.test_access import issue
from tests.support.meter import point_id
from tests.support.rig import METERED, ok, refused

MINE, THEIRS, UNCLAIMED = map(point_id, range(3))


WRONG = [
    ({"metering_points": [int(MINE)]}, "18 digits in quotes"),
    ({"metering_points": [MINE[1:]]}, "18 digits"),
    ({"metering_points": [f"{MINE}\n"]}, "18 digits"),
    ({"metering_points": MINE}, "list"),
    ({"metering_points": [MINE, MINE]}, "twice"),
    ({"metering_points": [MINE], "production": "area"}, "no meter"),
]


def test_points_that_cannot_be_right_are_refused(quick_rig):
    for fields, says in WRONG:
        assert says in refused(quick_rig.http.put("/assets/farm", json=METERED | fields), 422)


def test_points_bring_eloverbliks_delay_also_by_a_change_unless_another_is_chosen(quick_rig):
    assert quick_rig.put_asset("new", METERED, metering_points=[THEIRS])["meter_delay_hours"] == 96
    assert quick_rig.put_asset("old", METERED)["meter_delay_hours"] == 24
    for patch, hours in [({"metering_points": [MINE]}, 96), ({"meter_delay_hours": 40}, 40)]:
        assert ok(quick_rig.http.patch("/assets/old", json=patch))["meter_delay_hours"] == hours


def test_a_key_for_some_assets_cannot_attach_another_farms_meter(quick_rig, monkeypatch):
    monkeypatch.setattr("app.api.access.KEY_CACHE_S", -1)
    quick_rig.put_asset("mine", METERED, metering_points=[MINE])
    quick_rig.put_asset("theirs", METERED, metering_points=[THEIRS])
    quick_rig.put_asset("twin", METERED)
    quick_rig.http.headers.update(issue(quick_rig, "trader", ["mine", "twin"]))
    before = quick_rig.dump()
    for point in (THEIRS, UNCLAIMED):
        body = METERED | {"metering_points": [MINE, point]}
        for method, path in [
            ("PUT", "mine"),
            ("PUT", "twin"),
            ("PATCH", "mine"),
            ("PATCH", "mine?dry_run=true"),
        ]:
            refused(quick_rig.http.request(method, f"/assets/{path}", json=body), 403, "metering_points")
    assert quick_rig.dump() == before
    refused(quick_rig.http.patch("/assets/twin", json={"metering_points": [MINE]}), 409, "metering_points")
    assert ok(quick_rig.http.patch("/assets/mine", json={"capacity_mw": 25}))["metering_points"] == [MINE]
