import pytest

from app.assets.asset_config import MAX_OUTAGES
from app.audit.verify import verify
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, ok, refused
from windbid.market.periods import iso

URL = "/assets/default/outages"
AT_NOON = {"start": NOON, "end": NOON + HOUR}


def send(rig, text, **query):
    return rig.http.post(f"{URL}/file", content=text.encode(), params=query)


def test_an_outage_moves_the_open_offer_when_entered_changed_and_removed(rig):
    rig.put_asset(base=ON_PAPER)
    rig.tick()
    first_mwh = rig.line()["offer_mwh"]
    entered = ok(rig.post(URL, **AT_NOON, reason="Crane"))
    assert entered["changed_offers"] == [{"delivery_start": iso(NOON), "from_mwh": first_mwh, "to_mwh": 0}]
    own = f"{URL}/{entered['id']}"
    changed = ok(rig.http.patch(own, json={"available_mw": 0.5}))
    assert (changed["id"], changed["start"], rig.line()["offer_mwh"]) == (entered["id"], iso(NOON), 0.5)
    assert [(each["id"], each["available_mw"]) for each in rig.get(URL)["items"]] == [(entered["id"], 0.5)]
    ok(rig.http.delete(own))
    assert (rig.line()["offer_mwh"], rig.get(URL)["items"]) == (first_mwh, [])
    refused(rig.http.delete(own), 404, "outage")
    actions = [(each["kind"], each["reason"]) for each in rig.get("/actions")["items"][:3]]
    assert actions == [("remove_outage", None), ("change_outage", None), ("add_outage", "Crane")]
    verify(rig.database, None)


def test_a_repeat_and_a_dry_run_change_nothing(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.tick()
    before = quick_rig.dump()
    tried = ok(quick_rig.post(f"{URL}?dry_run=true", **AT_NOON))
    assert quick_rig.dump() == before
    assert ok(quick_rig.post(URL, **AT_NOON)) == tried
    before = quick_rig.dump()
    assert ok(quick_rig.post(URL, **AT_NOON))["id"] == tried["id"]
    assert quick_rig.dump() == before


def test_each_outage_keeps_an_id_of_its_own(quick_rig):
    quick_rig.put_asset(outages=[AT_NOON, AT_NOON])
    first, second = (each["id"] for each in quick_rig.get(URL)["items"])
    ok(quick_rig.http.patch(f"{URL}/{first}", json={"end": iso(NOON + DAY)}))
    ok(quick_rig.http.delete(f"{URL}/{second}"))
    third = ok(quick_rig.post(URL, **AT_NOON))["id"]
    quick_rig.put_asset(base=quick_rig.get("/assets/default"))
    ends = {each["id"]: each["end"] for each in quick_rig.get(URL)["items"]}
    assert ends == {first: iso(NOON + DAY), third: iso(NOON + HOUR)}
    assert [each["id"] for each in quick_rig.get(URL, **{"from": "2025-11-11"})["items"]] == [first]


def test_a_callers_offer_stands_and_is_named(quick_rig):
    quick_rig.put_asset()
    offer_mwh = ok(quick_rig.offer(forecast_mwh=40))["offer_mwh"]
    answer = ok(quick_rig.post(URL, **AT_NOON, available_mw=5))
    assert (answer["changed_offers"], quick_rig.line()["offer_mwh"]) == ([], offer_mwh)
    assert iso(NOON) in answer["warnings"][0]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"end": NOON}, "end"),
        ({"available_mw": 5000}, "available_mw"),
        ({"start": "2025-11-10T12:00"}, "start"),
    ],
)
def test_an_impossible_outage_is_refused(quick_rig, fields, field):
    quick_rig.put_asset()
    refused(quick_rig.post(URL, **AT_NOON | fields), 422, field)
    assert quick_rig.get(URL)["items"] == []


def test_a_danish_file_is_read_and_may_be_sent_again(quick_rig):
    quick_rig.put_asset()
    text = (
        "Fra;Til;Available (kW);Note\n25.10.2025 22:00;26.10.2025 06:00;2500,5;[[[\n01.11.2025;02.11.2025;;\n"
    )
    assert "timezone" in refused(send(quick_rig, text), 422)
    assert [ok(send(quick_rig, text, timezone="Europe/Copenhagen"))["added"] for _ in range(2)] == [2, 0]
    assert [list(each.values())[1:] for each in quick_rig.get(URL)["items"]] == [
        ["2025-10-25T20:00:00Z", "2025-10-26T05:00:00Z", 2.5005],
        ["2025-10-31T23:00:00Z", "2025-11-01T23:00:00Z", 0],
    ]


def test_a_files_cancelled_row_is_left_out_with_a_warning(quick_rig):
    quick_rig.put_asset()
    span = f"{iso(NOON)},{iso(NOON + HOUR)}"
    answer = ok(send(quick_rig, f"From,To,Unavailable (MW),Status\n{span},5,Active\n{span},100,Cancelled\n"))
    assert [each["available_mw"] for each in answer["items"]] == [95]
    assert "left out: 1" in answer["warnings"][0]


def test_a_file_with_bad_rows_or_too_many_stores_none(quick_rig):
    quick_rig.put_asset()
    rows = [f"{iso(NOON + day * DAY)},{iso(NOON + day * DAY + HOUR)},0" for day in range(MAX_OUTAGES + 1)]
    bad = [f"{iso(NOON)},{iso(NOON)},0", f"{iso(NOON)},soon,0", f"{iso(NOON)},{iso(NOON + DAY)},101"]
    message = refused(send(quick_rig, "\n".join(["start,end,available_mw", rows[0], *bad])), 422)
    assert all(f"row {row}:" in message for row in (3, 4, 5))
    assert "at most" in refused(send(quick_rig, "\n".join(["start,end,available_mw", *rows])), 409)
    assert quick_rig.get(URL)["items"] == []
