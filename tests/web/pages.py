"""Reading and working the dashboard as a user does."""

from playwright.sync_api import expect

from app.market.periods import iso
from tests.support.rig import ok


def row(page, table, text):
    return page.get_by_role("table", name=table, exact=True).get_by_role("row").filter(has_text=text)


def lines(page, chart):
    """Wait for a chart, and return its values by the name in its legend."""
    expect(page.locator(f"#{chart} .legendtext").first).to_be_visible()
    drawn = page.locator(f"#{chart} .plot").evaluate(
        "plot => plot.data.filter(line => line.showlegend !== false).map(line => line.y)"
    )
    return dict(zip(page.locator(f"#{chart} .legendtext").all_text_contents(), drawn, strict=True))


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def confirm(page, button, reason):
    page.get_by_role("button", name=button).focus()
    page.keyboard.press("Enter")
    page.keyboard.type(reason)
    page.keyboard.press("Enter")
    expect(page.locator("#control")).to_be_hidden()


def trade(rig, starts, asset="default", prices=None, **inputs):
    """Offer on a forecast of 40 MWh, and settle on a production of 50."""
    prices = prices or {"forward_price": 80.0, "up_price": 90.0, "down_price": 60.0}
    for start in starts:
        period = {"asset": asset, "delivery_start": iso(start)}
        ok(rig.post("/offer", **period, forecast_mwh=40.0, **inputs))
        ok(rig.post("/settle", **period, production_mwh=50.0, **prices))
