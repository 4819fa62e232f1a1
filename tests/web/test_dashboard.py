import csv
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from app.api.application import create_api
from app.controls.actor import Actor
from app.controls.keys import issue, revoke
from app.monitoring.alerts import AlertWatcher
from app.server.demo import open_demo
from tests.support.processes import Server, stand_in
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, PENALTIES, START, ok
from tests.web.pages import confirm, lines, overflowing, refresh, row, sign_in, trade
from windbid.market.values import CREDIT
from windbid.sources.energinet.client import Energinet

MARKUP = '<a href="/x">a</a><b>&amp;%{x}</b><img src=x>'
KEY = "a-key-for-the-tests-æ-0123456789"


def signed(value, decimals):
    return f"{value:+,.{decimals}f}".replace("-", "−")


def test_recorded_data_shows_the_ledgers_figures_with_energinets_credit(shared, quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset("west", ON_PAPER, shadows=[{"name": "forecast"}])
    with (
        stand_in(shared, "--now", "2025-11-11T00:00") as controls,
        closing(Energinet(str(controls.base_url))) as energinet,
    ):
        # Only the last days, which keeps the warm-up short.
        recent = SimpleNamespace(
            read=lambda dataset, first, *rest: energinet.read(dataset, max(first, NOON - 3 * DAY), *rest)
        )
        rig.tick(source=recent)
        rig.run(6, recent)
    ledger = rig.ledger("west")
    settled = [line for line in ledger if line["settled_at"]]
    gain_eur = sum(line["forecast_cost_eur"] - line["deviation_cost_eur"] for line in settled)

    page = visit(serve(rig.api))

    expect(page.get_by_role("heading", level=1)).to_have_text("Bidding")
    expect(page.locator("#credit")).to_have_text(CREDIT)
    expect(page.locator("#simulated")).to_be_hidden()
    expect(page.locator("#feeds .badge")).to_have_text(["On time"] * 4)
    offer = f"{ledger[-1]['offer_mwh']:.2f} MWh for 19:00 CET"
    for words in ("Paper trading", "18:00 CET", "in 10 min", offer, f"{len(settled)} periods"):
        expect(row(page, "Assets", "west")).to_contain_text(words)
    expect(row(page, "Assets", "west")).to_contain_text(signed(gain_eur, 2 if abs(gain_eur) < 100 else 0))
    assert lines(page, "energy")["Offer"][: len(ledger)] == [line["offer_mwh"] for line in ledger]
    assert lines(page, "gain")["As traded"][-1] == pytest.approx(gain_eur)
    assert lines(page, "prices").keys() == {"Imbalance", "Day-ahead or traded"}
    expect(row(page, "Scoreboard", "As traded")).to_contain_text("Too thin to tell")


def test_the_demo_is_labelled_simulated_and_fits_a_phone(serve, visit):
    with open_demo(START, 2 * DAY) as demo:
        demo.trade_history()
        page = visit(serve(create_api(demo.service)), width=360)

        assert lines(page, "gain").keys() == {"As traded", "olnv", "mean", "quantile"}
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("figcaption p")).to_contain_text(["Simulated"] * 4)
        expect(row(page, "Assets", "demo-heath")).to_contain_text("periods unconfirmed")
        expect(row(page, "Scoreboard", "quantile")).to_contain_text("Too thin to tell")
        assert "Energinet" not in page.inner_text("body")
        assert overflowing(page) == []

        demo.advance(HOUR)
        expect(page.locator("#clock")).to_have_text("Simulated clock: 10 Nov 2025, 12:50 CET")
        with page.expect_download() as saved:
            page.get_by_role("button", name="Schedule CSV").click()
        assert saved.value.suggested_filename == "simulated_demo-coast_schedule_2025-11-04_2025-11-10.csv"
        page.close()


def test_pause_and_resume_work_by_keyboard_and_record_their_reason(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset("west", ON_PAPER)
    rig.put_asset("zeal", ON_PAPER)
    rig.tick()
    page = visit(serve(rig.api))
    state = page.get_by_role("heading", level=1)

    confirm(page, "Pause asset", MARKUP)
    expect(row(page, "Assets", "west")).to_contain_text("Paused")
    expect(row(page, "Recent actions", "Pause")).to_contain_text(MARKUP)
    expect(page.get_by_role("button", name="Resume asset")).to_be_focused()
    expect(state).to_have_text("Bidding")
    confirm(page, "Pause all", "Storm")
    expect(state).to_have_text("Paused")
    confirm(page, "Resume all", "Calm")
    expect(state).to_have_text("Bidding")
    assert [asset["paused"] for asset in rig.get("/status")["assets"]] == [True, False]
    confirm(page, "Resume asset", "Mended")
    expect(row(page, "Assets", "west")).to_contain_text("Bidding")

    assert [
        (each["kind"], each["asset"], each["reason"]) for each in rig.get("/actions", limit=4)["items"]
    ] == [
        ("resume", "west", "Mended"),
        ("resume", None, "Calm"),
        ("pause", None, "Storm"),
        ("pause", "west", MARKUP),
    ]


def test_an_offer_is_explained_and_users_text_stays_text(quick_rig, serve, visit):
    rig = quick_rig
    strategy = {"initial_weights": {MARKUP: 2.0, "__proto__": 1.0}}
    rig.put_asset(features=["forecast", MARKUP, "__proto__"], strategy=strategy, max_deviation_pct=5)
    trade(rig, [NOON], prices=PENALTIES, features={MARKUP: 6.0, "__proto__": -1.0})
    page = visit(serve(rig.api))

    assert lines(page, "weights").keys() == {"forecast (right axis)", MARKUP, "__proto__"}
    assert lines(page, "prices").keys() == {"Surplus penalty", "Shortfall penalty"}
    page.locator("#weights .nsewdrag").hover()
    expect(page.locator("#weights .hoverlayer")).to_contain_text(MARKUP)
    assert page.locator("main b, main img, .plot .legend a").count() == 0
    link = row(page, "Offers", "10 Nov 2025, 13:00 CET").get_by_role("link")
    link.press("Enter")

    steps = page.get_by_role("table", name="Steps to the offer").locator("tbody tr")
    expect(steps).to_have_text(
        [
            "forecast+40.0040.00",
            f"{MARKUP}+12.0052.00",
            "__proto__−1.0051.00",
            "Before limits (olnv)51.00",
            "Limit: distance from the forecast−6.0045.00",
            "Offer45.00",
        ]
    )
    expect(row(page, "Feature", MARKUP)).to_contain_text("6.000")
    expect(page.locator("#offer")).to_contain_text("Gain on the forecast+50.00 EUR")
    assert page.locator("#offer").locator("a, b, img").count() == 0
    page.keyboard.press("Escape")
    expect(link).to_be_focused()

    ok(rig.offer(NOON + HOUR, forecast_mwh=10.0, features={MARKUP: 0.0, "__proto__": 0.0}))
    page.reload()
    chart = page.locator("#energy .nsewdrag")
    late_in_first_hour = {"x": 0.48 * chart.bounding_box()["width"], "y": 50}
    chart.hover(position=late_in_first_hour)
    expect(page.locator("#energy .hoverlayer")).to_contain_text("13:00 Danish time")
    chart.click(position=late_in_first_hour)
    expect(page.locator("#offer-title")).to_be_visible()
    expect(page.locator("#offer-title")).to_contain_text("10 Nov 2025, 13:00 CET")


def test_old_history_opens_at_its_end_and_can_be_walked(quick_rig, serve, visit):
    rig, first = quick_rig, datetime(2019, 10, 8, 12, tzinfo=UTC)
    rig.put_asset(strategy={"initial_weights": {"forecast": 1.1}})
    trade(rig, [datetime(2016, 1, 5, tzinfo=UTC), *(first + day * DAY for day in range(20))])
    page = visit(serve(rig.api))
    caption = page.locator("#energy figcaption p")

    # Danish clocks went back on the 27th.
    expect(caption).to_have_text("MWh per period · 21 Oct 2019 to 27 Oct 2019, UTC")
    expect(row(page, "Offers", "26 Oct 2019")).to_contain_text("14:00 CEST")
    expect(row(page, "Offers", "27 Oct 2019")).to_contain_text("13:00 CET")
    assert lines(page, "prices")["Earned on surplus"][0] == 60
    board = rig.get("/assets/default/scoreboard", **{"from": first})["strategies"]["traded"]
    low, high = (signed(end, 2) for end in board["gain_interval_eur_per_mwh"])
    expect(row(page, "Scoreboard", "As traded")).to_contain_text(f"{low} to {high}")
    expect(row(page, "Scoreboard", "As traded")).to_contain_text("Better")

    page.get_by_role("link", name="Earlier").click()
    expect(caption).to_contain_text("14 Oct 2019 to 20 Oct 2019, Danish time")
    page.get_by_label("Time zone").select_option("UTC")
    expect(row(page, "Offers", "20 Oct 2019")).to_contain_text("12:00 UTC")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Ledger CSV").click()
    assert len(list(csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines()))) == 7

    page.get_by_role("link", name="All", exact=True).click()
    expect(caption).to_contain_text("MWh per month")
    row(page, "Offers", "January 2016").get_by_role("link").click()
    expect(row(page, "Offers", "5 Jan 2016")).to_contain_text("50.00")


def test_empty_stalled_and_unreachable_states_say_so(quick_rig, serve, visit):
    rig = quick_rig
    page = visit(serve(rig.api), refusals=["ERR_INTERNET_DISCONNECTED"])
    state = page.get_by_role("heading", level=1)

    expect(page.locator("#assets")).to_contain_text("No assets here")
    expect(page.locator("#feeds .figure")).to_have_text(["Not read yet"] * 4)
    for number in range(11):
        rig.put_asset(f"farm-{number:02}")
    rig.put_asset("west", ON_PAPER)
    rig.tick()
    rig.clock.now += 6 * HOUR
    AlertWatcher(rig.service).check_all()
    refresh(page)
    expect(state).to_have_text("Not bidding")
    expect(page.locator("#feeds")).to_contain_text("Stale")
    expect(page.locator("#alerts")).to_contain_text(rig.get("/alerts")["items"][0]["message"])
    expect(page.locator("#no-history")).to_contain_text("No offers yet")

    page.get_by_role("link", name="Next").click()
    expect(page.locator("#assets tbody th a")).to_have_text(["farm-10", "west"])
    page.get_by_label("Asset id").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.locator("#asset-fault")).to_contain_text("There is no such asset")
    expect(page.locator("#asset")).to_be_hidden()
    page.get_by_label("Asset id").fill("farm-03")
    page.keyboard.press("Enter")
    expect(page.locator("#asset-title")).to_contain_text("farm-03")

    page.context.set_offline(True)
    refresh(page)
    expect(state).to_have_text("Unknown")
    expect(page.locator("#trouble")).to_contain_text("The service does not answer")
    page.context.set_offline(False)
    refresh(page)
    expect(state).to_have_text("Not bidding")
    expect(page.locator("#trouble")).to_be_empty()


def test_a_key_opens_the_dashboard_and_the_docs_until_sign_out(sqlite_url, visit):
    with Server(sqlite_url, api_key=KEY, scheduler="false") as server:
        page = visit(server.url, refusals=["401"])
        sign_in(page, "wrong")
        expect(page.locator("#sign-in-fault")).to_contain_text("The API key is wrong")
        expect(page.locator("#board")).to_be_hidden()
        sign_in(page, KEY)
        expect(row(page, "Assets", "dk1-onshore")).to_contain_text("Paper trading")
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("API key")).to_be_visible()
        assert "dk1-onshore" not in page.content()
        assert page.evaluate("sessionStorage.length") == 0

        page.get_by_role("link", name="API docs").click()
        expect(page).to_have_title("Windbid API")
        sign_in(page, KEY)
        operation = page.locator("#operations-Dashboard-get_caller")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".live-responses-table")).to_contain_text('"name": "main"')
        page.get_by_role("link", name="Dashboard").first.click()
        expect(row(page, "Assets", "dk1-onshore")).to_be_visible()
        page.close()


def test_a_limited_key_is_offered_only_what_it_may_do(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset("east")
    rig.put_asset("west")
    with rig.service.desk() as work:
        reader = issue(work, "reader", None, Actor("command"), can_write=False)
        owner = issue(work, "owner", ["west"], Actor("command"), can_write=True)
    page = visit(serve(create_api(rig.service)))

    sign_in(page, reader)
    expect(page.locator("#caller")).to_have_text("Key: reader (read-only)")
    expect(page.locator("#asset-title")).to_contain_text("east")
    expect(page.get_by_role("button", name="Pause")).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()

    sign_in(page, owner)
    expect(page.locator("#assets tbody th a")).to_have_text(["west"])
    expect(page.get_by_role("button", name="Pause")).to_have_text(["Pause asset"])
    confirm(page, "Pause asset", "Frost")
    expect(row(page, "Recent actions", "Frost")).to_contain_text("owner")


def test_a_revoked_key_is_signed_out(quick_rig, serve, visit, monkeypatch):
    monkeypatch.setattr("app.api.access.KEY_CACHE_S", 0)
    with quick_rig.service.desk() as work:
        key = issue(work, "guest", None, Actor("command"), can_write=True)
    page = visit(serve(quick_rig.api), refusals=["401"])
    sign_in(page, key)
    expect(page.locator("#board")).to_be_visible()

    with quick_rig.service.desk() as work:
        revoke(work, "guest", Actor("command"))
    page.get_by_label("Time zone").select_option("UTC")

    expect(page.locator("#sign-in-fault")).to_have_text("The service now asks for another key.")
    expect(page.locator("#board")).to_be_hidden()
