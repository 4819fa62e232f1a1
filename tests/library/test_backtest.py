"""`windbid.backtest`: what it takes, and what its result gives."""

import subprocess
import sys
import tomllib
from datetime import date
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import windbid

OPTIONS = {"capacity_mw": 17, "fit_until": "2025-03-10", "regret": False}


@pytest.fixture(scope="module")
def result(farm_csv):
    return windbid.backtest(farm_csv, **OPTIONS)


def pandas_frame(path):
    return pd.read_csv(path, parse_dates=["time"])


def danish_clock(path):
    """Its index skips the hour in which summer time begins."""
    return pandas_frame(path).set_index("time").tz_convert("Europe/Copenhagen").rename_axis(None)


@pytest.mark.parametrize(
    ("read", "options"),
    [
        (pd.read_csv, {}),
        (lambda path: pandas_frame(path).sample(frac=1, random_state=0), {}),
        (lambda path: pandas_frame(path).set_index("time", drop=False), {}),
        (danish_clock, {}),
        (lambda path: danish_clock(path).tz_localize(None), {"timezone": "Europe/Copenhagen"}),
        (lambda path: pandas_frame(path).rename(columns={"time": "t"}), {"columns": {"time": "t"}}),
        (lambda path: pl.read_csv(path, try_parse_dates=True).with_columns(tags=pl.lit([1, 2])), {}),
        (pl.scan_csv, {}),
    ],
)
def test_a_frame_gives_what_its_file_gives(farm_csv, result, read, options):
    assert windbid.backtest(read(farm_csv), **OPTIONS, **options).summary() == result.summary()


def test_a_frames_gaps_and_faults_are_those_of_a_file(farm_csv):
    frame = pandas_frame(farm_csv).convert_dtypes()
    frame.loc[500, "production_mwh"] = None
    assert windbid.backtest(frame, **OPTIONS).summary()["left_out"] == {"no_production": 1}
    frame.loc[500, "production_mwh"] = 17_000
    with pytest.raises(windbid.InvalidInputError, match="the frame, row 502"):
        windbid.backtest(frame, **OPTIONS)


def test_the_periods_money_adds_up_to_the_summary(result):
    frame, summary = result.frame(), result.summary()
    sums = frame.groupby("strategy")[["gain_eur", "revenue_eur"]].sum().to_dict("index")
    for name, score in summary["strategies"].items():
        assert sums[name] == pytest.approx({key: score[key] for key in ("gain_eur", "revenue_eur")})
    assert len(frame) == 2 * summary["periods"]
    assert frame["delivery_start"][0] == pd.Timestamp("2025-03-10T00:00Z")
    assert result.frame("polars").to_dicts() == frame.to_dict("records")


def test_the_frame_is_of_the_tables_own_library(farm_csv):
    assert isinstance(windbid.backtest(pl.read_csv(farm_csv), **OPTIONS).frame(), pl.DataFrame)


def test_it_writes_the_report_but_never_over_the_table(farm_csv, result, tmp_path):
    result.write_report(tmp_path / "later.html")
    assert "Cumulative gain" in (tmp_path / "later.html").read_text()
    with pytest.raises(windbid.InvalidInputError, match="would overwrite the table"):
        result.write_report(farm_csv)


def test_it_shows_as_tables_in_which_users_text_stays_text(farm_csv):
    frame = pd.read_csv(farm_csv)
    shown = windbid.backtest(frame, **OPTIONS, strategies=["olnv"])
    shown.figures.notes.append("<script>")
    gain = f"{shown.summary()['strategies']['olnv']['gain_eur_per_mwh']:.3f}"
    html = shown._repr_html_()
    assert (f"<td>{gain}</td>" in html, gain in repr(shown), "<script>" in html) == (True, True, False)


def test_the_example_is_labelled_as_simulated_in_every_form(result):
    table = windbid.example_table()
    assert "simulated" in repr(table)
    assert "simulated" in result.summary()["notes"][0]
    for form in (table, table.frame().tail(300), table.frame("polars").tail(300)):
        assert "simulated" in windbid.backtest(form, capacity_mw=17, regret=False).summary()["notes"][0]
    unlabelled = table.frame().drop(columns="origin").tail(300)
    assert "simulated" not in repr(windbid.backtest(unlabelled, capacity_mw=17, regret=False))


def test_a_date_may_be_an_object(farm_csv, result):
    for day in (date(2025, 3, 10), pd.Timestamp("2025-03-10T01:00+01:00")):
        assert windbid.backtest(farm_csv, **OPTIONS | {"fit_until": day}).summary() == result.summary()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gate": "intraday"}, "gate: Input should be 'rolling' or 'day_ahead'"),
        ({"lag": 2.5}, "lag: "),
        ({"capacity_mw": "large"}, "capacity_mw: "),
        ({"capacity_mw": float("nan")}, "capacity"),
        ({"fit_until": "April"}, "fit_until: 'April' is not a date"),
        ({"partition_days": 0}, "partition_days: "),
        ({"time_zone": "UTC"}, "time_zone: unknown field"),
        ({"settings": {"eta": 0.1}}, "must look like olnv.eta"),
        ({"table": [1, 2]}, "table must be a file's path"),
        ({"table": "nowhere.csv"}, "no such file"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(farm_csv, options, cause):
    with pytest.raises(windbid.InvalidInputError, match=cause):
        windbid.backtest(**{"table": farm_csv, **OPTIONS, **options})


def test_every_public_name_is_there_and_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert windbid.__version__ == project["version"]
    assert [name for name in windbid.__all__ if not hasattr(windbid, name)] == []


BARE_SCRIPT = """
import sys
sys.modules["pandas"] = sys.modules["polars"] = None
import windbid
assert not {"numpy", "pydantic", "app"} & sys.modules.keys()

result = windbid.backtest(sys.argv[1], capacity_mw=17)
assert len(result.columns()["offer_mwh"]) == 2 * result.summary()["periods"]
heavy = {"fastapi", "starlette", "uvicorn", "sqlalchemy", "psycopg", "sqlite3", "httpx", "lightgbm"}
assert not heavy & sys.modules.keys(), heavy & sys.modules.keys()
result.frame()
"""


def test_it_needs_no_frame_library_server_or_database_and_runs_from_a_script_named_app(farm_csv, tmp_path):
    (tmp_path / "app.py").write_text(BARE_SCRIPT)
    ran = subprocess.run(
        [sys.executable, "app.py", farm_csv], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert ran.stderr.splitlines()[-1] == "ImportError: A frame needs pandas or polars: pip install pandas"
