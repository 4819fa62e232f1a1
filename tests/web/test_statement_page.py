import pytest

from tests.support.rig import NOON, ok
from tests.web.conftest import serving

A4_LANDSCAPE_PX = 1030  # within its margins


@pytest.fixture
def long_month(quick_rig):
    asset = "a-long-name-" * 5
    quick_rig.put_asset(asset, capacity_mw=9000)
    ok(quick_rig.offer(NOON, asset=asset, forecast_mwh=9000))
    ok(quick_rig.settle(asset=asset, production_mwh=10, forward_price=9000, imbalance_price=19_000))
    return quick_rig


def test_the_page_is_styled_under_its_policy_served_or_saved_and_fits_paper_and_phone(
    browser, long_month, tmp_path
):
    saved, faults = tmp_path / "statement.html", []
    saved.write_bytes(long_month.http.get("/statement.html").content)
    with (
        serving(long_month.api) as url,
        browser.new_page(viewport={"width": A4_LANDSCAPE_PX, "height": 700}) as page,
    ):
        page.on("console", lambda message: faults.append(message.text))
        page.emulate_media(media="print")
        assert "default-src 'none'" in page.goto(f"{url}/statement.html").headers["content-security-policy"]
        for address in (page.url, saved.as_uri()):
            page.goto(address)
            assert page.evaluate("getComputedStyle(document.querySelector('td')).textAlign") == "right"
            assert page.evaluate("document.documentElement.scrollWidth") <= A4_LANDSCAPE_PX
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 360, "height": 700})
        fit = "sheets => sheets.map(sheet => sheet.scrollWidth <= sheet.clientWidth)"
        assert page.locator(".sheet").evaluate_all(fit) == [True, True]
    assert faults == []
