"""`windbid.backtest` and `windbid backtest` have one set of options, and give one result."""

import inspect
import json

import pytest
import typer
from typer.testing import CliRunner

import windbid
from app.cli.main import cli
from windbid.backtesting import backtest
from windbid.files import ReadOptions

KEYWORD_OF_FLAG = {
    "strategy": "strategies",
    "assignments": "settings",
    "feature": "features",
    "market": "markets",
    "file_option": "file_options",
}
OUTPUT_FLAGS = {"as_json"}  # the library has the result's methods in their place
KEYWORDS = {
    name: each.default
    for name, each in inspect.signature(windbid.backtest).parameters.items()
    if each.kind is not each.VAR_KEYWORD
}
FLAGS = {
    KEYWORD_OF_FLAG.get(each.name, each.name): each.default
    for each in typer.main.get_command(cli).commands["backtest"].params
    if each.name not in OUTPUT_FLAGS
}


def printed(*arguments):
    result = CliRunner().invoke(cli, ["backtest", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def test_every_option_of_the_command_is_one_of_the_library():
    assert FLAGS.keys() - KEYWORDS.keys() - ReadOptions.model_fields.keys() == set()


def test_the_two_have_the_same_defaults():
    stated = {name: default for name, default in FLAGS.items() if default is not None and name in KEYWORDS}
    assert stated == {name: KEYWORDS[name] for name in stated}


def test_the_command_passes_on_every_option(monkeypatch, farm_csv):
    passed = {}

    def record(table, **options):
        passed.update(options, table=table)
        raise EOFError

    monkeypatch.setattr(backtest, "backtest", record)
    CliRunner().invoke(cli, ["backtest", str(farm_csv), "--capacity-mw=17", "--sheet=Wind"])
    assert passed.keys() == KEYWORDS.keys() | {"sheet"}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {}),
        (
            (
                "--lag=2 --fit-until=2025-03-10 --score-from=2025-03-15T00:00+01:00 --strategy=olnv --strategy=tilt "
                "--set=olnv.eta=0.01 --imbalance-fee=1 --partition-days=7 --forecast-issued=at_gate --unit=mw"
            ),
            {
                "lag": 2,
                "fit_until": "2025-03-10",
                "score_from": "2025-03-15T00:00+01:00",
                "strategies": ["olnv", "tilt"],
                "settings": {"olnv.eta": 0.01},
                "imbalance_fee": 1,
                "partition_days": 7,
                "forecast_issued": "at_gate",
                "unit": "mw",
            },
        ),
        ("--gate=day_ahead --no-regret", {"gate": "day_ahead", "regret": False}),
    ],
    ids=["defaults", "many", "day_ahead"],
)
def test_the_summary_is_what_the_command_prints(farm_csv, flags, keywords):
    summary = windbid.backtest(farm_csv, capacity_mw=17, **keywords).summary()
    assert summary == printed(farm_csv, "--capacity-mw=17", *flags.split())
