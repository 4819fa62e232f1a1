"""The whole `windbid backtest` command beside release 0.1.0's, in processor time, start-up included.

Run `python -m benchmarks.command TABLE` on a single-price table of a 100 MW farm. The release comes from git,
or from `--released FOLDER`. Both run on the installed dependencies, and take turns. It exits 1 if today's is
not three times faster, or if any offer differs by more than 1e-9.
"""

import argparse
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
RELEASE = "3bd2342"
STRATEGIES = ["olnv", "mean", "quantile", "tilt"]
COMMAND = "from app.cli.main import main; main()"
# Through the paths of 0.1.0, which both trees have.
OFFERS = """
import json, sys
from app.cli.arguments import date_or_time
from app.feeds.files import ReadOptions, Source, read_table
from app.research.backtest import run_backtest
from app.research.choice import choose_strategies
from app.research.options import BacktestOptions

path, fit_until, *names = sys.argv[1:]
options = BacktestOptions(100, fit_until=date_or_time(fit_until))
backtest = run_backtest(read_table(Source.from_path(path), ReadOptions()), options, choose_strategies(names))
print(json.dumps([backtest.runs[name].offer_pct.tolist() for name in names]))
"""


def checked_out(folder: str) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE, "app"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def run(tree: Path, bytecode: str, program: str, *arguments: str) -> tuple[float, bytes]:
    """Run a program on the `app` of this tree. Return its processor seconds and what it printed."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-c", program, *arguments]
    printed = subprocess.run(command, cwd=tree, env=environment, stdout=subprocess.PIPE, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, printed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--released", type=Path, metavar="FOLDER", help=f"A checkout of {RELEASE}.")
    parser.add_argument("--fit-until", default="2025-05-15")
    parser.add_argument("--score-from", default="2025-06-01")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    table = str(given.table.resolve())
    flags = [f"--fit-until={given.fit_until}", f"--score-from={given.score_from}", "--capacity-mw=100"]
    flags += [f"--strategy={name}" for name in STRATEGIES]

    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as bytecode:
        trees = [given.released or checked_out(release), ROOT]
        for tree in trees:  # an installed package has its bytecode, so neither is timed compiling it
            run(tree, bytecode, COMMAND, "backtest", table, *flags[:3])
        old_pct, new_pct = (
            np.array(json.loads(run(tree, bytecode, OFFERS, table, given.fit_until, *STRATEGIES)[1]))
            for tree in trees
        )
        rounds_s = [
            [run(tree, bytecode, COMMAND, "backtest", table, *flags)[0] for tree in trees]
            for _ in range(given.rounds)
        ]

    old_s, new_s = np.min(rounds_s, axis=0)
    difference_pct = np.abs(np.nan_to_num(old_pct, nan=-1) - np.nan_to_num(new_pct, nan=-1)).max()
    print(f"{RELEASE}: {old_s:.2f} s. Today: {new_s:.2f} s, {old_s / new_s:.2f} times faster (at least 3)")
    print(f"Largest difference in an offer: {difference_pct:.1e} percent of capacity (at most 1e-9)")
    return 0 if old_s >= 3 * new_s and difference_pct <= 1e-9 else 1


if __name__ == "__main__":
    sys.exit(main())
