"""What every form promises, shown on the one that fits best."""

from playwright.sync_api import expect

from app.api.application import create_api
from app.controls.actor import Actor
from app.controls.keys import issue
from tests.support.rig import METERED, NOON, ok
from tests.web.pages import (
    before_and_after,
    drop,
    fault_of,
    fill_in,
    finish,
    overflowing,
    press,
    refresh,
    review,
    row,
    sign_in,
    trade,
)


def test_errors_stand_beside_their_fields_and_a_refresh_wipes_nothing(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset("taken", METERED)
    page = visit(serve(rig.api), refusals=["422", "412"], width=360)
    press(page, "Add a farm")

    review(page, capacity_mw="1,000")
    expect(fault_of(page, "id")).to_have_text("This is needed.")
    expect(fault_of(page, "capacity_mw")).to_have_text("Write 1000 or 1.000.")
    review(page, id="taken", capacity_mw=10)
    expect(fault_of(page, "id")).to_contain_text("exists")

    page.get_by_text("Limits", exact=True).click()
    fill_in(page, id="new", capacity_mw=-1, max_deviation_pct=101, lot_mw=11)
    page.get_by_text("Limits", exact=True).click()
    review(page)
    expect(fault_of(page, "capacity_mw")).to_contain_text("greater than")
    expect(fault_of(page, "max_deviation_pct")).to_be_visible()
    review(page, capacity_mw=10, max_deviation_pct="")
    expect(fault_of(page, "lot_mw")).to_have_text("“Lot size” cannot be above “Capacity”.")
    assert overflowing(page) == []

    page.keyboard.press("End")
    page.keyboard.press("Backspace")
    rig.put_asset("another", METERED)
    refresh(page)
    expect(row(page, "Assets", "another")).to_be_attached()
    page.keyboard.type(".5\n")
    finish(page, "Add farm", "Added new")
    assert [rig.get("/assets/new")[name] for name in ("lot_mw", "max_deviation_pct")] == [1.5, None]


def test_an_edit_keeps_what_another_changed_and_is_reviewed_again_if_that_came_after_the_review(
    quick_rig, serve, visit
):
    rig = quick_rig
    rig.put_asset("farm", METERED)
    page = visit(serve(rig.api), refusals=["412", "404"])  # a refresh may meet the deletion
    press(page, "Edit")
    fill_in(page, capacity_mw=30)
    ok(rig.http.patch("/assets/farm", json={"area": "DK2"}))
    review(page)
    expect(before_and_after(page, "Capacity")).to_have_text(["20 MW", "30 MW"])

    ok(rig.http.patch("/assets/farm", json={"capacity_mw": 25}))
    press(page, "Save changes")
    expect(page.locator("#control")).to_contain_text("Someone has just changed this asset")
    review(page)
    expect(before_and_after(page, "Capacity")).to_have_text(["25 MW", "30 MW"])
    finish(page, "Save changes", "Changed farm")
    assert [rig.get("/assets/farm")[name] for name in ("area", "capacity_mw")] == ["DK2", 30]

    press(page, "Archive")
    finish(page, "Delete", "Deleted farm")
    expect(page.locator("#assets")).to_contain_text("Begin with a farm")


def test_times_are_danish_whatever_the_browsers_zone_and_a_clock_change_is_never_guessed(
    quick_rig, serve, visit
):
    rig = quick_rig
    rig.put_asset("farm", METERED)
    page = visit(serve(rig.api), width=360)
    press(page, "Enter an outage")

    review(page, start="2026-03-29T02:30", end="2026-10-25T02:30")
    expect(fault_of(page, "start")).to_contain_text("skip")
    expect(fault_of(page, "end")).to_contain_text("twice")
    review(page, start="2026-03-29T03:00", end="2026-10-25T03:00")
    finish(page, "Save outage", "Saved the outage")
    press(page, "Change the outage from 29 Mar 2026, 03:00 CEST")
    review(page, available_mw=4)
    finish(page, "Save outage", "Saved the outage")

    press(page, "Enter an outage")
    press(page, "upload a file of outages")
    plan = {
        "name": "plan.csv",
        "mimeType": "text/csv",
        "buffer": b"start,end\n2026-12-01 08:00,2026-12-01 09:00\n",
    }
    page.get_by_label("File", exact=True).set_input_files(plan)
    review(page)
    finish(page, "Save outages", "Saved 1 outage")
    assert [
        (each["start"], each["end"], each["available_mw"]) for each in rig.get("/assets/farm")["outages"]
    ] == [
        ("2026-03-29T01:00:00Z", "2026-10-25T02:00:00Z", 4),
        ("2026-12-01T07:00:00Z", "2026-12-01T08:00:00Z", 0),
    ]
    expect(page.locator("#outages tbody tr")).to_have_count(2)
    assert overflowing(page) == []


def test_a_file_that_contradicts_the_record_needs_a_correction_that_is_asked_for(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset()
    trade(rig, [NOON])
    page = visit(serve(rig.api), refusals=["409"])

    drop(
        page,
        page.locator("#asset-title"),
        "meter.csv",
        "time,production_mwh\n2025-11-10T12:00Z,45\n2025-11-10T13:00Z,46\n",
    )
    expect(page.locator("#control")).to_contain_text("50.0 MWh is on record")
    review(page, correction=True)
    expect(page.locator("#control")).to_contain_text("Periods it restates1")
    assert rig.line()["production_mwh"] == 50
    finish(page, "Store", "Stored 2 readings")
    assert rig.line()["production_mwh"] == 45


def test_a_key_is_offered_no_task_that_it_may_not_do(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset("farm", METERED, shadows=[{"name": "mean"}])
    rig.tick()
    with rig.service.desk() as work:
        reader = issue(work, "reader", None, Actor("command"), can_write=False)
        owner = issue(work, "owner", ["farm"], Actor("command"), can_write=True)
    page = visit(serve(create_api(rig.service)))

    sign_in(page, reader)
    expect(row(page, "Scoreboard", "mean")).to_be_visible()
    expect(page.locator("[data-task], [data-drop]")).to_have_count(0)
    press(page, "Sign out")
    sign_in(page, owner)
    expect(page.get_by_role("button", name="Promote mean")).to_be_visible()
    expect(page.locator("[data-task]:not([data-asset=farm])")).to_have_count(0)
