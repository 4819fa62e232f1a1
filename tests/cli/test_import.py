import json
import os
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli.file_options import next_command
from app.cli.main import cli
from tests.support.rig import PENALTIES, ok
from windbid.errors import WindbidError
from windbid.files import FileError

ROOT = Path(__file__).parents[2]
METER = "Fra_dato;Til_dato;Mængde\n" + "".join(
    f"02-06-2025 0{hour}:00:00;02-06-2025 0{hour + 1}:00:00;{kwh},5\n"
    for hour, kwh in [(2, 900), (3, 400), (5, 700)]
)


class Farm:
    """An asset that only a configuration file declares, and a database of its own."""

    def __init__(self, folder, capacity_mw=17, period_minutes=60):
        folder.mkdir(exist_ok=True)
        self.database = folder / "farm.db"
        config = folder / "farm.toml"
        config.write_text(f"[assets.farm]\ncapacity_mw = {capacity_mw}\nperiod_minutes = {period_minutes}\n")
        self.env = {"WINDBID_DATABASE_URL": f"sqlite:///{self.database}", "WINDBID_CONFIG": str(config)}

    def _open(self):
        return sqlite3.connect(self.database)

    def run(self, *arguments):
        """Return whether the import went through, and what it said."""
        try:
            result = CliRunner().invoke(
                cli, ["import", *map(str, arguments)], env=self.env, catch_exceptions=False
            )
        except WindbidError as refusal:
            command = next_command(refusal, []) if isinstance(refusal, FileError) else None
            return False, "\n".join(filter(None, [refusal.message, command]))
        assert result.exit_code == 0, result.output
        return True, result.output

    def stored(self):
        with closing(self._open()) as database:
            rows = database.execute("SELECT quantity, start_s, energy_mwh FROM farm_values")
            return {(quantity, start_s): mwh for quantity, start_s, mwh in rows}

    def dump(self):
        with closing(self._open()) as database:
            return list(database.iterdump())


@pytest.fixture
def farm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    farm = Farm(tmp_path)
    farm.run("absent.csv", "--asset", "farm", "--dry-run")  # makes the empty database
    return farm


def test_a_dry_run_says_what_the_import_says_and_stores_nothing(farm):
    Path("meter.csv").write_text(METER)
    before = farm.dump()
    _, rehearsed = farm.run("meter.csv", "--asset", "farm", "--dry-run")
    assert farm.dump() == before
    for fact in (
        "Eloverblik",
        "in kWh",
        "2025-06-02",
        "2.002 MWh in total",
        "1 gap",
        "3 readings",
    ):
        assert fact in rehearsed
    assert rehearsed == farm.run("meter.csv", "--asset", "farm")[1] + "Dry run: nothing was stored.\n"
    assert len(farm.stored()) == 3

    Path("meter.csv").write_text(METER.replace("900", "901"))
    assert "only a correction changes it" in farm.run("meter.csv", "--asset", "farm", "--dry-run")[1]


def test_a_correction_is_in_the_action_record(farm, open_rig):
    rig, start = open_rig(f"sqlite:///{farm.database}"), "2025-06-02T00:00:00Z"
    rig.put_asset("farm", capacity_mw=17)
    ok(rig.post("/offer", asset="farm", delivery_start=start, forecast_mwh=1))
    ok(rig.post("/settle", asset="farm", delivery_start=start, production_mwh=1, **PENALTIES))
    Path("meter.csv").write_text(METER)
    assert farm.run("meter.csv", "--asset", "farm", "--correction")[0]
    assert ("command", "correct") in [(action.actor, action.kind) for action in rig.dump()["actions"]]


def test_a_dry_run_of_a_download_stores_nothing(farm):
    Path("prices.csv").write_text("HourUTC;PriceArea;SpotPriceEUR\n2025-06-02 10:00;DK1;1,5\n")
    before = farm.dump()
    assert "1 new values" in farm.run("prices.csv", "--dry-run")[1]
    assert farm.dump() == before


def test_the_command_that_a_refusal_gives_can_be_run_as_it_stands(farm):
    Path("my måler.csv").write_text("Stamp;Anne's kWh\n2025-06-02 02:00;900,5\n2025-06-02 03:00;-9999\n")
    program = [sys.executable, "-c", "from app.cli.main import main; main()", "import", "my måler.csv"]
    env = os.environ | farm.env | {"PYTHONPATH": str(ROOT)}
    refused = subprocess.run(
        [*program, "--asset", "farm"], env=env, capture_output=True, text=True, check=False
    )
    assert refused.returncode == 1
    assert "the columns are 'Stamp', \"Anne's kWh\"" in refused.stderr
    assert farm.run(*shlex.split(refused.stderr.splitlines()[-1])[2:])[0]
    assert list(farm.stored().values()) == [0.9005]


def test_a_suggestion_to_exclude_keeps_the_turbines_already_excluded():
    refusal = FileError("", options={"exclude": ["Turbine=T3"]})
    assert (
        next_command(refusal, ["--exclude", "Turbine=T1"])
        == "windbid --exclude Turbine=T1 --exclude Turbine=T3"
    )


def test_a_suggestion_replaces_the_flag_that_it_overrules():
    refusal = FileError("", options={"columns": ["time=b"], "unit": "kw", "cumulative": True})
    given = ["import", "f", "--column", "time=a", "--column", "forecast=c", "--unit=mw"]
    assert (
        next_command(refusal, given)
        == "windbid import f --column forecast=c --column time=b --unit kw --cumulative"
    )


@pytest.mark.parametrize(("kind", "count"), [("user-files", 21), ("more-user-files", 7)])
def test_every_users_file_gives_its_expected_values_or_words(shared, tmp_path, kind, count):
    folder = shared / "data" / kind
    cases = json.loads((folder / "expected.json").read_text())
    assert len(cases) >= count
    for name, case in cases.items():
        farm = Farm(tmp_path / name, **case["asset"])
        is_stored, said = farm.run(folder / name, "--asset", "farm", *case["options"])
        assert case.get("says", "") in said, name
        assert "never_says" not in case or case["never_says"] not in said, name
        if "mwh" in case:
            expected = {
                (quantity, datetime.fromisoformat(start).timestamp()): mwh
                for quantity, values in case["mwh"].items()
                for start, mwh in values.items()
            }
            assert is_stored, said
            assert farm.stored() == pytest.approx(expected, abs=1e-6), name
