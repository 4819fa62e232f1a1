"""A day's trading in the browser: from the auction to the meter."""

from playwright.sync_api import expect

from tests.support.markets import AFTERNOON, AFTERWARDS, CYCLES, forecast
from tests.support.rig import ok
from tests.web.pages import before_and_after, drop, fault_of, finish, overflowing, press, refresh, review, row
from windbid.market.periods import iso

PATH = "From the auction to the meter"
FILLS = (
    "id;delivery_start;market;volume_mwh;price\n"
    "b;11.11.2025 15:00;IDA1;-3,0;-20\n<b>c</b>;11.11.2025 15:00;continuous;1;90\n"
)


def test_a_period_is_traded_in_three_markets_and_corrected(quick_rig, serve, visit):
    rig = quick_rig
    rig.put_asset(base={"capacity_mw": 20, "strategy": {"name": "forecast"}})
    page = visit(serve(rig.api), width=390, refusals=["409", "422"])
    press(page, "Edit")
    for market in ("Day-ahead", "IDA1", "Continuous"):
        page.get_by_label(market, exact=True).check()
    review(page)
    finish(page, "Save changes", "Changed default")
    expect(page.locator("#gates li")).to_contain_text(["Day-ahead auction", "Continuous", "IDA1 auction"])

    for market, forecast_mwh in (("day_ahead", 10), ("ida1", 7)):
        rig.clock.now = CYCLES[market]
        forecast(rig, forecast_mwh)
        ok(rig.offer(AFTERNOON, market=market))
    forecast(rig, 8)
    refresh(page)
    expect(row(page, "Assets", "default")).to_contain_text("newest forecast 8.00 MWh: 1.00 unsold")
    page.get_by_role("link", name="7.00 MWh").click()
    expect(row(page, PATH, "IDA1")).to_contain_text("Bought 3.00 MWhAssumedStand-in price")
    press(page, "Preview the order in Continuous")
    expect(page.locator("#control")).to_contain_text("Sell 1.00 MWh")
    press(page.locator("#control"), "Close")

    press(page, "Enter trade in Day-ahead")
    review(page, side="sell", volume_mwh=1000, price=50, id="a")
    expect(fault_of(page, "volume_mwh")).to_be_visible()
    review(page, volume_mwh=10)
    finish(page, "Save trade", "Sold 10.00 MWh at 50.00")
    press(page.locator("#offer"), "Close")
    rig.clock.now = AFTERWARDS
    drop(page, page.locator("#asset"), "fills.csv", FILLS)
    expect(page.locator("#control-title")).to_have_text("Upload trades for default")
    review(page)
    expect(before_and_after(page, "Position")).to_have_text(["7.00 MWh", "8.00 MWh"])
    finish(page, "Save trades", "Saved 2 trades")

    ok(rig.settle(AFTERNOON, production_mwh=7.5, forward_price=50, imbalance_price=20))
    page.evaluate("link => location.hash = link", f"asset=default&offer={iso(AFTERNOON)}")
    expect(row(page, PATH, "Meter")).to_contain_text("−0.50")
    assert overflowing(page) == []
    press(page, "Cancel the trade <b>c</b>")
    expect(before_and_after(page, "Revenue")).to_have_text(["640 EUR", "570 EUR"])
    assert rig.line(start=AFTERNOON)["sold_mwh"] == 8
    finish(page, "Cancel trade", "Cancelled the trade")
    expect(row(page, PATH, "Continuous")).to_contain_text("<b>c</b>, cancelled")
    assert rig.line(start=AFTERNOON)["sold_mwh"] == 7
