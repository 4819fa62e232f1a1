import re
from importlib.resources import files

import pytest

from tests.support.rig import refused

AS_BROWSER = {"Accept": "text/html"}


@pytest.fixture
def stranger(open_rig, sqlite_url):
    """A client without a key, of a service that has one."""
    rig = open_rig(sqlite_url, api_key="a-key-for-the-tests-0123456789")
    rig.put_asset("secret-farm")
    del rig.http.headers["Authorization"]
    return rig.http


def test_pages_need_no_key_hold_no_data_and_cannot_be_framed(stranger):
    for path in ("/", "/docs"):
        page = stranger.get(path, headers=AS_BROWSER)
        policy = page.headers["Content-Security-Policy"]

        assert 'data-locked="true"' in page.text
        assert "secret-farm" not in page.text
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        for name in re.findall(r'"(static/[^"]+)"', page.text):
            assert stranger.get(f"/{name}").status_code == 200
    for path in ("/caller", "/assets/secret-farm/charts", "/openapi.json"):
        refused(stranger.get(path), 401)


def test_plotly_comes_from_its_package_compressed_and_is_kept_for_good(stranger):
    path = "/" + re.search(r'static/[^"]+plotly\.js', stranger.get("/").text)[0]
    script = files("plotly").joinpath("package_data/plotly.min.js").read_bytes()

    packed, plain = stranger.get(path), stranger.get(path, headers={"Accept-Encoding": "identity"})

    assert packed.content == plain.content == script
    assert int(packed.headers["Content-Length"]) < len(script) / 3
    assert "Content-Encoding" not in plain.headers
    assert "immutable" in packed.headers["Cache-Control"]


def test_own_files_are_checked_again_so_that_an_upgrade_shows(stranger):
    first = stranger.get("/static/dashboard.js")

    assert first.headers["Cache-Control"] == "no-cache"
    assert stranger.get(first.url, headers={"If-None-Match": first.headers["ETag"]}).status_code == 304
    assert stranger.get(first.url, headers={"If-None-Match": 'W/"older"'}).content == first.content


@pytest.mark.parametrize("name", ["missing.js", "..%2Ffiles.py", "%2E%2E", "%00"])
def test_nothing_else_is_served(quick_rig, name):
    refused(quick_rig.http.get(f"/static/{name}"), 404)
