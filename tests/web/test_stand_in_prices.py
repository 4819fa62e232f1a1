from playwright.sync_api import expect

from tests.support.rig import NOON
from tests.web.pages import row, trade


def test_a_gain_at_a_stand_in_price_is_labelled_wherever_it_shows(quick_rig, serve, visit):
    quick_rig.put_asset(markets=["continuous"], shadows=[{"name": "mean"}])
    trade(quick_rig, [NOON])
    page = visit(serve(quick_rig.api), refusals=["422"])  # an asset without a gate has no preview
    rows = [
        row(page, *each) for each in (("Assets", "default"), ("Positions", "DK1"), ("Scoreboard", "mean"))
    ]
    for place in (*rows, page.locator("#gain")):
        expect(place).to_contain_text("a stand-in price")
    expect(page.locator("#scoreboard")).to_contain_text("For real prices, report your trades")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Orders CSV").click()
    assert ",continuous," in saved.value.path().read_text()
    page.get_by_role("button", name="Promote").click()
    expect(page.locator("#control")).to_contain_text("A gain at that price proves nothing")
