import json
import os
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import windbid
from app.cli.main import cli
from tests.support.weather import HOUR_S, forecast_wind, production_pct
from windbid.market.periods import epoch_s

FIRST = datetime(2025, 1, 18, tzinfo=UTC)
HOURS = 50 * 24


@pytest.fixture
def table():
    starts_s = epoch_s(FIRST) + HOUR_S * np.arange(HOURS)
    wind = forecast_wind(0, epoch_s(FIRST) + HOUR_S, HOURS)
    return pd.DataFrame(
        {
            "time": pd.to_datetime(starts_s, unit="s", utc=True),
            "production_mwh": (production_pct(starts_s) / 5).round(3),
            "wind_speed_100m": wind.speed_100m,
            "wind_direction_100m": wind.direction_100m,
            "wind_speed_10m": wind.speed_10m,
        }
    )


def test_the_command_prints_the_librarys_scores_which_follow_their_definitions(table, tmp_path):
    table.loc[400:409, "production_mwh"] = np.nan
    table.drop(range(500, 505)).to_csv(path := tmp_path / "farm.csv", index=False)
    result = windbid.forecast(path, capacity_mw=20, score_from="2025-02-01")
    command = ["forecast", str(path), "--capacity-mw=20", "--score-from=2025-02-01"]
    summary = json.loads(CliRunner().invoke(cli, [*command, "--json"]).stdout)
    assert summary == result.summary()
    assert f"Pinball:    {summary['pinball_pct']:.2f}%" in CliRunner().invoke(cli, command).stdout

    hours = result.frame().dropna()
    misses = [(level / 100, hours.production_mwh - hours[f"p{level:02}_mwh"]) for level in range(1, 100)]
    pinball_mwh = np.mean([np.maximum(level * miss, (level - 1) * miss) for level, miss in misses])
    assert summary["pinball_pct"] == pytest.approx(pinball_mwh * 5)
    assert summary["rmse_pct"] == pytest.approx(
        ((hours.forecast_mwh - hours.production_mwh) ** 2).mean() ** 0.5 * 5
    )
    assert summary["coverage_pct"]["80"] == pytest.approx(
        100 * hours.production_mwh.between(hours.p10_mwh, hours.p90_mwh).mean()
    )
    assert (summary["hours"], summary["hours_left_out"]) == (36 * 24 - 15, 15)


def test_a_month_is_learned_from_earlier_months_only(table):
    honest = windbid.forecast(table, capacity_mw=20).frame()
    table.loc[table.time >= "2025-02-01", "production_mwh"] /= 2
    changed = windbid.forecast(table, capacity_mw=20).frame()
    is_same = (honest == changed).drop(columns="production_mwh").all(axis=1)
    assert is_same.groupby(honest.time.dt.month).all().to_dict() == {2: True, 3: False}


def test_a_month_without_history_says_that_it_is_generic(table):
    summary = windbid.forecast(table[:100], capacity_mw=20, score_from="2025-01-01").summary()
    assert summary["pinball_pct"] == summary["generic_curve"]["pinball_pct"]
    assert "generic power curve stood in for 2025-01" in summary["notes"][0]


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda table: table.drop(columns="wind_speed_10m"), {}, "found no column wind_speed_10m"),
        (lambda table: table.assign(wind_speed_100m=-999), {}, "is not from 0 to 120 m/s"),
        (
            lambda table: table.rename(columns={"wind_speed_10m": "wind_speed_10m (km/h)"}),
            {},
            "must be in m/s",
        ),
        (
            lambda table: table.assign(time=pd.date_range(FIRST, periods=HOURS, freq="15min")),
            {},
            "must cover 60",
        ),
        (lambda table: table, {"capacity_mw": 2}, "far above the period's capacity"),
        (lambda table: table, {"capacity_mw": float("nan")}, "capacity_mw"),
        (lambda table: table, {"score_from": "2026-01-01"}, "Nothing to score: no hour from 2026-01-01"),
        (lambda table: table[:50], {}, "Nothing to score: no hour after the first month"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, spoil, options, words):
    with pytest.raises(windbid.InvalidInputError, match=words):
        windbid.forecast(spoil(table), **{"capacity_mw": 20} | options)


def test_the_learner_is_not_imported_until_a_model_needs_it():
    code = "import sys, app.cli.main, app.api.worker, windbid; windbid.forecast; sys.exit('lightgbm' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(not os.environ.get("WINDBID_TEST_LONG"), reason="55 fits: set WINDBID_TEST_LONG=1")
def test_five_real_farms_meet_the_pinball_target_with_honest_bands(shared):
    paths = sorted((shared / "data" / "weather").glob("*.csv.gz"))
    summaries = [windbid.forecast(path, capacity_mw=100, score_from="2013-01-01").summary() for path in paths]
    assert len(summaries) == 5
    assert np.mean([each["pinball_pct"] for each in summaries]) <= 3.92
    for band in (50, 80, 90):
        assert np.mean([each["coverage_pct"][str(band)] for each in summaries]) == pytest.approx(band, abs=2)
