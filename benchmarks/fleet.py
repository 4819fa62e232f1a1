"""A routine cycle for a national fleet on Postgres, and `/offer` meanwhile. The market is simulated.

Run `python -m benchmarks.fleet [--kind paper|metered|shadowed]`, with the `dev` extra. It exits 1 on a missed target.
"""

import argparse
import itertools
import multiprocessing
import random
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import uvicorn
from sqlalchemy import func, select

from app.api.worker import tune_interpreter
from app.tables import periods
from benchmarks.copies import KINDS, empty_database, make_fleet, trade
from benchmarks.load import Connection
from tests.support.processes import free_port, wait_until
from tests.support.rig import DAY, HOUR, Rig
from windbid.market.periods import iso

HISTORY_HOURS = 100  # more than the four days that an offer looks back
PAUSE_S = 0.02  # between a caller's offers
TARGETS = {"seconds": 30, "memory_mib": 1024, "growth": 12, "p99_ms": 250}


class Result(NamedTuple):
    seconds: float
    memory_mib: float
    offers_ms: list[float]


def serve_and_cycle(url: str, at: datetime, port: int) -> tuple[float, float]:
    """Be one worker of `windbid serve`, but with a set clock. Return the cycle's time and the peak memory."""
    with Rig(url, now=at, history=10 * DAY) as rig:
        server = uvicorn.Server(uvicorn.Config(rig.api, port=port, log_level="error", lifespan="off"))
        serving = threading.Thread(target=server.run)
        serving.start()
        wait_until(lambda: server.started)
        tune_interpreter()
        began = time.perf_counter()
        rig.tick()
        seconds = time.perf_counter() - began
        server.should_exit = True
        serving.join()
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return seconds, int(peak_kib) / 1024


def offer_until_closed(port: int, size: int, at: datetime) -> list[float]:
    """Offer for the fleet's own assets, which the cycle locks."""
    connection, dice, times_ms = wait_until(lambda: Connection.if_open(port)), random.Random(0), []
    for number in itertools.count():
        body = {"asset": f"farm-{dice.randrange(1, size)}", "delivery_start": iso(at.replace(minute=0) + DAY)}
        try:
            times_ms.append(connection.post_ms("/offer", body | {"forecast_mwh": 5 + number % 9}))
        except OSError:
            break
        time.sleep(PAUSE_S)
    return times_ms


def measure(kind: str, size: int) -> Result:
    with empty_database("postgres") as url, Rig(url) as rig:
        trade(rig, kind, HISTORY_HOURS)
        make_fleet(rig, size)
        at, port = rig.clock.now + HOUR, free_port()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
            cycle = worker.submit(serve_and_cycle, url, at, port)
            offers_ms = offer_until_closed(port, size, at)
            result = Result(*cycle.result(), offers_ms)
        c = periods.c
        with rig.database.read() as connection:
            count = select(func.count())
            learned = connection.scalar(count.where(c.settled_at == at, c.lesson.is_not(None)))
            offered = connection.scalar(
                count.where(c.offered_at == at, c.origin == "scheduler", c.status == "offered")
            )
    if (learned, offered) != (size, size):
        sys.exit(
            f"The cycle learned {learned} and offered {offered} for {size} assets, so its time says nothing."
        )
    p50_ms, p99_ms = np.percentile(offers_ms, [50, 99])
    print(
        f"{size:6,} {kind} assets: {result.seconds:5.1f} s, {result.memory_mib:4.0f} MiB; "
        f"{len(offers_ms)} offers meanwhile, median {p50_ms:.0f} ms, p99 {p99_ms:.0f} ms"
    )
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=KINDS, default="paper")
    parser.add_argument("--assets", type=int, default=10_000)
    arguments = parser.parse_args()
    small, large = (measure(arguments.kind, size) for size in (arguments.assets // 10, arguments.assets))
    found = large._asdict() | {
        "growth": large.seconds / small.seconds,
        "p99_ms": np.percentile(large.offers_ms, 99),
    }
    print(f"Ten times the assets take {found['growth']:.1f} times as long.")
    missed = [name for name, limit in TARGETS.items() if found[name] > limit]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
