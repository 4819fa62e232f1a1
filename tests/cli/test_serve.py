import json
import re
from pathlib import Path

import pytest

from tests.support.processes import IS_LONG, Server, stand_in, wait_until, windbid
from tests.support.rig import CALLER_DRIVEN, HOUR, NOON, jsonable, ok

README = Path(__file__).parents[2] / "README.md"


def trade(server, case, rows):
    for row in rows:
        period = jsonable({"asset": case["asset"], "delivery_start": NOON + row * HOUR})
        features = dict(zip(case["features"], case["x"][row], strict=True))
        own = {name: features[name] for name in ("neighbour", "temperature")}
        offer = ok(
            server.http.post("/offer", json=period | {"forecast_mwh": features["forecast"], "features": own})
        )
        assert offer["offer_mwh"] == pytest.approx(case["expected_offers"][row], abs=1e-9)
        penalties = {name: case[name][row] for name in ("surplus_penalty", "shortfall_penalty")}
        ok(server.http.post("/settle", json=period | penalties | {"production_mwh": case["production"][row]}))


@pytest.mark.parametrize("database_url", ["sqlite", "postgres"] if IS_LONG else ["sqlite"], indirect=True)
def test_the_authors_runs_match_through_http_with_a_restart_half_way(shared, database_url):
    cases = json.loads((shared / "data" / "olnv-cases.json").read_text())
    with Server(database_url, scheduler="false") as server:
        for number, case in enumerate(cases):
            case["asset"] = f"case-{number}"
            strategy = {name: case[name] for name in ("eta", "mu", "alpha", "rho", "epsilon", "anchor")}
            strategy["initial_weights"] = dict(zip(case["features"], case["initial_weights"], strict=True))
            asset = CALLER_DRIVEN | {"features": case["features"], "strategy": strategy}
            ok(server.http.put(f"/assets/{case['asset']}", json=asset))
            trade(server, case, range(150))
    with Server(database_url, scheduler="false") as server:
        for case in cases:
            trade(server, case, range(150, 300))
            model = ok(server.http.get(f"/assets/{case['asset']}/model"))
            assert list(model["weights"].values()) == pytest.approx(case["expected_final_weights"], abs=1e-9)
            assert model["model_version"] == 300


def test_with_energinet_unreachable_the_readmes_requests_work_and_no_secret_is_logged(sqlite_url):
    requests = re.findall(
        r"curl localhost:8000(/\w+)[^']*'Content-Type[^']*'[^']*'([^']*)'", README.read_text()
    )
    with Server(sqlite_url, api_key="do-not-log-me") as server:
        assert server.http.post("/offer").status_code == 401
        server.http.headers["Authorization"] = "Bearer do-not-log-me"
        offer, settlement = (ok(server.http.post(path, json=json.loads(body))) for path, body in requests)
        assert (offer["offer_mwh"], settlement["model_version"]) == (pytest.approx(42.01), 1)
        (line, *_) = wait_until(lambda: ok(server.http.get("/assets/dk1-onshore/offers"))["items"])
        assert line["status"] == "no_data"
        assert all(
            {"time", "level", "message"} <= json.loads(entry).keys() for entry in server.log().splitlines()
        )
        assert "do-not-log-me" not in server.log()


def test_with_only_the_feeds_address_it_warms_up_and_offers(shared, sqlite_url):
    with (
        stand_in(shared, "--today", "2025-11-05") as feed,
        Server(sqlite_url, energinet_url=feed.base_url) as server,
    ):
        # The clock is the real one. Minutes before a gate, the first offer goes out ahead of the warm-up.
        wait_until(lambda: ok(server.http.get("/assets/dk1-onshore/model"))["model_version"] > 85 * 24, 180)
        (*_, line) = wait_until(lambda: ok(server.http.get("/assets/dk1-onshore/offers"))["items"])
    assert (line["status"], len(line["features"])) == ("offered", 8)


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "WINDBID_API_KEY must be set"),
        (["tick", "--at", "2199-01-01T00:00Z"], {}, "in the future"),
        (["tick", "--at", "2025-01-01T00:00"], {}, "--at: has no UTC offset"),
        (["tick"], {"config": "missing.toml"}, "missing.toml: cannot be read"),
        (["tick"], {"webhook_url": "http://127.0.0.1:9/token"}, "needs WINDBID_WEBHOOK_SECRET"),
    ],
)
def test_a_bad_start_is_refused_in_one_line_and_leaves_no_database(
    tmp_path, sqlite_url, arguments, settings, cause
):
    result = windbid(sqlite_url, *arguments, **settings)
    assert (result.returncode, len(result.stderr.splitlines()), list(tmp_path.iterdir())) == (1, 1, [])
    assert cause in result.stderr


def test_tick_repeats_a_time_but_does_not_go_back(sqlite_url):
    results = [
        windbid(sqlite_url, "tick", "--at", f"2025-11-10T{time}Z") for time in ("10:50", "10:50", "09:50")
    ]
    assert [result.returncode for result in results] == [0, 0, 1]
    assert "before this database's last cycle" in results[2].stderr


def test_keys_are_issued_and_revoked_while_the_server_runs(sqlite_url):
    with Server(sqlite_url, scheduler="false") as server:
        header = {"Authorization": f"Bearer {windbid(sqlite_url, 'keys', 'add', 'analyst').stdout.strip()}"}
        assert [server.http.get("/assets", headers=each).status_code for each in ({}, header)] == [401, 200]
        windbid(sqlite_url, "keys", "revoke", "analyst")
        assert server.http.get("/assets", headers=header).status_code == 401
    assert re.match(r"analyst: read-only on all assets.*revoked", windbid(sqlite_url, "keys", "list").stdout)
