"""`/statement` and a day's `/portfolio`: 1,000 assets against 100, and ten years of ledger against one month.

Run `python -m benchmarks.statement`, with the `dev` extra; name `sqlite` or `postgres` for just that one. The market
is simulated: one asset trades, and its rows are copied. It exits 1 on a missed target.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from benchmarks.copies import empty_database, make_fleet, settle_down, trade
from benchmarks.history import lengthen
from tests.support.rig import Rig

ROUNDS = 7
FLEET_HOURS = 40  # a whole Danish day is settled, and the newest periods are open
MONTH_HOURS = 30 * 24
LONG_FLEET = 5
WORK: dict[str, Callable[[Rig], dict]] = {
    "/statement": lambda rig: rig.get("/statement", month="2025-11"),
    "/portfolio": lambda rig: rig.get("/portfolio", **{"from": "2025-11-11", "to": "2025-11-12"}),
}


def fleet_of(size: int, hours: int, *, is_old: bool = False) -> Callable[[Rig], None]:
    def prepare(rig: Rig) -> None:
        trade(rig, "paper", hours)
        if is_old:
            lengthen(rig)
        make_fleet(rig, size)
        settle_down(rig)
        counts = (WORK["/portfolio"](rig)["totals"][0]["periods"], len(WORK["/statement"](rig)["assets"]))
        if counts != (24 * size, size):
            raise RuntimeError(f"The answers do not cover the fleet: {counts}")

    return prepare


# Each: the small case, the large one, and the most that the large may take, in times the small.
COMPARISONS = {
    "100 and 1,000 assets": (fleet_of(100, FLEET_HOURS), fleet_of(1000, FLEET_HOURS), 12),
    "1 month and 10 years": (
        fleet_of(LONG_FLEET, MONTH_HOURS),
        fleet_of(LONG_FLEET, MONTH_HOURS, is_old=True),
        1.5,
    ),
}


def misses(kind: str) -> Iterator[str]:
    for name, (*cases, target) in COMPARISONS.items():
        with ExitStack() as opened:
            rigs = [opened.enter_context(Rig(opened.enter_context(empty_database(kind)))) for _ in cases]
            for rig, prepare in zip(rigs, cases, strict=True):
                prepare(rig)
            for route, work in WORK.items():
                rounds = [[_timed_ms(work, rig) for rig in rigs] for _ in range(ROUNDS)]
                small_ms, large_ms = map(statistics.median, zip(*rounds, strict=True))
                ratio = large_ms / small_ms
                print(f"{kind:10}{route:12}{name:22}{small_ms:9.1f}{large_ms:9.1f}{ratio:7.2f}", flush=True)
                if ratio > target:
                    yield f"{route} on {kind} takes {ratio:.2f} times as long"


def _timed_ms(work: Callable[[Rig], dict], rig: Rig) -> float:
    """SQLite runs in this process, so its processor time is the whole cost, whatever else the machine does."""
    clock = time.process_time if rig.database.is_sqlite else time.perf_counter
    began = clock()
    work(rig)
    return 1000 * (clock() - began)


def main() -> None:
    print(f"{'database':10}{'route':12}{'median ms with':22}{'small':>9}{'large':>9}{'ratio':>7}")
    missed = [miss for kind in sys.argv[1:] or ("sqlite", "postgres") for miss in misses(kind)]
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
