"""Exchanges on loopback: the shared stand-in for Nord Pool, and a small one for the answers that it cannot give."""

import json
import runpy
import threading
from datetime import datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler
from itertools import pairwise
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from pydantic import SecretStr

from app.settings import Settings
from tests.support.loopback import LoopbackServer
from windbid.market.periods import DAY, iso, period_starts

LOGIN = {"username": "demo", "password": "secret", "client_id": "client", "client_secret": "secret"}
PORTFOLIO, SECOND_PORTFOLIO = "Demo Wind", "Second Wind"
QUARTER = timedelta(minutes=15)
LOWEST, HIGHEST = -600, 4000


def signed_in_at(url, environment="production", **changed):
    login = {f"nordpool_{name}": SecretStr(value) for name, value in (LOGIN | changed).items()}
    return Settings(nordpool_url=url, nordpool_environment=environment, **login)


@cache
def _stand_in_code(shared):
    return runpy.run_path(str(shared / "tools" / "nordpool_standin.py"))


def stand_in_handler(shared, now):
    """Return a new stand-in's handler, for a `LoopbackServer`. In this process, its prices are read only once."""
    code = _stand_in_code(shared)
    return type("Handler", (code["Handler"],), {"exchange": code["Exchange"](now)})


def open_second_portfolio(exchange):
    """Let the stand-in also take orders for "Second Wind", on the terms of its own portfolio."""
    describe, place = exchange.describe, exchange.place

    def describe_both(*arguments, **options):
        auction = describe(*arguments, **options)
        auction["portfolios"].append(auction["portfolios"][0] | {"id": "second", "name": SECOND_PORTFOLIO})
        return auction

    def place_in_either(sent):
        if sent["portfolio"] != SECOND_PORTFOLIO:
            return place(sent)
        new = {"orderId": f"second-{len(exchange.orders)}", "version": 0, "currencyCode": "EUR"}
        return exchange.change(sent | new | {"curves": []}, sent)

    exchange.describe, exchange.place = describe_both, place_in_either


def broken_rules(points, lowest=LOWEST, highest=HIGHEST):
    """Name the rules of the exchange that a curve, as it is sent, breaks."""
    prices, volumes = [each["price"] for each in points], [each["volume"] for each in points]
    rules = {
        "ends": [prices[0], prices[-1]] == [lowest, highest],
        "points": len(points) <= 200,
        "order": prices == sorted(set(prices)),
        "slope": all(later <= earlier for earlier, later in pairwise(volumes)),
        "tick": all(float(f"{price:.2f}") == price for price in prices),
        "lot": all(float(f"{volume:.1f}") == volume for volume in volumes),
    }
    return [name for name, holds in rules.items() if not holds]


def sold_mw(points, price):
    return -float(np.interp(price, [each["price"] for each in points], [each["volume"] for each in points]))


class SmallExchange(LoopbackServer):
    """One day-ahead auction in DK1, at one simulated price. It answers a new order with 201, and revives none.

    `interject` may return a status, a body and headers in place of the usual answer.
    """

    def __init__(self, clock, gate, first):
        super().__init__(_Handler)
        self.clock, self.gate, self.first = clock, gate, first
        self.orders, self.calls, self.tokens, self.released = [], [], [], threading.Event()
        self.price, self.status, self.residuals_mw, self.unpriced = 50.0, "Final", {}, set()
        self.preliminary, self.interject = set(), lambda *_: None

    def __exit__(self, *_):
        self.released.set()
        super().__exit__()

    def answer(self, method, target, token, body):
        path, query = urlsplit(target).path.removeprefix("/api/v1"), dict(parse_qsl(urlsplit(target).query))
        self.calls.append((method, path))
        if (other := self.interject(method, path, token)) is not None:
            return other
        if path == "/connect/token":
            self.tokens.append(f"made-up-token-{len(self.calls)}")
            return 200, {"access_token": self.tokens[-1], "expires_in": 3600}
        if token not in self.tokens:
            return 401, {}
        if method != "GET":
            return self._write(path, json.loads(body))
        if path == "/auctions":
            return 200, [self._auction()] * (
                query["closeBiddingFrom"] <= iso(self.gate) <= query["closeBiddingTo"]
            )
        pages = {
            "a": self._auction,
            "orders": lambda: {"curveOrders": self.orders},
            "trades": self._trades,
            "prices": self._prices,
        }
        return 200, pages[path.split("/")[-1]]()

    def _write(self, path, sent):
        if any(broken_rules(curve["curvePoints"]) for curve in sent["curves"]):
            return 400, {"Message": "Invalid curve"}
        if path == "/curveorders":
            self.orders.append(sent | {"orderId": str(len(self.orders)), "state": "New"})
            return 201, self.orders[-1]
        order = self.orders[int(path.split("/")[-1])]
        if order["state"] == "Cancelled":
            return 400, {"Message": "The order is cancelled"}
        order |= sent if sent["curves"] else {"state": "Cancelled"}
        return 200, order

    def _starts(self):
        return period_starts(self.first, self.first + DAY, 15)

    def _auction(self):
        contracts = [{"id": iso(start)} | _span(start) for start in self._starts()]
        return _span(self.first, DAY) | {
            "id": "a",
            "state": "Open" if self.clock() < self.gate else "ResultsPublished",
            "closeForBidding": iso(self.gate),
            "contracts": [{"areaCode": "DK1", "contracts": contracts}],
            "currencies": [{"currencyCode": "EUR", "minPrice": LOWEST, "maxPrice": HIGHEST}],
            "portfolios": [
                {"name": PORTFOLIO, "currency": "EUR", "permission": "WRITE", "areas": [{"code": "DK1"}]}
            ],
        }

    def _trades(self):
        filled_mw = {
            order["orderId"]: {
                datetime.fromisoformat(curve["contractId"]): sold_mw(curve["curvePoints"], self.price)
                for curve in order["curves"]
            }
            for order in self.orders
            if order["state"] != "Cancelled"
        }
        return [
            {
                "orderId": order_id,
                "portfolio": PORTFOLIO,
                "areaCode": "DK1",
                "trades": [
                    _span(start)
                    | {
                        "volume": abs(mw),
                        "side": "Sell" if mw > 0 else "Buy",
                        "price": self.price,
                        "status": self.status,
                    }
                    for start, mw in by_start.items()
                    if mw and start not in self.unpriced
                ],
            }
            for order_id, by_start in (filled_mw | {None: self.residuals_mw}).items()
        ]

    def _prices(self):
        def areas(start):
            price = None if start in self.unpriced else self.price
            status = "PreliminaryResults" if start in self.preliminary else self.status
            return [
                {
                    "areaCode": "DK1",
                    "prices": [{"currencyCode": "EUR", "marketPrice": price, "status": status}],
                }
            ]

        return {"contracts": [_span(start) | {"areas": areas(start)} for start in self._starts()]}


def _span(start, length=QUARTER):
    return {"deliveryStart": iso(start), "deliveryEnd": iso(start + length)}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        status, body, *headers = self.server.answer(self.command, self.path, token, sent)
        if status is None:
            return
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    do_POST = do_PATCH = do_GET  # noqa: N815

    def log_message(self, *_):
        pass
