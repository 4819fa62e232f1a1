"""The learners' speed beside river's, on simulated hourly tables with eight features.

Run `python -m benchmarks.learners` with the `bench` extra installed. Times are CPU seconds, the best of
several rounds in which the contenders take turns. It exits 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from multiprocessing import get_context

import numpy as np

from windbid.backtesting.engine.benchmarks import NewsvendorLp
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import PARTITION_DAYS, BacktestOptions
from windbid.backtesting.engine.runner import run_backtest, run_online
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.backtesting.scores.costs import BacktestLedger, regrets
from windbid.backtesting.scores.summary import summarise
from windbid.backtesting.tuning import candidates, grid_penalty_costs_eur
from windbid.market.arrays import Floats
from windbid.market.table import Table, WindColumns
from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.olnv import OlnvSettings

PERIODS = 43_200
WINDOW_HOURS = 180 * 24
OPTIONS = BacktestOptions(capacity_mw=100, lag=1, fit_until=datetime(2016, 3, 1, tzinfo=UTC))


def simulated_table(periods: int) -> Table:
    random = np.random.default_rng(0)

    def drift(hours: float) -> Floats:
        memory = np.exp(-np.arange(10 * hours) / hours)
        return np.convolve(random.normal(size=periods), memory / np.linalg.norm(memory))[:periods]

    def wind(weather: Floats) -> WindColumns:
        level = 1.3 * weather + 0.4 * drift(12) - 1
        return WindColumns(100 / (1 + np.exp(-level)), 100 / (1 + np.exp(-level - 0.35 * drift(6))))

    weather, spread = drift(24), drift(3) * random.exponential(15, periods)
    return Table(
        datetime(2016, 1, 1, tzinfo=UTC),
        60,
        "two_price",
        *wind(weather),
        forward_price=40 + 10 * drift(24),
        surplus=np.maximum(spread - 2, 0),
        shortfall=np.maximum(-spread - 2, 0),
        neighbours={name: wind(weather) for name in ("north", "east", "south")},
    )


def cpu_s(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def best_cpu_s(rounds: int, *contenders: Callable[[], object]) -> list[float]:
    return np.min([[cpu_s(work) for work in contenders] for _ in range(rounds)], axis=0).tolist()


def river_pass(history: History) -> Callable[[], None]:
    from river import linear_model, optim  # noqa: PLC0415 - kept out of the process whose memory is measured

    rows = [dict(zip(history.features, x, strict=True)) for x in history.samples.x.tolist()]
    steps = list(zip(rows, history.samples.production_pct.tolist(), strict=True))

    def run() -> None:
        model = linear_model.LinearRegression(optim.RMSProp(0.001, 0.95), optim.losses.Quantile(0.5))
        for x, production_pct in steps:
            model.predict_one(x)
            model.learn_one(x, production_pct)

    return run


def olnv_pass(history: History) -> Callable[[], None]:
    outcomes = map(Outcome, *(column.tolist() for column in history.samples[1:]))
    steps = [
        (Inputs(x.item(1), x, {}), outcome) for x, outcome in zip(history.samples.x, outcomes, strict=True)
    ]

    def run() -> None:
        olnv = OlnvSettings().build(history.features, 60)
        for inputs, outcome in steps:
            olnv.offer_pct(inputs)
            olnv.learn(inputs, outcome)

    return run


def rolling_lp_cpu_s(history: History) -> tuple[float, float]:
    """Solve every daily window warm, then cold with the same solver. Return the two totals."""
    lp, warm_s, cold_s = NewsvendorLp(history.samples), 0.0, 0.0
    for end in range(WINDOW_HOURS, PERIODS, 24):
        window = history.samples.take(slice(end - WINDOW_HOURS, end))
        warm_s += cpu_s(lambda end=end: lp.solve(end - WINDOW_HOURS, end))
        cold_s += cpu_s(lambda window=window: NewsvendorLp(window).solve(0, WINDOW_HOURS))
    return warm_s, cold_s


def whole_backtest(periods: int) -> tuple[float, float]:
    """Return the CPU seconds of a default backtest with its scores and regret, and the process's peak MB."""
    table = simulated_table(periods)

    def run() -> None:
        ledger = BacktestLedger(run_backtest(table, OPTIONS, choose_strategies(["olnv"])))
        summarise(ledger, PARTITION_DAYS, regrets(ledger, PARTITION_DAYS))

    peak_unit = 1 if sys.platform == "darwin" else 1024
    return cpu_s(run), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * peak_unit / 1e6


def scaling(rounds: int) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        runs = np.reshape(
            list(fresh_process.map(whole_backtest, [PERIODS, 10 * PERIODS] * rounds)), (-1, 2, 2)
        )
    short_s, long_s = runs[:, :, 0].min(axis=0)
    return short_s, long_s, runs[:, 1, 1].max()


Finding = tuple[bool, str]


def steps(history: History, rounds: int) -> list[Finding]:
    grid, quantile = candidates(OlnvSettings()), choose_strategies(["quantile"])
    times_s = best_cpu_s(
        rounds,
        river_pass(history),
        olnv_pass(history),
        lambda: grid_penalty_costs_eur(history, grid, PERIODS),
        lambda: run_online(history, quantile),
    )
    river_us, olnv_us, grid_us, quantile_us = (1e6 * each / PERIODS for each in times_s)
    grid_gain = len(grid) * river_us / grid_us
    print(f"{PERIODS:,} simulated periods, {len(history.features)} features; river: {river_us:.1f} µs a step")
    return [
        (
            olnv_us <= 0.8 * river_us,
            f"OLNV: {olnv_us:.1f} µs a step, {olnv_us / river_us:.2f} times river's (at most 0.8)",
        ),
        (
            grid_gain >= 10,
            f"Grid of {len(grid)}: {grid_gain:.1f} times faster than as many river passes (at least 10)",
        ),
        (
            quantile_us <= 10 * river_us,
            f"Quantile: {quantile_us:.0f} µs, {quantile_us / river_us:.1f} times river's (at most 10)",
        ),
    ]


def whole_runs(history: History, rounds: int) -> list[Finding]:
    short_s, long_s, peak_mb = scaling(rounds)
    warm_s, cold_s = rolling_lp_cpu_s(history)
    return [
        (
            cold_s >= 3 * warm_s,
            f"Rolling LP: {warm_s:.1f} s, {cold_s / warm_s:.1f} times faster than cold (at least 3)",
        ),
        (
            long_s <= 12 * short_s,
            f"Backtest: {short_s:.1f} s, {long_s / short_s:.1f} times it on tenfold periods (at most 12)",
        ),
        (peak_mb < 1000, f"Peak memory on tenfold periods: {peak_mb:.0f} MB (under 1000)"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--steps-only", action="store_true", help="Leave out the LP and the tenfold backtest."
    )
    arguments = parser.parse_args()
    history = History(simulated_table(PERIODS), BacktestOptions(capacity_mw=100, lag=1))
    findings = steps(history, arguments.rounds)
    if not arguments.steps_only:
        findings += whole_runs(history, arguments.rounds)
    for met, line in findings:
        print(f"{'met' if met else 'MISSED':<7}{line}")
    return 0 if all(met for met, _ in findings) else 1


if __name__ == "__main__":
    sys.exit(main())
