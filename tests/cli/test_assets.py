import json
import os
import subprocess
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.processes import NOWHERE, WINDBID
from tests.support.rig import ok


@pytest.fixture
def run(sqlite_url):
    def invoke(*arguments):
        env = {"WINDBID_DATABASE_URL": sqlite_url, "WINDBID_ENERGINET_URL": NOWHERE, "COLUMNS": "120"}
        result = CliRunner().invoke(cli, arguments, env=env)
        return result.output if result.exit_code == 0 else f"Refused: {result.exception.message}"

    return invoke


def test_an_asset_is_added_changed_and_listed_as_over_http(run, quick_rig):
    run("assets", "add", "farm", "capacity_mw=20", "area=DK2", 'shadows=[{"name": "mean"}]')
    assert '"DK2" -> "DK1"' in run("assets", "change", "farm", "area=DK1", "--dry-run")
    said = run("assets", "change", "farm", "lot_mw=0.1", "strategy.eta=0.5", "--reason", "Tuned")
    assert "lot_mw: null -> 0.1" in said
    fields = {"area": "DK2", "shadows": [{"name": "mean"}], "lot_mw": 0.1, "strategy": {"eta": 0.5}}
    assert json.loads(run("assets", "list", "--json"))[0].items() <= quick_rig.get("/assets/farm").items()
    action = quick_rig.get("/actions")["items"][0]
    assert (action["actor"], action["reason"]) == ("command", "Tuned")
    assert quick_rig.put_asset("same", {"capacity_mw": 20}, **fields) | {"id": "farm"} == quick_rig.get(
        "/assets/farm"
    )
    assert run("assets", "list").splitlines()[1].split()[:3] == ["farm", "20", "DK2"]
    assert "send_offers=true" in run("assets", "change", "farm", "autonomous=true")
    assert "send_offers=false" in run("assets", "change", "farm", "production=area", "send_offers=true")
    run("assets", "change", "farm", "send_offers=false")
    assert "send_offers=true" in run("assets", "change", "farm", "production=metered")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("add farm capacity_mw=5", "already"),
        ("add other area=DK1", "capacity_mw"),
        ("change other area=DK1", "no asset"),
        ("change farm aera=DK2", "unknown field"),
        ("change farm capacity_mw=2,5", "number"),
        ("change farm 25", "FIELD=VALUE"),
        ("change farm lot_mw=1 lot_mw=2", "twice"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(run, quick_rig, arguments, cause):
    quick_rig.put_asset("farm")
    before = quick_rig.dump()
    said = run("assets", *arguments.split())
    assert (said.startswith("Refused"), cause in said, quick_rig.dump()) == (True, True, before)


def test_the_version_is_the_packages(run):
    assert run("--version") == f"windbid {version('windbid')}\n"


def test_a_shell_is_offered_commands():
    asked = {"_WINDBID_COMPLETE": "complete_bash", "COMP_WORDS": "windbid assets ch", "COMP_CWORD": "2"}
    answer = subprocess.run([WINDBID], env=os.environ | asked, capture_output=True, text=True, check=True)
    assert answer.stdout.split() == ["change"]


def test_a_removed_asset_stays_in_the_statement_which_is_printed_and_saved(run, quick_rig, tmp_path):
    quick_rig.put_asset("farm", strategy={"name": "forecast"})
    ok(quick_rig.offer(asset="farm", forecast_mwh=60))
    ok(quick_rig.settle(asset="farm", production_mwh=70, forward_price=50, imbalance_price=20))
    assert run("assets", "remove", "farm").startswith("Archived farm.")
    assert ["farm" in run("assets", "list", *flag) for flag in ([], ["--archived"])] == [False, True]

    said = run("statement", "--month", "2025-11", "--output", str(tmp_path / "month.csv"))
    line = next(line for line in said.splitlines() if line.startswith("farm (archived)"))
    assert line.split()[2:8] == ["60.000", "70.000", "3,000.00", "200.00", "0.00", "3,200.00"]
    assert (tmp_path / "month.csv").read_bytes() == quick_rig.http.get("/statement.csv").content
    printed = json.loads(run("statement", "--month", "2025-11", "--asset", "farm", "--json"))
    assert printed["assets"] == quick_rig.get("/statement")["assets"]
    for flags, cause in {
        "--month 11": "2025-10",
        "--asset other": "no asset",
        "--output a.pdf": ".xlsx",
    }.items():
        assert cause in run("statement", *flags.split())
    run("assets", "unarchive", "farm")
    assert "farm" in run("assets", "list")
