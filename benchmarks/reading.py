"""How the time and memory to read a file grow with its rows. The files are simulated.

Run `python -m benchmarks.reading`, with the `dev` extra. It fails if ten times the rows take over twelve times either.
"""

import gc
import io
import random
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import openpyxl

from windbid.files import ReadOptions, Source, in_periods, read_series

ROWS = 10_000
TRIES = 3
MOST_GROWTH = 12
DANISH = ZoneInfo("Europe/Copenhagen")


def periods(count: int, minutes: int) -> Iterator[tuple[datetime, datetime, float]]:
    chance, step = random.Random(1), timedelta(minutes=minutes)
    for at in range(count):
        start = datetime(2020, 1, 1, tzinfo=UTC) + at * step
        yield start.astimezone(DANISH), (start + step).astimezone(DANISH), chance.uniform(0, 1000)


def plain(rows: int) -> bytes:
    lines = (f"{start.isoformat()},{kwh:.1f},{kwh * 0.9:.1f}\n" for start, _, kwh in periods(rows, 15))
    return ("time,production_kwh,forecast_kwh\n" + "".join(lines)).encode()


def eloverblik(rows: int) -> bytes:
    lines = (
        f"571;{start:%d-%m-%Y %T};{end:%d-%m-%Y %T};{kwh:.2f};KWH;Målt;Tidsserie\n".replace(".", ",")
        for start, end, kwh in periods(rows, 15)
    )
    return ("MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type\n" + "".join(lines)).encode()


def entsoe(rows: int) -> bytes:
    lines = (
        f"{start:%d/%m/%Y %T} - {end:%d/%m/%Y %T},BZN|DK1,{eur:.2f}\n"
        for start, end, eur in periods(rows, 15)
    )
    return ("MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)\n" + "".join(lines)).encode()


def registers(rows: int) -> bytes:
    total_kwh, lines = 0.0, []
    for start, _, kwh in periods(rows // 5, 10):
        total_kwh += kwh / 5
        lines += [f"{start:%F %T},T{turbine},{total_kwh:.1f}\n" for turbine in range(5)]
    return ("time,Turbine,production_kwh\n" + "".join(lines)).encode()


def workbook(rows: int) -> bytes:
    book, saved = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.append(["Time UTC", "Production (kWh)"])
    for start, _, kwh in periods(rows, 15):
        sheet.append([start.astimezone(UTC).replace(tzinfo=None), kwh])
    book.save(saved)
    return saved.getvalue()


KINDS = {
    "Plain CSV": (plain, ReadOptions()),
    "Eloverblik": (eloverblik, ReadOptions()),
    "ENTSO-E": (entsoe, ReadOptions()),
    "Turbines' registers": (registers, ReadOptions(timezone=DANISH.key, cumulative=True, sum_by="Turbine")),
    "Workbook": (workbook, ReadOptions()),
}


def read(content: bytes, options: ReadOptions) -> None:
    in_periods(read_series(Source("file", content), options, capacity_mw=17, area="DK1"), 15)


def seconds(work: Callable[[], None], repeats: int) -> float:
    gc.collect()
    began = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - began) / repeats


def peak_mb(work: Callable[[], None]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    worst = 0.0
    for kind, (write, options) in KINDS.items():
        few, many = (partial(read, write(rows), options) for rows in (ROWS, 10 * ROWS))
        # Both sizes run by turns and for as long, so that a busy machine slows them alike.
        few_s, many_s = map(
            min, zip(*((seconds(few, 10), seconds(many, 1)) for _ in range(TRIES)), strict=True)
        )
        few_mb, many_mb = peak_mb(few), peak_mb(many)
        worst = max(worst, many_s / few_s, many_mb / few_mb)
        print(
            f"{kind:20} {10 * ROWS:,} rows: {many_s:5.2f} s ({many_s / few_s:4.1f} times {ROWS:,}), "
            f"{many_mb:5.1f} MB ({many_mb / few_mb:4.1f} times)",
            flush=True,
        )
    sys.exit(worst > MOST_GROWTH)
