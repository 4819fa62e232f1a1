"""Large uploads to `windbid serve`, while another asset offers: peak memory, the longest lock, and `/offer`.

Run `python -m benchmarks.uploads --database sqlite`, on Linux. The inputs are made up. It exits 1 on a missed target.
"""

import argparse
import io
import itertools
import re
import sqlite3
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import openpyxl
from sqlalchemy import text

from benchmarks.copies import empty_database
from tests.support.processes import Server
from tests.support.rig import CALLER_DRIVEN, HOUR, NOON
from windbid.history.database import Database
from windbid.market.periods import MINUTE, iso

TARGET_MB = 600
LOOK_EVERY_S = 0.01
_OLDEST_WRITE = text(
    "SELECT extract(epoch FROM clock_timestamp() - min(xact_start)) FROM pg_stat_activity WHERE backend_xid IS NOT NULL"
    " AND backend_type = 'client backend'"
)


def readings_csv(count: int) -> bytes:
    energies_mwh = np.random.default_rng(1).uniform(0, 8, count).tolist()
    lines = (f"{iso(NOON - (count - at) * 5 * MINUTE)},{mwh:.7f}\n" for at, mwh in enumerate(energies_mwh))
    return ("time,production_mwh\n" + "".join(lines)).encode()


def styles_workbook(count: int = 800_000) -> bytes:
    book, plain, bloated = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["time", "production_mwh"], [iso(NOON), 1]):
        book.worksheets[0].append(row)
    book.save(plain)
    styles = b"".join(
        b'<xf numFmtId="0" fontId="0"><alignment indent="%d"/></xf>' % (at % 250) + b"<!--%d-->" % at
        for at in range(count)
    )
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(bloated, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</cellXfs>", styles + b"</cellXfs>"))
    return bloated.getvalue()


def lock_ages_s(database: Database, is_over: Callable[[], bool]) -> Iterator[float]:
    """Yield, again and again, how long the write lock has been held without a break."""
    free_at = time.perf_counter()
    while not is_over():
        if database.file is None:
            with database.read() as connection:
                yield float(connection.scalar(_OLDEST_WRITE) or 0)
        else:
            with closing(sqlite3.connect(database.file, timeout=0)) as probe:
                try:
                    probe.execute("BEGIN IMMEDIATE")
                    free_at = time.perf_counter()
                except sqlite3.OperationalError:
                    yield time.perf_counter() - free_at
        time.sleep(LOOK_EVERY_S)


def offers(server: Server, upload: Future[httpx.Response]) -> Iterator[httpx.Response]:
    for hour in itertools.count():
        yield server.http.post(
            "/offer", json={"asset": "other", "delivery_start": iso(NOON + hour * HOUR), "forecast_mwh": 42}
        )
        if upload.done():
            return
        time.sleep(0.1)


def book_periods(server: Server, count: int) -> None:
    """Offer and price the farm's last periods, so that they wait only for their readings."""
    starts = [iso(NOON - (count - at) * 5 * MINUTE) for at in range(count)]
    bodies = {"offer": {"forecast_mwh": 4}, "settle": {"forward_price": 80, "up_price": 80, "down_price": 62}}
    for first, (route, body) in itertools.product(range(0, count, 1000), bodies.items()):
        items = [body | {"asset": "farm", "delivery_start": start} for start in starts[first : first + 1000]]
        server.http.post(f"/{route}/batch", json={"items": items}).raise_for_status()


def measure(kind: str, name: str, content: bytes, booked: int = 0) -> bool:
    with (
        empty_database(kind) as url,
        Server(url, scheduler="false") as server,
        closing(Database(url)) as database,
        ThreadPoolExecutor() as pool,
    ):
        server.http.put("/assets/farm", json=CALLER_DRIVEN | {"period_minutes": 5}).raise_for_status()
        server.http.put("/assets/other", json=CALLER_DRIVEN).raise_for_status()
        book_periods(server, booked)
        upload = pool.submit(server.http.post, "/assets/farm/data/file", content=content, timeout=300)
        lock_s = pool.submit(lambda: max(lock_ages_s(database, upload.done), default=0.0))
        answers = list(offers(server, upload))
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
        times_s, failed = (
            [each.elapsed.total_seconds() for each in answers],
            sum(each.is_error for each in answers),
        )
        print(
            f"{kind}, {name} ({len(content) / 1e6:.0f} MB): {upload.result().status_code} after "
            f"{upload.result().elapsed.total_seconds():.1f} s, peak {peak_mb:.0f} MB, "
            f"longest lock {lock_s.result():.2f} s; "
            f"{len(answers)} offers, {failed} failed, median {np.median(times_s):.2f} s, slowest {max(times_s):.2f} s"
        )
    return peak_mb < TARGET_MB and not failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--booked", type=int, default=0, help="Periods in the ledger that the rows settle.")
    arguments = parser.parse_args()
    met = [
        measure(
            arguments.database, f"{arguments.rows:,} rows", readings_csv(arguments.rows), arguments.booked
        ),
        measure(arguments.database, "a workbook of styles", styles_workbook()),
    ]
    sys.exit(0 if all(met) else "Missed: an offer failed, or memory passed its target")


if __name__ == "__main__":
    main()
