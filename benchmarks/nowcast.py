"""The time of a `nowcast` period beside a `quantile` period, each with its signals, on simulated quarters.

Run `python -m benchmarks.nowcast`. Times are CPU seconds, the best of several rounds in which the two take
turns. It exits 1 if the target is missed.
"""

import argparse
import sys
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.learners import best_cpu_s, simulated_table
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_online
from windbid.backtesting.engine.strategy_choice import choose_strategies
from windbid.market.table import ActivationColumns

PERIODS = 8_640
MAX_RATIO = 1.5


def quarters() -> History:
    table = simulated_table(PERIODS)
    spread = table.surplus - table.shortfall
    activations = ActivationColumns(-8 * spread, np.where(spread == 0, np.nan, table.forward_price - spread))
    return History(replace(table, period_minutes=15, activations=activations), BacktestOptions(400))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    history = quarters()
    runs = (partial(run_online, history, choose_strategies([name])) for name in ("quantile", "nowcast"))
    quantile_us, nowcast_us = (1e6 * s / PERIODS for s in best_cpu_s(parser.parse_args().rounds, *runs))
    is_met = nowcast_us <= MAX_RATIO * quantile_us
    print(
        f"{'met' if is_met else 'MISSED':<7}Nowcast: {nowcast_us:.0f} µs a period, "
        f"{nowcast_us / quantile_us:.2f} times quantile's {quantile_us:.0f} (at most {MAX_RATIO})"
    )
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
