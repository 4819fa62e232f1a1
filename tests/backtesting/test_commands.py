import json
import shlex
import sys
import tomllib

import pytest

from app.cli.backtests_output import progress_bar
from windbid.backtesting.engine.strategy_choice import CHOICES


def test_json_has_the_public_keys_and_states_its_basis(windbid, table_csv):
    every = [f"--strategy={name}" for name in CHOICES]
    result = windbid("backtest", table_csv, "--capacity-mw=100", "--json", "--set=olnv.eta=0.01", *every)

    printed = json.loads(result.out)
    basis = {"periods": 480, "lag": 3, "settlement": "single_price", "valued_at": "forward_price"}
    assert basis.items() <= printed.items()
    assert printed["strategies"].keys() == CHOICES.keys()
    assert printed["strategies"]["olnv"]["settings"]["eta"] == 0.01
    for name, score in printed["strategies"].items():
        assert all(
            isinstance(score[key], float)
            for key in ("penalty_cost_eur", "improvement_pct", "gain_eur_per_mwh")
        )
        assert score["tradable"] == (name != "fx")


def test_the_terminal_shows_the_same_figures_as_json(windbid, table_csv):
    command = ("backtest", table_csv, "--capacity-mw=100", "--gate=day_ahead", "--imbalance-fee=1.5")
    olnv = json.loads(windbid(*command, "--json").out)["strategies"]["olnv"]

    out = windbid(*command).out

    for words in ("12:00 Danish time", "single price", "fee 1.5 EUR/MWh", olnv["worst_day"]["day"]):
        assert words in out
    assert "{:.3f} to {:.3f}".format(*olnv["gain_interval_eur_per_mwh"]) in out


def test_tune_ends_with_the_configuration_to_paste(windbid, table_csv):
    command = ("tune", table_csv, "--capacity-mw=100", "--eta=0.002", "--mu=0.2", "--mu=0.9", "--asset=farm")
    printed = json.loads(windbid(*command, "--json").out)

    pasted = tomllib.loads(windbid(*command).out.split("\n\n")[-1])

    assert len(printed["validation"]["grid"]) == 2
    assert pasted["assets"]["farm"]["strategy"] == {
        "name": "olnv",
        "eta": 0.002,
        "mu": printed["winner"]["mu"],
    }


def test_help_names_every_strategy(windbid):
    words = windbid("backtest", "--help").out.replace(",", " ").replace(".", " ").split()
    assert CHOICES.keys() <= set(words)


def test_a_progress_bar_shows_only_on_a_terminal(monkeypatch, capsys):
    assert list(progress_bar([1, 2], "Offers")) == [1, 2]
    assert capsys.readouterr() == ("", "")

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(progress_bar([1, 2], "Offers")) == [1, 2]
    out, err = capsys.readouterr()
    assert (out, "Offers" in err) == ("", True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("backtest --capacity-mw 0", "--capacity-mw must be"),
        ("backtest --capacity-mw nan", "--capacity-mw must be"),
        ("backtest --capacity-mw 1e308", "--capacity-mw must be"),
        ("backtest --lag 0", "--lag must be"),
        ("backtest --lag 3 --gate day_ahead", "--lag does not go with"),
        ("backtest --gate soon", "--gate"),
        ("backtest --imbalance-fee -1", "--imbalance-fee must be"),
        ("backtest --imbalance-fee nan", "--imbalance-fee must be"),
        ("backtest --fit-until 1/2/2024", "is not a date"),
        ("backtest --fit-until 2030-01-01", "--fit-until is after"),
        ("backtest --score-from 2030-01-01", "--score-from is after"),
        ("backtest --fit-until 2024-10-20 --score-from 2024-10-19", "is before --fit-until"),
        ("backtest --partition-days 0", "--partition-days"),
        ("backtest --strategy best", "Unknown strategy 'best'"),
        ("backtest --set eta=1", "must look like"),
        ("backtest --set lp.window_days=1", "does not include"),
        ("backtest --set olnv.speed=1", "no setting 'speed'"),
        ("backtest --set olnv.mu=2", "olnv.mu"),
        ("backtest --set olnv.eta=NaN", "olnv.eta"),
        pytest.param("backtest --set olnv.eta=" + "[" * 5000, "olnv.eta", id="deep JSON"),
        ("backtest --set olnv.initial_weights.south=1", "no feature 'south'"),
        ("tune --eta 0", "olnv.eta"),
        ("tune --test-from 2030-01-01", "Nothing to test on"),
        ("tune --test-from 2020-01-01", "Nothing to tune on"),
        ("tune --asset ''", "--asset"),
        ("reproduce --seeds 1", "--seeds"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(windbid, table_csv, line, cause):
    command, *options = shlex.split(line)
    result = windbid(command, table_csv, "--capacity-mw=100", *options)
    assert (result.status > 0, result.out) == (True, "")
    assert cause in result.err


def test_tilt_is_refused_under_two_prices(windbid, tmp_path):
    path = tmp_path / "farm.csv"
    path.write_text(
        "time,production_mwh,forecast_mwh,surplus_penalty,shortfall_penalty\n2024-01-01T00:00Z,5,6,1,0"
    )
    assert (
        "needs a single-price table" in windbid("backtest", path, "--capacity-mw=10", "--strategy=tilt").err
    )
