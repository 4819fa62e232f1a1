import json
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import pytest

from tests.support.processes import NOWHERE
from windbid.sources.energinet import datasets
from windbid.sources.energinet.client import Energinet, FeedError, values_of

FIRST = datetime(2025, 10, 26, tzinfo=UTC)
END = FIRST + timedelta(days=1)


class Canned(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked = urlsplit(self.path)
        status, headers, body = self.server.answer
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Canned) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with closing(Energinet(f"http://127.0.0.1:{server.server_port}/")) as server.client:
            yield server
        server.shutdown()


def read(server, body, status=200, headers=None, first=FIRST):
    server.answer = (status, headers or {}, body)
    return server.client.read(datasets.IMBALANCE_PRICES, first, END, budget_s=5)


def test_the_request_is_in_utc_minutes_for_both_areas_without_a_limit(server):
    assert read(server, '{"records": []}', first=FIRST.astimezone(ZoneInfo("Europe/Copenhagen"))) == []
    assert server.asked.path == "/dataset/ImbalancePrice"
    assert dict(parse_qsl(server.asked.query)) == {
        "start": "2025-10-26T00:00",
        "end": "2025-10-27T00:00",
        "timezone": "UTC",
        "filter": '{"PriceArea":["DK1","DK2"]}',
        "columns": "TimeUTC,PriceArea,ImbalancePriceEUR,SpotPriceEUR",
        "sort": "TimeUTC asc",
        "limit": "0",
    }


def test_bad_records_and_nulls_cost_no_good_ones(server):
    good = {"TimeUTC": "2025-10-26T00:15:00", "PriceArea": "DK1", "ImbalancePriceEUR": 0}
    bad = [{"ImbalancePriceEUR": price} for price in (None, "12", True, 1e30, [])]
    bad += [{"TimeUTC": time} for time in (None, "soon", "2025-10-26T00:07:00", "2031-01-01T00:00:00")]
    bad += [{"PriceArea": area} for area in ("SE3", {})]
    values = read(server, json.dumps({"records": [None, 3, {}, *(good | fault for fault in bad), good]}))
    assert values == [("imbalance_price", "DK1", FIRST + timedelta(minutes=15), 15, 0.0)]


@pytest.mark.parametrize(
    ("status", "headers", "body", "cause", "wait_s"),
    [
        (429, {"Retry-After": "205"}, "{}", "rate limited", 205),
        (429, {}, '{"message": "Rate limit is exceeded. Try again in 9 seconds."}', "rate limited", 9),
        (429, {"Retry-After": "soon"}, "", "rate limited", 300),
        (403, {}, "", "HTTP 403", 1800),
        (400, {}, "Invalid column\0 Nope", "HTTP 400 Invalid column Nope", None),
        (204, {}, "", "HTTP 204", None),
        (302, {"Location": "/elsewhere"}, "", "HTTP 302", None),
        (200, {}, "<html>", "not JSON", None),
        (200, {}, '{"records": null}', "no list of records", None),
        (200, {}, "[]", "no list of records", None),
        (200, {"Content-Encoding": "gzip"}, "{}", "DecodingError", None),
    ],
)
def test_a_failure_says_why_and_how_long_to_wait(server, status, headers, body, cause, wait_s):
    with pytest.raises(FeedError, match=cause) as failure:
        read(server, body, status, headers)
    assert failure.value.wait == (wait_s and timedelta(seconds=wait_s))


def test_no_connection_is_a_feed_error():
    with closing(Energinet(NOWHERE)) as client, pytest.raises(FeedError, match="no connection"):
        client.read(datasets.FORECASTS, FIRST, END, budget_s=5)


@pytest.mark.parametrize("name", ["DayAheadPrices", "Elspotprices", "Forecasts_Hour", "ImbalancePrice"])
def test_real_answers_give_each_of_their_values(shared, name):
    records = json.loads((shared / "data" / "responses" / f"{name}.records.json").read_text())
    dataset = next(dataset for dataset in datasets.ALL if dataset.name == name)
    wanted = [
        (record[dataset.time_column], record["PriceArea"], record[column])
        for record in records
        for column in dataset.columns
        if record["PriceArea"][:2] == "DK"
        and record[column] is not None
        and record.get("ForecastType") != "Solar"
    ]
    assert wanted
    assert [(f"{v.start:%FT%T}", v.area, v.value) for v in values_of(dataset, records)] == wanted
