"""How long a replay takes: the default `dk1-onshore`, with its shadows, on a simulated market.

Run `python -m benchmarks.replay`. Times are CPU seconds. It exits 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from app.assets.config import read_config
from app.ledger.service import Service
from app.replay.plan import choose_assets, read_plan
from app.replay.runner import replayed, result_of
from windbid.clock import wall_clock
from windbid.history.database import Database
from windbid.history.energinet_fetch import Fetch
from windbid.history.migrations import migrate
from windbid.market.periods import DAY
from windbid.sources.simulated_market import SimulatedMarket

END = datetime(2026, 3, 1, tzinfo=UTC)
YEAR_TARGET_S = 120
SHORTER = 10


def replay_s(source: Service, days: int, scratch: Path) -> float:
    """Time all that `windbid replay` does after it has started."""
    began = time.process_time()
    with source.database.read() as connection:
        config = choose_assets(connection, source.config, ["dk1-onshore"], is_default_config=True)
        script = read_plan(connection, config, END - days * DAY, END)
    with replayed(script, scratch) as service:
        result = result_of(service, script)
    seconds = time.process_time() - began
    settled = result.assets["dk1-onshore"].strategies["traded"].periods
    print(f"{days:4} days: {result.cycles:6,} cycles, {settled:6,} periods settled, {seconds:6.1f} s")
    if settled < result.cycles - 4:  # the last offers are still open
        sys.exit("The replay left periods unsettled, so its time says nothing.")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="the longer replay's span, at least 10")
    days = max(parser.parse_args().days, SHORTER)
    print("Simulated market data.")
    with TemporaryDirectory() as folder, closing(Database(f"sqlite:///{folder}/history.db")) as database:
        migrate(database)
        source = Service(database, read_config(None), wall_clock)
        Fetch(source, SimulatedMarket(), sleep=lambda _: None, tell=print)(END - days * DAY, END)
        short_s = replay_s(source, days // SHORTER, Path(folder, "short.db"))
        long_s = replay_s(source, days, Path(folder, "long.db"))
    growth, year_s = long_s / short_s, long_s * 365 / days
    print(f"{SHORTER} times the span takes {growth:.1f} times as long (target: at most 12).")
    print(f"A year takes {year_s:.0f} s at this pace (target: under {YEAR_TARGET_S}).")
    print(
        f"Peak memory, with the fetch: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB."
    )
    sys.exit(growth > 12 or year_s >= YEAR_TARGET_S)


if __name__ == "__main__":
    main()
