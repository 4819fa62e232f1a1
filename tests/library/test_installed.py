"""Windbid and a user's package as pip installs them, run by real processes."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.own_app import check_command, check_library
from tests.support.processes import IS_LONG, Server, environment, windbid
from tests.support.rig import CALLER_DRIVEN, HOUR, NOON, PENALTIES, ok
from windbid import backtest

ROOT = Path(__file__).parents[2]


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False, env=environment(""))
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel_of(package, path):
    record = "acme_bids-1.0.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        for name in ("acme_bids.py", f"{record}/METADATA", f"{record}/entry_points.txt"):
            wheel.write(package.folder / name, name)
        wheel.writestr(f"{record}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{record}/RECORD", "")
    return path


def shadows_offer_mwh(server, hour):
    period = {"delivery_start": (NOON + hour * HOUR).isoformat()}
    ok(server.http.post("/offer", json=period | {"forecast_mwh": 40}))
    ok(server.http.post("/settle", json=period | {"production_mwh": 50} | PENALTIES))
    return ok(server.http.get(f"/assets/default/offers/{period['delivery_start']}"))["candidates_mwh"][
        "drift"
    ]


def test_a_package_is_backtested_runs_as_a_shadow_through_a_restart_and_verifies(
    package, farm_csv, sqlite_url, tmp_path, monkeypatch
):
    wheel = wheel_of(package, tmp_path / "acme_bids-1.0-py3-none-any.whl")
    run(sys.executable, "-m", "pip", "install", "--no-index", "--target", tmp_path / "installed", wheel)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "installed"))

    printed = windbid(
        sqlite_url, "backtest", farm_csv, "--capacity-mw=17", "--strategy=drift", "--json"
    ).stdout
    assert json.loads(printed) == backtest(farm_csv, capacity_mw=17, strategies=["drift"]).summary()
    with Server(sqlite_url) as server:
        ok(
            server.http.put(
                "/assets/default", json=CALLER_DRIVEN | {"shadows": [{"name": "drift", "rate": 0.5}]}
            )
        )
        assert [shadows_offer_mwh(server, hour) for hour in (0, 1)] == [40, 45]
    with Server(sqlite_url) as server:
        assert shadows_offer_mwh(server, 2) == 47.5
        assert "drift" in [each["name"] for each in ok(server.http.get("/strategies"))["items"]]
    verified = windbid(sqlite_url, "verify")
    assert (verified.returncode, "Could not check" in verified.stdout) == (0, False)

    monkeypatch.delenv("PYTHONPATH")
    with Server(sqlite_url) as server:
        assert shadows_offer_mwh(server, 3) == 40
    verified = windbid(sqlite_url, "verify")
    assert (verified.returncode, "Could not check the strategy drift of default" in verified.stdout) == (
        0,
        True,
    )


@pytest.mark.skipif(not IS_LONG, reason="installs packages anew: set WINDBID_TEST_LONG=1")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_outside_the_checkout_the_manuals_example_gives_the_commands_figures(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    run(sys.executable, "-m", "venv", "venv")
    windbid_package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("venv/bin/pip", "wheel", "--no-deps", ROOT)
        (windbid_package,) = tmp_path.glob("*.whl")
    run(
        "venv/bin/pip",
        "install",
        windbid_package,
        Path(__file__).with_name("acme"),
        "pandas",
        "polars",
        "standardwebhooks",
    )
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/backtesting.md").read_text(), re.DOTALL)[1]

    printed = run("venv/bin/python", "-c", f"{example}\nimport json; print(json.dumps(result.summary()))")

    flags = "--capacity-mw=17 --lag=3 --fit-until=2025-04-01 --score-from=2025-06-01 --json"
    strategies = ("--strategy=olnv", "--strategy=drift")
    commands = json.loads(run("venv/bin/windbid", "backtest", "simulated.csv", *flags.split(), *strategies))
    librarys = json.loads(printed.splitlines()[-1])
    assert librarys["strategies"]["olnv"] == commands["strategies"]["olnv"]
    assert (list(librarys["strategies"])[-1], list(commands["strategies"])[-1]) == ("cautious", "drift")
    assert list(tmp_path.glob("venv/lib/*/site-packages/windbid/py.typed"))

    monkeypatch.setenv("PYTHONPATH", str(tmp_path))  # as a project's image often has it
    for order in ("before", "after"):
        check_library("venv/bin/python", order)
    check_command("venv/bin/windbid")
    with Server("sqlite:///windbid.db", "--workers=2", program="venv/bin/windbid") as server:
        ok(server.http.get("/ready"))
