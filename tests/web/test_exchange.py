"""The orders at the exchange, in the browser."""

from playwright.sync_api import expect

from tests.exchange.conftest import Trading, exchange  # noqa: F401 - a fixture
from tests.web.pages import finish, overflowing, press, refresh, review, row


def test_a_farm_is_given_a_portfolio_and_its_order_is_withdrawn(quick_rig, exchange, serve, visit):  # noqa: F811
    trading = Trading(quick_rig, exchange.url)
    trading.farm(nordpool_portfolio=None)
    page = visit(serve(quick_rig.api), width=390)
    press(page, "Edit")
    review(page, nordpool_portfolio="Demo Wind")
    finish(page, "Save changes", "Changed default")
    expect(page.locator("#exchange")).to_be_hidden()

    trading.order("day_ahead", 2.5)
    trading.sync()
    refresh(page)
    orders = row(page, "Orders at Nord Pool", "Demo Wind")
    expect(orders).to_contain_text("2.50 MWh0.00 MWhPlaced")
    assert not overflowing(page)

    exchange.interject = lambda *_: (503, {})
    press(page, "Withdraw all orders")
    page.get_by_label("Reason, for the record").fill("A wrong forecast")
    press(page, "Pause and withdraw")
    expect(page.locator("#control")).to_contain_text("may still stand")
    refresh(page)
    expect(orders).to_contain_text(["Failing"] * 4)  # none of the day's auctions could be read back
    exchange.interject = lambda *_: None
    finish(page, "Pause and withdraw", "no open order")
    expect(orders).to_have_count(1)
    expect(orders).to_contain_text("Withdrawn")
    assert [each["state"] for each in exchange.orders] == ["Cancelled"]
