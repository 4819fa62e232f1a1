"""Cycles for farms that read the weather and their meters, against farms that upload both. All is simulated.

Run `python -m benchmarks.connected [--gate rolling] [--hours 24]`, with the `dev` extra. It exits 1 on a missed target.
`--reread` measures only the cycle that reads the meters' last 28 days again. Try it with `--assets 60`.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from statistics import median

from sqlalchemy import func, select, update

from app import tables
from app.cycle.runner import CycleHooks
from app.meters.calls import session_of
from app.meters.cycle_steps import read_meters
from app.meters.meter_rows import REREAD
from app.settings import Settings
from app.uploads.farm_data import take_rows
from benchmarks.copies import copy_rows, empty_database, settle_down
from tests.support.meter import REFRESH_TOKEN, MeterServer, Point, point_id
from tests.support.weather_rig import WeatherRig
from windbid.files import FarmRow
from windbid.history import tables as history_tables
from windbid.history.weather_calls import FREE_LIMITS
from windbid.market.periods import DAY, HOUR, MINUTE, danish_day, danish_time, epoch_s, period_starts

FIRST_CYCLE = datetime(2025, 11, 10, 12, 50, tzinfo=UTC)
LIVED, HISTORY, COPIED = 4 * DAY, 150 * DAY, 32 * DAY  # the history gives the model its full size
UPLOAD_HOUR = 6
TARGET = 2.0
FARM = {"capacity_mw": 20, "period_minutes": 15, "autonomous": True}
CONNECTED = {"latitude": 50.5, "longitude": 0.5, "metering_points": [point_id(0)]}
# SQL for the place and the metering point of copy n.
LATITUDE, LONGITUDE = "(50 + n / 100) || '.5'", "(n % 100) || '.5'"
POINT = f"CAST({point_id(0)} + n AS TEXT)"


class Fleet:
    def __init__(self, opened: ExitStack, gate: str, size: int, *, is_connected: bool) -> None:
        url, began = opened.enter_context(empty_database("sqlite")), FIRST_CYCLE - LIVED
        self.rig = rig = opened.enter_context(WeatherRig(url, now=began, history=10 * DAY))
        self.meter = opened.enter_context(MeterServer(rig.clock))
        self.assets, self._is_connected = ["farm"], is_connected
        for number in range(size):
            self.meter.add(number, registered=danish_day(began - HISTORY))
        settings = Settings(eloverblik_url=self.meter.url, eloverblik_token=REFRESH_TOKEN)
        self._session = opened.enter_context(closing(session_of(rig.service, settings)))
        rig.put_asset("farm", FARM | (CONNECTED if is_connected else {}), gate=gate)
        self.upload(days=COPIED.days)
        for now in period_starts(began, FIRST_CYCLE, 60):
            self.cycle(now)
        self._copy(size)
        rig.weather.calls.clear()

    def cycle(self, now: datetime) -> None:
        self.rig.tick(
            now, hooks=CycleHooks(chores=[lambda stop: read_meters(self.rig.service, self._session, stop)])
        )
        if now.hour == UPLOAD_HOUR:
            self.upload(days=1)

    def upload(self, days: int) -> None:
        """Bring in what the two services would: the readings up to midnight, and forecasts to tomorrow's end."""
        if self._is_connected:
            return
        today, point = danish_time(danish_day(self.rig.clock.now)), Point()
        rows = [
            FarmRow(start, None, mwh) if start < today else FarmRow(start, 0.9 * mwh, None)
            for start in period_starts(today - days * DAY, today + 2 * DAY, 15)
            for mwh in [point.energy_mwh(start, 15)]
        ]
        for asset in self.assets:
            with self.rig.service.desk() as work:
                take_rows(work, asset, rows, correction=False)

    def count(self, table: object, *conditions: object) -> int:
        with self.rig.database.read() as connection:
            return connection.scalar(select(func.count()).select_from(table).where(*conditions))

    def _copy(self, size: int) -> None:
        """Give each copy its own place, metering point and configuration, so that nothing is shared."""
        since_s, place = epoch_s(FIRST_CYCLE - COPIED), f"{LATITUDE} || ',' || {LONGITUDE}"
        config = f"""replace(config, '"latitude"\\:50.5,"longitude"\\:0.5', '"latitude"\\:' || {LATITUDE} || ',"longitude"\\:' || {LONGITUDE})"""  # noqa: E501
        config = f"replace({config}, '{point_id(0)}', {POINT})"
        config = f"""replace({config}, '"daily_loss_limit_eur"\\:null', '"daily_loss_limit_eur"\\:' || (1000000 + n))"""
        changed = {
            "asset": "'farm-' || n",
            "place": place,
            "points": f"replace(points, '{point_id(0)}', {POINT})",
        }
        with self.rig.database.write() as connection:
            copy_rows(connection, tables.assets, size - 1, "id = 'farm'", id="'farm-' || n", config=config)
            copy_rows(connection, history_tables.weather_runs, size - 1, f"start_s > {since_s}", **changed)
            copy_rows(connection, tables.farm_values, size - 1, f"start_s > {since_s}", **changed)
            for name in ("periods", "totals", "revisions", "forecast_models", "forecast_issues", "meters"):
                copy_rows(connection, getattr(tables, name), size - 1, "asset = 'farm'", **changed)
        settle_down(self.rig)
        self.assets += [f"farm-{number}" for number in range(1, size)]


def seconds_of(work: Callable[[datetime], None], now: datetime) -> float:
    """Take this thread's processor time, which has SQLite's work and not the stand-ins'."""
    began = time.thread_time()
    work(now)
    return time.thread_time() - began


def reread_ratio(uploading: Fleet, connected: Fleet) -> float:
    """Compare the cycle after midnight, which reads the meters' last 28 days again. It is repeated, for a median."""
    midnight, times_s = danish_time(danish_day(FIRST_CYCLE) + DAY), []
    for minute in (-70, -10, *range(50, 55)):
        with connected.rig.database.write() as connection:
            if minute > 0:
                connection.execute(update(tables.meters).values(reread_on=None, asked_at=None))
        connected.meter.calls.clear()
        times_s.append(
            [seconds_of(fleet.cycle, midnight + minute * MINUTE) for fleet in (uploading, connected)]
        )
    asked = [
        call.points for call in connected.meter.calls if call.days and call.days[1] - call.days[0] >= REREAD
    ]
    if sum(map(len, asked)) != len(connected.assets):
        sys.exit("Missed: not every meter was read again")
    uploading_s, connected_s = map(median, zip(*times_s[2:], strict=True))
    print(
        f"The second reading: {uploading_s:.2f} s and {connected_s:.2f} s, {connected_s / uploading_s:.2f} times"
    )
    return connected_s / uploading_s


def faults(uploading: Fleet, connected: Fleet) -> Iterator[str]:
    """Say where the connected fleet did less than the other, or broke a limit."""
    c, size = tables.periods.c, len(connected.assets)
    for name, done in {
        "offered": c.offered_at >= FIRST_CYCLE,
        "settled": c.settled_at >= FIRST_CYCLE,
    }.items():
        counts = [
            fleet.count(tables.periods, done, c.status == "offered") for fleet in (uploading, connected)
        ]
        print(f"Periods {name}: {counts[0]:,} and {counts[1]:,}")
        if counts[1] < counts[0]:
            yield f"periods {name}"
    issues = tables.forecast_issues.c
    issued = connected.count(
        tables.forecast_issues, issues.known_at_s >= epoch_s(FIRST_CYCLE), issues.is_learned
    )
    print(f"Forecasts issued by learned models: {issued:,}")
    if issued < size:
        yield "forecasts issued"
    calls = connected.rig.weather.calls
    for span, limit in FREE_LIMITS.items():
        most = max(
            sum(each.places for each in calls if timedelta(0) <= each.at - call.at < span) for call in calls
        )
        print(f"Open-Meteo, most calls in {span // MINUTE:,} minutes: {most:,} of {limit:,}")
        if most > limit:
            yield "Open-Meteo's limit"
    print(f"Eloverblik, calls beyond its limits: {len(connected.meter.excess)}")
    if connected.meter.excess:
        yield "Eloverblik's limit"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gate", choices=["day_ahead", "rolling"], default="day_ahead")
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument(
        "--hours", type=int, default=6, help="6 holds one new run; 24 also the auction and the meters"
    )
    parser.add_argument("--reread", action="store_true")
    arguments = parser.parse_args()
    with ExitStack() as opened:
        fleets = [
            Fleet(opened, arguments.gate, arguments.assets, is_connected=each) for each in (False, True)
        ]
        if arguments.reread:
            sys.exit("Missed: the second reading" if reread_ratio(*fleets) > TARGET else 0)
        times_s = []
        print("Cycle  Uploading  Connected  Ratio")
        for now in period_starts(FIRST_CYCLE, FIRST_CYCLE + arguments.hours * HOUR, 60):
            times_s.append([seconds_of(fleet.cycle, now) for fleet in fleets])
            print(
                f"{now:%H:%M} {times_s[-1][0]:8.2f} s {times_s[-1][1]:8.2f} s {times_s[-1][1] / times_s[-1][0]:6.2f}",
                flush=True,
            )
        missed = list(faults(*fleets))
    for name, summary in {"median cycle": median, "all cycles": sum}.items():
        uploading_s, connected_s = map(summary, zip(*times_s, strict=True))
        print(
            f"{name.capitalize()}: {uploading_s:.1f} s and {connected_s:.1f} s, {connected_s / uploading_s:.2f} times"
        )
        missed += [name] * (connected_s > TARGET * uploading_s)
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
