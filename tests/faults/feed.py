"""The simulated market in Energinet's form, on loopback. It counts requests, and can keep them waiting."""

import threading
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import orjson

from windbid.market.periods import floor_to
from windbid.market.values import Publication
from windbid.sources.energinet.datasets import FORECAST_TYPES, LIVE
from windbid.sources.simulated_market import SimulatedMarket

BEHIND, AHEAD = timedelta(hours=10), timedelta(hours=5)  # all that it serves, which keeps a pull short
TYPES = {quantity: name for name, quantity in FORECAST_TYPES.items()}


class Feed:
    def __init__(self, clock):
        self.clock, self.asked, self.answering = clock, [], threading.Event()
        self.answering.set()

    def counts(self):
        return Counter(self.asked)

    def answer(self, name, first, end):
        if end < self.clock() - BEHIND:  # the older parts of a first pull, which are not counted
            return {"records": []}
        self.asked.append(name)
        self.answering.wait(60)
        dataset = next((dataset for dataset in LIVE if dataset.name == name), None)
        return {"records": [] if dataset is None else self._records(dataset, first)}

    def _records(self, dataset, first):
        now, publication, records = self.clock(), Publication(), defaultdict(dict)
        columns = {quantity: column for column, quantity in dataset.columns.items()}
        hour = floor_to(now, 60)
        for quantity, area, start, minutes, value in SimulatedMarket().read(
            dataset, max(first, hour - BEHIND), hour + AHEAD
        ):
            if publication.usual_time(quantity, start, minutes) <= now:
                records[start, area, TYPES.get(quantity)][columns.get(quantity) or columns[None]] = value
        return [
            {dataset.time_column: start, "PriceArea": area, "ForecastType": kind} | values
            for (start, area, kind), values in records.items()
        ]


@contextmanager
def serving(feed):
    """Yield the feed's address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            span = [datetime.fromisoformat(parse_qs(address.query)[key][0] + "Z") for key in ("start", "end")]
            body = orjson.dumps(feed.answer(address.path.removeprefix("/dataset/"), *span))
            with suppress(ConnectionError):  # the asker was killed
                self.send_response(200)
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            feed.answering.set()
            server.shutdown()
