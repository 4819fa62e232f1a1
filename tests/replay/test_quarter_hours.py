"""A month of the shipped quarter-hour configuration, beside its backtest. Add -s to see the figures."""

import subprocess
from contextlib import closing

import numpy as np
import pytest

import windbid
from app.ledger import advice_rows, period_rows
from tests.support.processes import IS_LONG, WINDBID, environment, stand_in
from windbid.backtesting.engine.runner import period_inputs
from windbid.backtesting.scores.floor_saving import advice_by_row, withheld
from windbid.bundled import bundled
from windbid.history.database import Database
from windbid.market.periods import from_epoch_s
from windbid.strategies.builtin.nowcast import NowcastSettings

pytestmark = pytest.mark.skipif(not IS_LONG, reason="a long trial: set WINDBID_TEST_LONG=1")
ASSET = "dk1-quarters"
WARM_UP_FROM, FIRST, END = "2025-07-03", "2025-10-01", "2025-11-01"
SAME_SIGNALS = (
    "activation_mw",
    "activation_mw_2",
    "activation_price",
    "activation_age_h",
    "spread_1",
    "price",
)


def run(database, *arguments, **settings):
    env = environment(f"sqlite:///{database}", config=bundled("config") / "quarter-hour.toml", **settings)
    command = [WINDBID, *map(str, arguments)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("month")
    with stand_in(shared, "--now", "2025-12-10T10:50") as controls:
        asked = ("--from", WARM_UP_FROM, "--to", END, "--period-minutes", 15, "--no-neighbours")
        run(folder / "history.db", "fetch", folder / "dk1.csv", *asked, energinet_url=controls.base_url)
    run(folder / "history.db", "replay", "--from", FIRST, "--to", END, "--keep", folder / "replayed.db")
    return folder


@pytest.fixture(scope="module")
def backtest(folder):
    asked = {"strategies": ["nowcast"], "price_floor": 0, "stop_on_imbalance": True, "regret": False}
    return windbid.backtest(folder / "dk1.csv", capacity_mw=100, fit_until=FIRST, **asked).ledger.backtest


@pytest.fixture(scope="module")
def replayed(folder, backtest):
    """Return the replay's periods and its advice, each by the backtest's row."""
    table = backtest.history.table
    with closing(Database(f"sqlite:///{folder}/replayed.db")) as database, database.read() as connection:
        periods = period_rows.page(connection, ASSET)
        given = advice_rows.between(connection, [ASSET], table.first_start, table.start_of(len(table)))
    assert [period.status for period in periods] == ["offered"] * 31 * 96
    return (
        {table.rows_before(period.delivery_start): period for period in periods},
        {table.rows_before(from_epoch_s(each.start_s)): each for each in given},
    )


def test_the_replay_verifies(folder):
    print(run(folder / "replayed.db", "verify"))  # noqa: T201


def test_the_replay_withholds_and_advises_as_the_backtest_does(backtest, replayed):
    history, (periods, given) = backtest.history, replayed
    expected, is_withheld = advice_by_row(history.table, history.options, 0.0), withheld(history, 0.0)
    assert len(given) == 31 * 96 - 1  # the first cycle comes after the first quarter has begun
    assert {row: each.action for row, each in given.items()} == {row: expected[row].action for row in given}
    assert [each.price for each in given.values()] == pytest.approx([expected[row].price for row in given])
    unsold = [row for row, period in periods.items() if "price_floor" in period.basis["limits"]]
    assert unsold == [row for row in periods if row < len(history.table) and is_withheld[row]] != []


def test_the_replay_reads_the_same_news_and_a_fresher_reading_and_offers_nearly_alike(backtest, replayed):
    history, periods = backtest.history, replayed[0]
    rows = [row for row in history.scored_rows.tolist() if row in periods]
    inputs = dict(
        zip(history.offered_rows.tolist(), period_inputs(history, [NowcastSettings()]), strict=True)
    )
    live = [periods[row].basis["situation"]["signals"] for row in rows]
    for name in SAME_SIGNALS:
        assert [each.get(name) for each in live] == pytest.approx(
            [inputs[row].signals.get(name) for row in rows]
        )
    assert (
        np.median(
            [
                inputs[row].signals["reading_age_h"] - each["reading_age_h"]
                for row, each in zip(rows, live, strict=True)
            ]
        )
        == 0.25
    )

    def figures(offer_mwh, forecast_mwh):
        """Return the mean penalty of the offer and of the forecast, and the gain for each MWh."""
        production_mwh, spread = history.table.production_mwh[rows], history.table.surplus[rows]
        costs = (np.maximum((production_mwh - mwh) * spread, 0).mean() for mwh in (offer_mwh, forecast_mwh))
        return np.array([*costs, (offer_mwh - forecast_mwh) @ spread / production_mwh.sum()])

    live_mwh = np.array([periods[row].basis["strategy_mwh"] for row in rows])
    tested_mwh = backtest.runs["nowcast"].offer_pct[rows] / 100 * history.capacity_mwh
    in_replay = figures(live_mwh, np.array([periods[row].forecast_mwh for row in rows]))
    in_backtest = figures(tested_mwh, history.own.forecast_pct[rows] / 100 * history.capacity_mwh)
    apart_pct = 100 * np.abs(live_mwh - tested_mwh).mean() / history.capacity_mwh
    print(  # noqa: T201 - docs/backtesting.md cites the forecast's penalty
        f"{len(rows)} quarters, offers {apart_pct:.2f}% of capacity apart. Penalty, the forecast's penalty "
        f"and gain: {in_replay.round(2)} in the replay, {in_backtest.round(2)} in the backtest."
    )
    assert apart_pct < 1.5
    assert (in_replay[:2] < in_backtest[:2]).all()
    assert in_replay[2] == pytest.approx(in_backtest[2], abs=0.3)
