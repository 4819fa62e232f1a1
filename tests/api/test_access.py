import re

import pytest

from app.api import access
from app.controls import keys
from app.controls.actor import Actor
from tests.support.rig import ok, refused
from windbid.errors import ConflictError

MAIN = "a-long-main-key"


@pytest.fixture(autouse=True)
def _keys_are_read_for_each_request(monkeypatch):
    monkeypatch.setattr(access, "KEY_CACHE_S", -1)


def issue(rig, name, assets=None, *, can_write=True):
    with rig.service.desk() as work:
        return {
            "Authorization": f"Bearer {keys.issue(work, name, assets, Actor('command'), can_write=can_write)}"
        }


def operations(rig, asset):
    for path, methods in rig.api.openapi()["paths"].items():
        url = re.sub(r"\{delivery_start\}", "2025-11-10T12:00:00Z", path.replace("{asset}", asset))
        yield from ((method.upper(), url) for method in methods)


def test_with_a_key_every_route_but_health_and_readiness_needs_it(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, api_key=MAIN)
    for method, url in [*operations(rig, "default"), ("GET", "/openapi.json"), ("GET", "/nowhere")]:
        for header in ("", "Bearer wrong", f"Basic {MAIN}", "Bearer nøgle".encode()):
            status = rig.http.request(method, url, headers={"Authorization": header}).status_code
            assert (status == 401) != url.startswith(("/health", "/ready")), (method, url)
    assert rig.get("/assets")["items"] == []


def test_a_read_only_key_can_change_nothing(quick_rig):
    quick_rig.put_asset()
    reader, before = issue(quick_rig, "analyst", can_write=False), quick_rig.dump()
    for method, url in operations(quick_rig, "default"):
        status = quick_rig.http.request(method, url, headers=reader).status_code
        assert (status == 403) == (method != "GET"), (method, url)
    assert quick_rig.dump() == before


def test_a_key_for_one_asset_neither_sees_nor_touches_another(quick_rig):
    quick_rig.put_asset("mine")
    quick_rig.put_asset("theirs")
    quick_rig.http.headers.update(issue(quick_rig, "trader", ["mine"]))
    for method, url in operations(quick_rig, "theirs"):
        response = quick_rig.http.request(method, url)
        assert response.status_code == 403 if "theirs" in url else "theirs" not in response.text, (
            method,
            url,
        )
    refused(quick_rig.offer(asset="theirs", forecast_mwh=1), 403, "asset")
    refused(quick_rig.settle(asset="theirs", production_mwh=1), 403, "asset")
    refused(quick_rig.post("/offer/batch", items=[{"asset": "mine"}, {"asset": "theirs"}]), 403)
    refused(quick_rig.post("/pause"), 403)
    refused(quick_rig.http.get("/status?asset=theirs"), 403)
    ok(quick_rig.post("/assets/mine/pause", reason="Storm"))
    action = quick_rig.get("/actions")["items"][0]
    assert (action["actor"], action["reason"], action["at"]) == ("trader", "Storm", "2025-11-10T10:50:00Z")


def test_revoking_the_last_key_does_not_open_the_service(rig):
    header = issue(rig, "trader")
    assert header["Authorization"].split()[1] not in str(rig.dump())
    ok(rig.http.get("/assets", headers=header))
    with rig.service.desk() as work:
        keys.revoke(work, "trader", Actor("command"))
    refused(rig.http.get("/assets", headers=header), 401)
    refused(rig.http.get("/assets"), 401)
    with pytest.raises(ConflictError, match="taken"):
        issue(rig, "trader")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "rebound.example:8000"}, 403),
        ({"Host": "localhost.example"}, 403),
        ({"Host": "[broken"}, 403),
        ({"Origin": "https://news.example"}, 403),
        ({"Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_without_a_key_no_other_web_page_can_drive_it(quick_rig, headers, status):
    assert quick_rig.http.post("/pause", headers=headers).status_code == status
    assert quick_rig.get("/status")["all_paused"] == (status == 200)
