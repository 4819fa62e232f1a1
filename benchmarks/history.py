"""`/offer`, `/settle`, a cycle and the dashboard with ten years of history, against one month.

Run `python -m benchmarks.history`, with the `dev` extra. The history is simulated: a month is traded, and copied
back in time with its market data. It exits 1 on a missed target.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from app import tables
from benchmarks.copies import copy_rows, empty_database, settle_down, trade
from tests.support.rig import DAY, HOUR, NOON, PENALTIES, Rig, ok
from windbid.history import market_values
from windbid.history import tables as history_tables
from windbid.history.database import patiently
from windbid.market.periods import epoch_s

MONTH_DAYS = 28
COPIES = 130
ROUNDS = 41
TARGET_RATIO = 1.5
NEXT = NOON + 31 * DAY


def trade_a_month(rig: Rig) -> None:
    trade(rig, "shadowed", 30 * 24)
    rig.put_asset()
    periods = [{"delivery_start": NOON + hour * HOUR} for hour in range(30 * 24)]
    ok(rig.post("/offer/batch", items=[period | {"forecast_mwh": 42} for period in periods]))
    ok(rig.post("/settle/batch", items=[period | {"production_mwh": 45} | PENALTIES for period in periods]))


@patiently()
def lengthen(rig: Rig) -> None:
    def back(column: str, count: int, unit: str) -> str:
        if not rig.database.is_sqlite:
            return f"{column} - n * interval '{count} {unit}'"
        shifted = f"({column}, (-n * {count}) || ' {unit}')"
        return f"date{shifted}" if column == "day" else f"datetime{shifted} || '.000000'"

    end, shift_s = NOON + MONTH_DAYS * DAY, f"n * {MONTH_DAYS * 86_400}"
    with rig.database.write() as connection:
        starts = {"delivery_start": back("delivery_start", MONTH_DAYS, "days")}
        copy_rows(connection, tables.periods, COPIES, f"delivery_start < '{end:%F %T}'", **starts)
        copy_rows(
            connection,
            tables.totals,
            COPIES,
            f"grain = 'day' AND day < '{end:%F}'",
            day=back("day", MONTH_DAYS, "days"),
        )
        copy_rows(
            connection,
            tables.totals,
            120,
            f"grain = 'month' AND day < '{NOON:%F}'",
            day=back("day", 1, "months"),
        )
        times = {"start_s": f"start_s - {shift_s}", "known_at_s": f"known_at_s - {shift_s}"}
        in_month = f"start_s BETWEEN {epoch_s(NOON - 2 * DAY)} AND {epoch_s(end - 2 * DAY) - 1}"
        copy_rows(connection, history_tables.market_values, COPIES, in_month, **times)
        # The copies are old news, not revisions that the next cycle must look into.
        connection.execute(
            tables.assets.update().values(market_seen_id=market_values.version(connection).last_id)
        )
        market_values.start_epoch(connection)


def load_dashboard(rig: Rig, span: str) -> None:
    """Ask what the page asks."""
    for path in ("/caller", "/status", "/assets/farm", "/actions"):
        rig.get(path)
    review = rig.get("/assets/farm/charts", span=span)["review"]
    rig.get("/assets/farm/scoreboard", **{"from": review["start"], "to": review["end"]})


WORK: dict[str, Callable[[Rig, int], object]] = {
    "/offer": lambda rig, turn: ok(rig.offer(NEXT + turn * HOUR, forecast_mwh=42)),
    "/settle": lambda rig, turn: ok(rig.settle(NEXT + turn * HOUR, production_mwh=45, **PENALTIES)),
    "a cycle": lambda rig, _: rig.run(hours=1),
    "the dashboard": lambda rig, _: load_dashboard(rig, "week"),
}
UNTARGETED = {"its view of all time": lambda rig, _: load_dashboard(rig, "all")}


def measure(kind: str) -> Iterator[float]:
    with ExitStack() as opened:
        rigs = [opened.enter_context(Rig(opened.enter_context(empty_database(kind)))) for _ in range(2)]
        for rig in rigs:
            trade_a_month(rig)
        lengthen(rigs[1])
        for rig in rigs:
            settle_down(rig)
        for name, work in (WORK | UNTARGETED).items():
            times_ms: tuple[list[float], ...] = ([], [])
            for turn in range(ROUNDS):
                for rig, found_ms in zip(rigs, times_ms, strict=True):
                    began = time.perf_counter()
                    work(rig, turn)
                    found_ms.append(1000 * (time.perf_counter() - began))
            short_ms, long_ms = map(statistics.median, times_ms)
            print(f"{kind:10}{name:22}{short_ms:9.1f}{long_ms:10.1f}{long_ms / short_ms:7.2f}", flush=True)
            if name in WORK:
                yield long_ms / short_ms


def main() -> None:
    print(f"{'database':10}{'median ms of':22}{'1 month':>9}{'10 years':>10}{'ratio':>7}")
    highest = max(ratio for kind in ("sqlite", "postgres") for ratio in measure(kind))
    sys.exit(0 if highest <= TARGET_RATIO else f"Missed: {highest:.2f} times as long")


if __name__ == "__main__":
    main()
