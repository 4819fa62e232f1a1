"""Reading and working the dashboard as a user does."""

from playwright.sync_api import expect

from tests.support.rig import ok
from windbid.market.periods import iso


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
    expect(page.get_by_label("Reason")).to_be_focused()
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


def press(scope, button):
    scope.get_by_role("button", name=button, exact=True).press("Enter")


def follow(page, link):
    """Click a link wherever it is. After a change of asset the page may scroll away from under the mouse."""
    page.get_by_role("link", name=link).dispatch_event("click")


def fill_in(page, **values):
    """Set the open form's fields, by their names."""
    for name, value in values.items():
        control = page.locator(f"#control [name={name}]")
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(value)
        elif isinstance(value, bool):
            control.set_checked(value)
        else:
            control.fill(str(value))


def review(page, **values):
    fill_in(page, **values)
    press(page.locator("#control"), "Review")


def before_and_after(page, name):
    return row(page, "Before and after", name).get_by_role("cell")


def fault_of(page, name):
    return page.locator(f"#control .field:has([name={name}][aria-invalid=true]) .fault")


def finish(page, button, said):
    press(page.locator("#control"), button)
    expect(page.locator("#control")).to_be_hidden()
    expect(page.locator("#done")).to_contain_text(said)


def drop(page, target, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const held = new DataTransfer(); held.items.add(new File([text], name)); return held; }",
        [name, text],
    )
    target.dispatch_event("drop", {"dataTransfer": files})


def refresh(page):
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def overflowing(page):
    wider = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.outerHTML.slice(0, 200))"
    return page.locator("html, .scrolls, dialog").evaluate_all(wider)
