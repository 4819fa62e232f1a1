import csv
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.history import fetch
from tests.support.processes import NOWHERE, stand_in
from tests.support.rig import DAY, START
from windbid.errors import WindbidError

SPAN = "--from 2025-11-09 --to 2025-11-09T06:00"


@pytest.fixture
def run(tmp_path, monkeypatch, sqlite_url):
    monkeypatch.chdir(tmp_path)

    def invoke(command, **settings):
        settings = {"database_url": sqlite_url, "energinet_url": NOWHERE, "config": ""} | settings
        env = {f"WINDBID_{name.upper()}": value for name, value in settings.items()}
        result = CliRunner().invoke(cli, command, env=env, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fetch t.csv --from 2025-02-01 --to 2025-01-01", "--to must be after --from"),
        ("fetch t.csv --from 2025-01-01 --to 2199-01-01", "in the future"),
        ("fetch t.csv --from 0001-01-01 --to 2025-01-01", "before Energinet's data"),
        ("fetch t.csv --from 2025-01-01T00:10 --to 2025-01-02", "not the start of a period"),
        ("fetch t.csv --from 2021-01-01 --to 2022-01-01", "crosses 2021-11-01"),
        (f"fetch t.csv {SPAN} --area SE4", "--area: .*'DK1' or 'DK2'"),
        (f"fetch t.csv {SPAN} --capacity-mw nan", "--capacity-mw"),
        (f"fetch t.csv {SPAN} --period-minutes 0", "--period-minutes"),
        (f"fetch t.xlsx {SPAN}", "plain CSV"),
        (f"fetch absent/t.csv {SPAN}", "absent/t.csv cannot be written"),
        (f"fetch . {SPAN}", "not a regular file"),
        (f"replay {SPAN}", "History is missing: there is no database"),
        (f"replay {SPAN} --keep .", "exists already"),
        (f"replay {SPAN} --keep a --offers a", "the same file"),
        ("import absent.csv", "no such file"),
    ],
)
def test_a_bad_option_is_refused_and_leaves_no_file(run, tmp_path, command, cause):
    with pytest.raises(WindbidError, match=cause):
        run(command)
    assert list(tmp_path.iterdir()) == []


def test_a_failed_fetch_leaves_the_earlier_table(run, tmp_path):
    class Blocked(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(403)

    Path("t.csv").write_text("earlier")
    with HTTPServer(("127.0.0.1", 0), Blocked) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(WindbidError, match=r"HTTP 403.*run the same command again after"):
            run(f"fetch t.csv {SPAN}", energinet_url=f"http://127.0.0.1:{server.server_port}")
    assert Path("t.csv").read_text() == "earlier"
    assert not list(tmp_path.glob(".windbid-*"))


def test_a_fetched_table_is_backtested_as_it_is(run, shared):
    with stand_in(shared, "--now", "2024-02-01T00:00") as controls:
        command = "fetch t.csv --from 2024-01-02 --to 2024-01-04 --period-minutes 15"
        assert "192 of 15 minutes" in run(command, energinet_url=str(controls.base_url))
    again = json.loads(run(f"{command} --json"))
    assert (again["requests"], again["complete_rows"]) == (0, 192)
    assert json.loads(run("backtest t.csv --capacity-mw 100 --json"))["periods"] == 192


def test_a_replay_prints_its_terms_and_writes_its_files(run, quick_rig):
    fetch(quick_rig, START - DAY, START - DAY)
    text = run(f"replay {SPAN} --offers offers.csv --keep kept.db")
    for words in (
        "6 cycles",
        "single price",
        "the day-ahead price",
        "mean (shadow)",
        "only 1 of the 90 days",
    ):
        assert words in text
    offers = list(csv.DictReader(Path("offers.csv").read_text().splitlines()))
    assert [offer["delivery_start"] for offer in offers] == [f"2025-11-09T0{h}:00:00Z" for h in range(2, 8)]
    again = json.loads(run(f"replay {SPAN} --json", database_url="sqlite:///kept.db"))
    gain_eur = sum(float(o["forecast_cost_eur"]) - float(o["deviation_cost_eur"]) for o in offers[:3])
    assert again["assets"]["dk1-onshore"]["strategies"]["traded"]["gain_eur"] == pytest.approx(gain_eur)
    with pytest.raises(WindbidError, match="is a database"):
        run(f"replay {SPAN} --offers windbid.db")


def test_an_import_says_what_was_new(run):
    Path("prices.csv").write_text("HourUTC;PriceArea;SpotPriceEUR\n2024-06-01 12:00;DK1;14,95\n")
    assert "Elspotprices, 2024-06-01 12:00 to 2024-06-01 13:00 UTC: 1 new" in run("import prices.csv")
    assert "0 new values, 1 already stored" in run("import prices.csv")


def test_a_farms_file_goes_to_an_asset_that_is_only_declared(run):
    Path("farms.toml").write_text("[assets.park]\ncapacity_mw = 17\nautonomous = true\n")
    Path("meter.csv").write_text("time;production\n01.06.2024 12:00;1500,5\n01.06.2024 13:00;1700,5\n")
    command = "import meter.csv --asset park --timezone Europe/Copenhagen --unit kwh"
    with pytest.raises(WindbidError, match="no asset 'park'"):
        run(command)
    assert "and 2 readings" in run(command, config="farms.toml")
