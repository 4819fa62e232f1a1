"""A day of reading a fleet's meters, each asset with its own quarter-hourly point. All data is simulated.

Run `python -m benchmarks.meters [--assets 1000]`. It exits 1 if a limit of Eloverblik's is broken.
"""

import argparse
import sys
import time
from contextlib import closing
from datetime import datetime
from functools import cache

from pydantic import SecretStr
from sqlalchemy import delete, func, select, text

from app import tables
from app.meters.cycle_steps import read_meters
from benchmarks.copies import copy_rows, empty_database, make_fleet
from tests.support.meter import REFRESH_TOKEN, MeterServer, point_id
from tests.support.rig import DAY, HOUR, METERED, START, Rig
from windbid.market.periods import danish_time, epoch_s
from windbid.sources.eloverblik.session import Session


def measure(name: str, rig: Rig, server: MeterServer, at: datetime) -> None:
    """Read until nothing is due. The processor time is this thread's, so the simulated service's is left out."""
    rig.clock.now, began_s, first_call, calls = at, time.thread_time(), len(server.calls), -1
    with closing(Session(server.url, SecretStr(REFRESH_TOKEN), rig.clock)) as session:
        while calls < len(server.calls):
            calls = len(server.calls)
            read_meters(rig.service, session, lambda: False, trial=True)
            rig.clock.now += HOUR / 30
    print(f"{name:<40} {time.thread_time() - began_s:7.2f} s {calls - first_call:5} calls", flush=True)


def copy_fleet(rig: Rig, server: MeterServer, size: int) -> None:
    """Copy the farm with its recent weeks only, and give each copy a point of its own."""
    values = tables.farm_values
    with rig.database.write() as connection:
        connection.execute(delete(values).where(values.c.start_s < epoch_s(START - 29 * DAY)))
        copy_rows(connection, tables.meters, size - 1, "asset = 'farm'", asset="'farm-' || n")
    make_fleet(rig, size)
    own = [{"id": f"farm-{n}", "old": point_id(0), "new": point_id(n)} for n in range(1, size)]
    server.points |= {each["new"]: server.points[point_id(0)] for each in own}
    with rig.database.write() as connection:
        connection.execute(text("UPDATE assets SET config = replace(config, :old, :new) WHERE id = :id"), own)
        connection.execute(
            text("UPDATE meters SET points = replace(points, :old, :new) WHERE asset = :id"), own
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=1000)
    size, day = parser.parse_args().assets, START.date() + DAY
    first, end = danish_time(day), danish_time(day + DAY)
    with empty_database("sqlite") as url, Rig(url) as rig, MeterServer(rig.clock) as server:
        point = server.add(0)
        point.period = cache(point.period)
        rig.put_asset("farm", METERED, period_minutes=15, metering_points=[point_id(0)])
        measure("One new farm: 91 days of history", rig, server, START)
        rig.tick(START + HOUR)
        rig.run(hours=36)
        rig.clock.now = end - HOUR  # only for the meter, which is a day behind
        measure("One farm: a new day", rig, server, rig.clock.now)
        copy_fleet(rig, server, size)
        measure(f"{size:,} farms: nothing is due", rig, server, end - HOUR / 2)
        measure(f"{size:,} farms: four weeks again", rig, server, end + HOUR)
        measure(f"{size:,} farms: yesterday is not out yet", rig, server, end + 3 * HOUR)
        measure(f"{size:,} farms: yesterday is settled", rig, server, end + 8 * HOUR)
        c = tables.periods.c
        with rig.database.read() as connection:
            settled = connection.scalar(select(func.count(c.settled_at)).where(c.delivery_start >= first))
    if server.excess or settled != 96 * size:
        sys.exit(
            f"{len(server.excess)} calls broke a limit, and {settled:,} of {96 * size:,} periods are settled."
        )


if __name__ == "__main__":
    main()
