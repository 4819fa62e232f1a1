"""The dashboard's requests with ten years of history, against one month: `python benchmarks/dashboard.py`.

The history is simulated: the demo trades one day, and that day is copied back in time.
"""

import statistics
import time
from contextlib import ExitStack
from datetime import UTC, datetime

from fastapi.testclient import TestClient

from app.api.application import create_api
from app.market.periods import DAY, danish_day
from app.storage import ledger, totals
from app.storage.totals import Key, Total
from app.trading.demo import open_demo
from app.trading.money import sums_of
from app.trading.service import Service

ASSET = "demo-coast"
NOW = datetime(2025, 11, 10, 10, 50, tzinfo=UTC)
HISTORIES_DAYS = (31, 3653)
ROUNDS = 21


def lengthen(service: Service, days: int) -> None:
    with service.database.write() as connection:
        first_day = ledger.page(connection, ASSET, limit=24)
        sums = [sums_of(period) for period in first_day]
        weights = totals.read(connection, ASSET, "day")[-1].weights
        for back in range(1, days - 1):
            copies = [each._replace(delivery_start=each.delivery_start - back * DAY) for each in first_day]
            ledger.save(connection, [(None, copy) for copy in copies])
            added: dict[Key, totals.Sums] = {}
            for copy, by_strategy in zip(copies, sums, strict=True):
                day = danish_day(copy.delivery_start)
                for label, each in by_strategy.items():
                    for key in (
                        Key(ASSET, "day", day, label),
                        Key(ASSET, "month", day.replace(day=1), label),
                    ):
                        added[key] = added.get(key, totals.Sums()).plus(each)
            changes = (
                Total(key, each, weights if key.strategy == totals.TRADED else None)
                for key, each in added.items()
            )
            totals.add(connection, list(changes))


def load_ms(client: TestClient, span: str) -> tuple[float, float]:
    """Ask what the page asks. Return the time until it can draw its charts, and until it has the scoreboard too."""
    began = time.process_time()
    for path in ("/caller", "/status?limit=10", f"/assets/{ASSET}", f"/actions?asset={ASSET}&limit=5"):
        client.get(path).raise_for_status()
    review = client.get(f"/assets/{ASSET}/charts?span={span}").raise_for_status().json()["review"]
    charted = time.process_time()
    client.get(f"/assets/{ASSET}/scoreboard?from={review['start']}&to={review['end']}").raise_for_status()
    return 1000 * (charted - began), 1000 * (time.process_time() - began)


def main() -> None:
    with ExitStack() as opened:
        clients = []
        for days in HISTORIES_DAYS:
            demo = opened.enter_context(open_demo(NOW, 2 * DAY))
            demo.trade_history()
            lengthen(demo.service, days)
            clients.append(opened.enter_context(TestClient(create_api(demo.service), "http://localhost")))
        print(f"Median processor time of {ROUNDS} loads, in turns, on SQLite")
        print(f"{'span':6}{'until':12}{'1 month':>10}{'10 years':>10}{'ratio':>7}")
        for span in ("week", "month", "year", "all"):
            rounds = [[load_ms(client, span) for client in clients] for _ in range(ROUNDS)]
            for stage, until in enumerate(("charts", "scoreboard")):
                short, long = (statistics.median(each[which][stage] for each in rounds) for which in (0, 1))
                print(f"{span:6}{until:12}{short:7.0f} ms{long:7.0f} ms{long / short:7.2f}")


if __name__ == "__main__":
    main()
