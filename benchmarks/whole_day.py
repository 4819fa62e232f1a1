"""The `windbid backtest` command in four auctions beside the day-ahead auction alone, in processor time.

Run `python -m benchmarks.whole_day TABLE FILE...` on a single-price table of a 100 MW farm, and Nord Pool's three
files of intraday auctions. Only the run in four markets reads those. It exits 1 if that takes over twice as long.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.command import COMMAND, ROOT, run


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("auctions", type=Path, nargs=3)
    parser.add_argument("--fit-until", default="2025-06-01")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    shared = [
        "backtest",
        str(given.table.resolve()),
        "--capacity-mw=100",
        "--price-floor=0",
        f"--fit-until={given.fit_until}",
    ]
    ways = [["--market=day_ahead"], [str(path.resolve()) for path in given.auctions]]
    with tempfile.TemporaryDirectory() as bytecode:
        run(ROOT, bytecode, COMMAND, *shared, *ways[1])  # so that neither is timed compiling
        rounds_s = [
            [run(ROOT, bytecode, COMMAND, *shared, *way)[0] for way in ways] for _ in range(given.rounds)
        ]
    one_s, four_s = np.median(rounds_s, axis=0)
    print(f"One market {one_s:.2f} s, four markets {four_s:.2f} s: {four_s / one_s:.2f} times as long")
    return int(four_s > 2 * one_s)


if __name__ == "__main__":
    sys.exit(main())
