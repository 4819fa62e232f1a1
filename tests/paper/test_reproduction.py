import json

import numpy as np
import pytest

from windbid.files import ReadOptions, Source, read_table
from windbid.paper import alternating_example, smoothing_example

SEEDS = range(10)


def assert_within_spread(runs, reference):
    for name, (mean_pct, deviation_pct) in reference.items():
        assert np.mean([run[name] for run in runs]) == pytest.approx(mean_pct, abs=deviation_pct), name


def test_alternating_penalties_give_the_reference_figures():
    lp = {"LP-1M": (4.4, 0.6), "LP-2M": (-6.9, 0.8), "LP-3M": (-6.8, 0.7), "LP-4M": (0.0, 0.6)}
    assert_within_spread([alternating_example(seed) for seed in SEEDS], {"OLNV": (15.0, 1.1), **lp})


def test_smoothing_on_real_penalties_gives_the_reference_figures(shared):
    table = read_table(Source.from_path(shared / "data/tables/dk2-2019-two-price.csv"), ReadOptions())
    priced = ~np.isnan(table.surplus + table.shortfall)

    runs = [smoothing_example(seed, (table.surplus[priced], table.shortfall[priced])) for seed in SEEDS]

    smooth = {"α = 0.05": (-0.1, 1.6), "α = 5": (-6.1, 2.0), "α = 20": (-24.5, 3.5)}
    assert_within_spread(runs, {"subgradient": (-0.1, 1.6), **smooth})


def test_without_a_table_the_examples_run_on_simulated_penalties(windbid):
    result = json.loads(windbid("reproduce", "--seeds=2", "--json").out)

    assert result["case_study"] is None
    assert "simulated" in result["notes"][0]
    assert result["alternating"]["OLNV"]["paper_pct"] == 13
    assert result["smoothing"]["α = 20"]["mean_pct"] < result["smoothing"]["subgradient"]["mean_pct"]


def test_the_case_study_stands_beside_the_papers_figures(windbid, table_csv):
    spans = (table_csv, "--capacity-mw=100", "--fit-until=2024-10-20", "--score-from=2024-10-25")
    ours = [
        json.loads(windbid("backtest", *spans, f"--lag={lag}", "--json").out)["strategies"]["olnv"]
        for lag in (1, 3)
    ]

    lines = [line.split() for line in windbid("reproduce", *spans, "--seeds=2").out.splitlines()]

    assert ["olnv", "38.6", *(f"{score['improvement_pct']:.1f}" for score in ours)] in lines
    assert any(line[:1] == ["0.7"] and "(42.2)" in line for line in lines)


def test_a_table_without_penalties_is_refused(windbid, tmp_path):
    path = tmp_path / "calm.csv"
    path.write_text(
        "time,production_mwh,forecast_mwh,surplus_penalty,shortfall_penalty\n2024-01-01T00:00Z,5,6,0,0"
    )
    result = windbid("reproduce", path, "--seeds=2")
    assert result.status == 1
    assert "too few penalties" in result.err
