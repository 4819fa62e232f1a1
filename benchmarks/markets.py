"""A fleet's day in four auctions, against the same day in the day-ahead auction alone. The market is simulated.

Run `python -m benchmarks.markets [--assets N] [--database sqlite|postgres]`, with the `dev` extra. Times are the
worker's processor time, and the fleets take turns cycle by cycle. It exits 1 if the target is missed.
"""

import argparse
import sys
import time
from contextlib import ExitStack

from sqlalchemy import func, select

from app.api.worker import tune_interpreter
from app.tables import orders, periods
from benchmarks.copies import empty_database, make_fleet
from tests.support.markets import AUCTIONS
from tests.support.rig import DAY, HOUR, ON_PAPER, Rig, ok
from windbid.market.periods import period_starts

TARGET = 3.0
FLEETS = {
    "Day-ahead gate": {"gate": "day_ahead"},
    "Day-ahead market": {"markets": ["day_ahead"]},
    "Four auctions": {"markets": AUCTIONS},
}


def build_fleet(rig: Rig, terms: dict[str, object], size: int) -> None:
    """Copy a quarter-hourly paper farm that has its own forecasts, and has traded for a day and a half."""
    rig.put_asset("farm", ON_PAPER, period_minutes=15, **terms)
    first = rig.clock.now.replace(minute=0)
    starts = period_starts(first, first + 5 * DAY, 15)
    ok(
        rig.post(
            "/assets/farm/data", rows=[{"delivery_start": s, "forecast_mwh": 6 + s.hour % 7} for s in starts]
        )
    )
    rig.tick()
    rig.run(hours=36)
    make_fleet(rig, size)


def count(rig: Rig, moment: object, since: object) -> int:
    with rig.database.read() as connection:
        return connection.scalar(select(func.count()).where(moment > since))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--assets", type=int, default=200)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        rigs = {
            name: stack.enter_context(Rig(stack.enter_context(empty_database(arguments.database))))
            for name in FLEETS
        }
        for name, rig in rigs.items():
            build_fleet(rig, FLEETS[name], arguments.assets)
        tune_interpreter()
        since, day_s = rig.clock.now, dict.fromkeys(FLEETS, 0.0)
        for _ in range(DAY // HOUR):
            for name, rig in rigs.items():
                began_s = time.process_time()
                rig.run(hours=1)
                day_s[name] += time.process_time() - began_s
        for name, rig in rigs.items():
            settled, ordered = count(rig, periods.c.settled_at, since), count(rig, orders.c.made_at, since)
            print(f"{name}: {day_s[name]:.1f} s, for {ordered:,} orders and {settled:,} settled periods")
    *alone_s, whole_day_s = day_s.values()
    ratios = [whole_day_s / each_s for each_s in alone_s]
    print(f"Four auctions take {ratios[0]:.2f} and {ratios[1]:.2f} times as long; the target is {TARGET:g}.")
    sys.exit(max(ratios) > TARGET)


if __name__ == "__main__":
    main()
