"""A day's work in the browser, with no terminal."""

import csv

import pytest
from openpyxl import load_workbook
from playwright.sync_api import expect
from pydantic import SecretStr

from app.api.application import create_api
from tests.support.rig import HOUR, METERED, NOON, ON_PAPER
from tests.web.pages import (
    before_and_after,
    drop,
    fill_in,
    finish,
    follow,
    lines,
    press,
    refresh,
    review,
    row,
    sign_in,
)
from windbid.market.periods import iso

KEY = "a-key-for-the-tests-0123456789"
METER_FILE = "Tid;Mølle <b>nord</b>;Net\n10.11.2025 13:00;7000,0;1\n10.11.2025 14:00;8000,5;2\n"


def add_and_edit_a_farm(page, rig):
    expect(page.locator("#assets")).to_contain_text("Begin with a farm")
    press(page, "Add a farm")
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type("heath")
    page.keyboard.press("Tab")
    page.keyboard.type("17,5\n")
    expect(row(page, "The new farm", "Capacity").first).to_contain_text("17.5 MW")
    assert rig.get("/assets")["items"] == []
    finish(page, "Add farm", "Added heath")
    rig.put_asset("by-api", METERED, capacity_mw=17.5)
    assert rig.get("/assets/heath") | {"id": "by-api"} == rig.get("/assets/by-api")
    rig.http.delete("/assets/by-api")

    press(page, "Edit")
    page.get_by_text("Limits", exact=True).click()
    review(page, capacity_mw=20, price_floor_eur_per_mwh=1000, send_offers=False)
    expect(before_and_after(page, "Capacity")).to_have_text(["17.5 MW", "20 MW"])
    assert rig.get("/assets/heath")["capacity_mw"] == 17.5
    finish(page, "Save changes", "Changed heath")
    assert rig.get("/assets/heath")["capacity_mw"] == 20


def see_gates_positions_and_advice(page, rig):
    rig.tick()
    refresh(page)
    expect(page.locator("#stops")).to_contain_text("Stop at 12:00 CET · heath")
    expect(page.locator("#coming-stops")).to_contain_text("Advised to stop 12:00 CET to 11 Nov, 00:00 CET")
    expect(page.locator("#gates li")).to_have_text("12:00 CETin 10 minDelivery 13:00 CETheath0.00 MWh")

    press(page, "Edit")
    page.get_by_text("Limits", exact=True).click()
    review(page, price_floor_eur_per_mwh="")
    finish(page, "Save changes", "Changed heath")
    offer_mwh = rig.line("heath")["offer_mwh"]
    assert offer_mwh > 1
    expect(page.locator("#gates li")).to_contain_text(f"{offer_mwh:.2f} MWh")
    expect(row(page, "Positions", "DK1").get_by_role("cell").first).to_have_text(
        f"{offer_mwh:.1f}1 unconfirmed"
    )
    assert lines(page, "positions")["Sold"][0] == pytest.approx(offer_mwh)
    for part in ("#gates", "#positions", "#advice"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)


def enter_an_outage_and_override(page, rig):
    offer_mwh = rig.line("heath")["offer_mwh"]
    press(page, "Enter an outage")
    review(page, start="2025-11-10T13:00", end="2025-11-10T14:00", available_mw=1)
    expect(before_and_after(page, "13:00 CET")).to_have_text([f"{offer_mwh:.2f} MWh", "1.00 MWh"])
    finish(page, "Save outage", "1 offer changed")
    assert (rig.line("heath")["offer_mwh"], rig.get("/assets/heath")["outages"][0]["start"]) == (1, iso(NOON))

    press(page, "Override an offer")
    review(page, offer_mwh=0.5, reason="Icing")
    expect(before_and_after(page, "13:00 CET")).to_have_text(["1.00 MWh", "0.50 MWh"])
    finish(page, "Override", "is now 0.50 MWh")
    assert (rig.line("heath")["offer_mwh"], rig.line("heath")["origin"]) == (0.5, "override")
    press(page, "Lift for 13:00 CET")
    expect(before_and_after(page, "13:00 CET")).to_have_text(["0.50 MWh", "1.00 MWh"])
    fill_in(page, reason="Thawed")
    finish(page, "Lift override", "is now 1.00 MWh")

    press(page, "Remove the outage from 13:00 CET")
    finish(page, "Remove outage", "1 offer changed")
    assert rig.line("heath")["offer_mwh"] == offer_mwh


def add_a_shadow(page):
    press(page, "Add a shadow")
    fill_in(page, name="tilt", max_tilt_pct=5)
    finish(page, "Add shadow", "Added the shadow tilt")
    expect(row(page, "Scoreboard", "tilt")).to_contain_text("Deliberate imbalance")


def drop_a_meter_file(page, rig):
    drop(page, row(page, "Assets", "heath"), "måler.csv", METER_FILE)
    expect(page.locator("#control .fault:visible")).not_to_be_empty()
    review(
        page,
        column_time="Tid",
        column_production_mwh="Mølle <b>nord</b>",
        unit="kwh",
        timezone="Europe/Copenhagen",
        date_order="dmy",
    )
    expect(row(page, "What the file holds", "Production")).to_contain_text("Mølle <b>nord</b>, in kWh15.00")
    expect(page.locator("#control")).to_contain_text("Periods it settles2")
    assert rig.line("heath")["production_mwh"] is None
    finish(page, "Store", "Stored 2 readings")
    assert [rig.line("heath", NOON + n * HOUR)["production_mwh"] for n in (0, 1)] == [7, 8.0005]


def enter_what_was_sold(page, rig):
    before = rig.line("heath")
    press(page, "Enter what was sold")
    review(page, delivery_start=iso(NOON), sold_mwh=2.5, forward_price=50)
    expect(before_and_after(page, "Sold")).to_have_text([f"{before['sold_mwh']:.2f} MWh", "2.50 MWh"])
    shown = before_and_after(page, "Revenue").all_text_contents()
    assert rig.line("heath") == before
    finish(page, "Save sale", "2.50 MWh is sold")
    after = rig.line("heath")
    assert (after["sold_mwh"], after["corrections"]) == (2.5, 1)
    assert shown == [f"{line['revenue_eur']:,.2f} EUR" for line in (before, after)]
    expect(row(page, "Offers", "10 Nov 2025, 13:00 CET").get_by_role("cell").nth(1)).to_have_text("2.50")
    expect(page.locator("#energy .legendtext", has_text="Sold")).to_be_visible()
    assert lines(page, "energy")["Sold"][0] == 2.5


def compare_and_promote_the_shadow(page, rig):
    score = rig.get("/assets/heath/scoreboard")["strategies"]["tilt"]
    gain = f"{score['gain_eur_per_mwh']:+.2f}".replace("-", "−")
    expect(row(page, "Scoreboard", "tilt")).to_contain_text(gain)
    press(page, "Promote tilt")
    expect(before_and_after(page, "Strategy")).to_have_text(["olnv", "tilt"])
    expect(before_and_after(page, "Gain, EUR/MWh").last).to_have_text(f"{gain} at a stand-in price")
    expect(page.locator("#control")).to_contain_text("Deliberate imbalance")
    finish(page, "Promote", "tilt now bids for heath")
    assert rig.model("heath")["strategy"] == "tilt"
    expect(row(page, "Assets", "heath")).to_contain_text("Deliberate imbalance")


def archive_and_bring_back(page, rig):
    press(page, "Archive")
    expect(before_and_after(page, "State")).to_have_text(["Bidding", "Archived"])
    finish(page, "Archive", "Archived heath")
    expect(page.locator("#assets tbody th a")).to_have_text(["paper"])
    expect(page.locator("#asset-title")).to_contain_text("paper")

    download_the_statement(page, rig)

    press(page, "Archived")
    press(page, "upload its readings")
    reading = b"time,production_mwh\n2025-11-10T14:00:00Z,9\n"
    page.locator("#field-file").set_input_files(
        {"name": "last.csv", "mimeType": "text/csv", "buffer": reading}
    )
    finish(page, "Store", "Stored 1 reading")
    assert rig.line("heath", NOON + 2 * HOUR)["revenue_eur"] is not None

    press(page, "Archived")
    review(page, asset="heath")
    finish(page, "Bring back", "Brought back heath")
    expect(page.locator("#asset-title")).to_contain_text("heath")


def download_the_statement(page, rig):
    revenue_eur = sum(line["revenue_eur"] or 0 for line in rig.ledger("heath"))
    assert any(line["revenue_eur"] for line in rig.ledger("paper"))
    follow(page, "Statement")
    expect(page.locator(".statement")).to_contain_text(f"{revenue_eur:,.2f}")
    with page.expect_download() as saved:
        press(page, "Download CSV")
    assert saved.value.suggested_filename == "statement_2025-11.csv"
    to_the_cent = pytest.approx(revenue_eur, abs=0.005)
    rows = list(csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines()))
    assert [float(each["revenue_eur"]) for each in rows[:2]] == [to_the_cent] * 2  # the farm, and the total
    with page.expect_download() as saved:
        press(page, "Download Excel")
    with saved.value.path().open("rb") as workbook:
        assert any(to_the_cent in each for each in load_workbook(workbook).active.values)
    follow(page, "Desk")


def test_a_key_that_may_write_does_the_days_six_tasks(quick_rig, serve, visit):
    rig = quick_rig
    page = visit(serve(create_api(rig.service, SecretStr(KEY))), refusals=["422"])
    sign_in(page, KEY)

    add_and_edit_a_farm(page, rig)
    see_gates_positions_and_advice(page, rig)
    enter_an_outage_and_override(page, rig)
    add_a_shadow(page)
    rig.put_asset("paper", ON_PAPER)
    rig.run(5)
    refresh(page)
    expect(page.locator("#positions-table tbody th")).to_have_text(["DK1", "DK1 Paper trading"])
    drop_a_meter_file(page, rig)
    enter_what_was_sold(page, rig)
    compare_and_promote_the_shadow(page, rig)
    archive_and_bring_back(page, rig)

    done = {
        action["kind"] for action in rig.get("/actions", asset="heath")["items"] if action["actor"] == "main"
    }
    assert {"create", "change", "override", "promote", "archive"} <= done
