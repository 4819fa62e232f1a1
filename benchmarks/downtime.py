"""How soon a fleet of quarter-hour assets offers after 14 days down. The market is simulated.

Run `python -m benchmarks.downtime [--database sqlite|postgres]`, with the `dev` extra. It exits 1 on a missed target.
"""

import argparse
import sys
import time

from sqlalchemy import func, select

from app.cycle.runner import CycleHooks, run_cycle
from app.tables import periods
from benchmarks.copies import empty_database, make_fleet
from tests.support.rig import DAY, ON_PAPER, START, Rig
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE

SCHEDULE = {"schedule": {"every_minutes": 15, "at_minute": 12}}
TARGET = 3.0


def cycle_s(rig: Rig, size: int) -> tuple[float, float]:
    """Return the pull's time, and the time from then until every asset has offered. Nothing catches up."""
    pulled_at, pull = [], Pull(rig.service, rig.market, trial=True)
    began = time.perf_counter()
    run_cycle(
        rig.service,
        lambda: (pull(), pulled_at.append(time.perf_counter())),
        hooks=CycleHooks(is_stopping=lambda: True),
    )
    offered_at = time.perf_counter()
    with rig.database.read() as connection:
        made = select(func.count()).where(
            periods.c.offered_at == rig.clock.now, periods.c.status == "offered"
        )
        if (offers := connection.scalar(made)) != size:
            sys.exit(f"The cycle made {offers} offers for {size} assets, so its time says nothing.")
    return pulled_at[0] - began, offered_at - pulled_at[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--assets", type=int, default=200)
    arguments = parser.parse_args()
    with empty_database(arguments.database) as url, Rig(url, now=START + 7 * MINUTE, config=SCHEDULE) as rig:
        rig.put_asset("farm", ON_PAPER, period_minutes=15)
        for _ in range(12):
            rig.tick(rig.clock.now + 15 * MINUTE)
        make_fleet(rig, arguments.assets)
        routines_s = []
        for _ in range(3):
            rig.clock.now += 15 * MINUTE
            routines_s.append(cycle_s(rig, arguments.assets)[1])
        rig.clock.now += 14 * DAY
        pull_s, offers_s = cycle_s(rig, arguments.assets)
    routine_s = sorted(routines_s)[1]
    print(f"A routine cycle for {arguments.assets} assets: {routine_s:.2f} s after its pull.")
    print(f"After 14 days down: a pull of {pull_s:.2f} s, and all have offered {offers_s:.2f} s later.")
    print(f"That is {offers_s / routine_s:.2f} times the routine cycle; the target is {TARGET:g}.")
    sys.exit(offers_s > TARGET * routine_s)


if __name__ == "__main__":
    main()
