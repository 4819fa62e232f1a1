import socket
import subprocess

import httpx
from fastapi.testclient import TestClient

from app.api.application import create_api
from app.ledger import period_rows
from app.monitoring.status import status
from app.server.demo import ASSETS, open_demo
from tests.support.processes import WINDBID, environment, wait_until, windbid
from tests.support.rig import DAY, HOUR, START, ok


def test_the_demo_ignores_the_installation_and_leaves_nothing_behind(tmp_path):
    real, scratch = tmp_path / "real.db", tmp_path / "scratch"
    scratch.mkdir()
    # `serve` would refuse each of the last two.
    settings = {"api_key": "k" * 32, "config": tmp_path / "missing.toml", "webhook_url": "not an address"}
    env = environment(f"sqlite:///{real}", **settings) | {"TMPDIR": str(scratch)}

    with subprocess.Popen(
        [WINDBID, "demo", "--port", "0"], env=env, cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            url = next(line.split()[-1] for line in process.stdout if line.startswith("Dashboard:"))
            report = httpx.get(f"{url}/status", timeout=60).json()
            wait_until(lambda: httpx.get(f"{url}/status").json()["now"] > report["now"])
            traded = httpx.get(f"{url}/assets/demo-coast/scoreboard").json()["strategies"]["traded"]
            assert any(scratch.iterdir())
        finally:
            process.terminate()

    assert process.returncode == 0
    assert url.startswith("http://127.0.0.1:")
    assert report["simulated"]
    assert "Energinet" not in report["credit"]
    assert [asset["activity"] for asset in report["assets"]] == ["bidding"] * len(ASSETS)
    assert traded["days"] >= 21
    assert list(tmp_path.rglob("*")) == [scratch]


def test_a_port_in_use_is_named_before_any_work(sqlite_url):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = windbid(sqlite_url, "demo", "--port", str(port))

    assert (result.returncode, result.stdout) == (1, "")
    assert f"Port {port} cannot be used" in result.stderr


def test_history_from_one_pull_is_what_live_cycles_trade():
    """The quick way to the present must not let an offer see the future."""

    def traded(history):
        with open_demo(START - DAY / 2 + history, history) as demo:
            demo.trade_history()
            demo.advance(DAY / 2 - history)
            with demo.service.database.read() as connection:
                periods = period_rows.page(connection, "demo-coast")
            return [(p.delivery_start, p.offer_mwh, p.settled_at, p.deviation_cost_eur) for p in periods]

    assert traded(DAY / 2) == traded(HOUR)


def test_it_runs_on_when_a_visitor_changes_its_farms():
    with open_demo(START - 5 * HOUR, HOUR) as demo:  # just before the farms send their data
        demo.trade_history()
        http = TestClient(create_api(demo.service), "http://localhost")
        ok(http.patch("/assets/demo-heath", json={"production": "area"}))
        ok(http.patch("/assets/demo-sea", json={"capacity_mw": 1}))
        demo.advance(3 * HOUR)
        assert [asset.activity for asset in status(demo.service).assets] == ["bidding"] * len(ASSETS)


def test_the_fast_clock_misses_no_gate_and_raises_no_alert():
    with open_demo(START, DAY) as demo:
        demo.trade_history()
        demo.advance(DAY + HOUR / 4)
        report = status(demo.service)

    assert report.now == START + DAY + HOUR / 4
    assert report.alerts == []
    for asset in report.assets:
        assert (asset.activity, asset.notes, asset.all_time.unsold_periods) == ("bidding", [], 0)
        assert asset.all_time.periods > 0
