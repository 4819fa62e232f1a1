"""A portfolio's day-ahead cycle with its curve placed and read back, against the same cycle for the webhook.

Run `python -m benchmarks.exchange [--assets 1000]`, with the `dev` extra. It exits 1 on a missed target. The market
and the exchange are simulated. The webhook's messages are only queued, which is the stricter comparison.
"""

import argparse
import sys
import time
from typing import NamedTuple

from sqlalchemy import func, select

from app.exchange.controls import standing_orders
from app.exchange.member import needed, signed_in
from app.exchange.placement import place_orders
from app.tables import outbox
from benchmarks.copies import empty_database, make_fleet
from tests.support.exchange import PORTFOLIO, SmallExchange, signed_in_at
from tests.support.markets import AUCTIONS, CYCLES
from tests.support.rig import METERED, Rig, ok
from windbid.market.periods import DAY, MINUTE, danish_day, danish_time, period_starts

TARGET = 1.5
SLOT = CYCLES["day_ahead"]
BETWEEN_GATES = SLOT - 105 * MINUTE  # when no order is due
FIRST = danish_time(danish_day(SLOT) + DAY)
FARM = METERED | {
    "period_minutes": 15,
    "markets": AUCTIONS,
    "price_floor_eur_per_mwh": 0,
    "send_offers": True,
}


class Timing(NamedTuple):
    seconds: float
    processor_s: float  # without the database's


def measure(size: int, portfolio: str | None) -> Timing:
    starts = list(period_starts(FIRST, FIRST + DAY, 15))
    with (
        empty_database("postgres") as url,
        Rig(url, now=BETWEEN_GATES, has_webhook=True) as rig,
        SmallExchange(rig.clock, SLOT + 10 * MINUTE, FIRST) as exchange,
        signed_in(rig.service, signed_in_at(exchange.url)) as member,
    ):
        rig.service.exchange_environment = "production"
        rig.put_asset("farm", FARM, nordpool_portfolio=portfolio)
        rows = [{"delivery_start": start, "forecast_mwh": 1 + n / 37} for n, start in enumerate(starts)]
        ok(rig.post("/assets/farm/data", rows=rows))
        rig.tick()
        make_fleet(rig, size)
        began, began_s = time.perf_counter(), time.process_time()
        rig.tick(SLOT)
        place_orders(needed(member))
        timing = Timing(time.perf_counter() - began, time.process_time() - began_s)
        with rig.database.read() as connection:
            queued = connection.scalar(select(func.count()).select_from(outbox))
            placed = [(each.state, len(each.assets)) for each in standing_orders(connection, SLOT)]
    if (queued, placed) != ((0, [("placed", size)]) if portfolio else (size * len(starts), [])):
        sys.exit(f"The cycle queued {queued} and placed {placed}, so its time says nothing.")
    way = "placed and read back" if portfolio else "queued for the webhook"
    print(f"{size:,} assets {way}: {timing.seconds:.1f} s, {timing.processor_s:.1f} s of processor time")
    return timing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=1000)
    size = parser.parse_args().assets
    webhook, exchange = measure(size, None), measure(size, PORTFOLIO)
    ratio, processor_ratio = (theirs / ours for theirs, ours in zip(exchange, webhook, strict=True))
    print(f"The exchange takes {ratio:.2f} times as long, and {processor_ratio:.2f} in processor time.")
    sys.exit(f"Missed: {TARGET} times" if ratio > TARGET else 0)


if __name__ == "__main__":
    main()
