"""The service in the test's own process, with a set clock and a simulated market."""

import tempfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cache

from fastapi.testclient import TestClient
from pydantic import SecretStr
from sqlalchemy import select

from app.api.application import create_api
from app.assets.config import Config
from app.cycle.runner import run_cycle
from app.ledger.service import Service
from app.tables import metadata
from windbid.clock import SetClock
from windbid.history.database import Database
from windbid.history.energinet_pull import Pull
from windbid.history.migrations import known_versions, migrate
from windbid.market.periods import iso
from windbid.sources.energinet.client import FeedError
from windbid.sources.simulated_market import SimulatedMarket

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
START = datetime(2025, 11, 10, 10, 50, tzinfo=UTC)
NOON = datetime(2025, 11, 10, 12, tzinfo=UTC)  # the period that a cycle at START offers for

CALLER_DRIVEN = {"capacity_mw": 100, "settlement": "two_price", "gate_minutes": None}
ON_PAPER = {"capacity_mw": 100, "autonomous": True, "production": "area"}
METERED = {"capacity_mw": 20, "autonomous": True}
SENDING = {"capacity_mw": 20, "send_offers": True}
PENALTIES = {"surplus_penalty": 10.0, "shortfall_penalty": 4.0}


class TestMarket(SimulatedMarket):
    """Begins at `since`, which keeps warm-ups short. `edit` changes a value, or drops it by returning None."""

    __test__ = False

    def __init__(self, since):
        self.since, self.edit, self.down, self.calls = since, lambda value: value, set(), []

    def read(self, dataset, first, end, budget_s=0.0):
        self.calls.append(dataset.name)
        if dataset.name in self.down:
            raise FeedError("HTTP 500")
        if dataset.discontinued is not None and first >= dataset.discontinued:
            return []
        return list(filter(None, map(self.edit, super().read(dataset, max(first, self.since), end))))


@cache
def _migrated_sqlite(schema_version):
    """Run the real migrations once, for all the tests that start from an empty database."""
    with tempfile.TemporaryDirectory() as folder:
        with closing(Database(f"sqlite:///{folder}/{schema_version}.db", scratch=True)) as database:
            migrate(database)
        return database.file.read_bytes()


_spare_apis = []


def _api_for(service, api_key):
    """Give a closed rig's application a new one's state. FastAPI takes a fifth of a second to prepare the routes."""
    new = create_api(service, api_key and SecretStr(api_key))
    if not _spare_apis:
        return new
    api = _spare_apis.pop()
    api.state, api.user_middleware, api.middleware_stack = new.state, new.user_middleware, None
    return api


class Rig:
    def __init__(self, url, *, now=START, history=2 * DAY, config=None, api_key=None, has_webhook=False):
        self.url, self.clock = url, SetClock(now)
        self.market = TestMarket((now - history).replace(minute=0))
        self.database = Database(url)
        if self.database.is_sqlite and not self.database.file.exists():
            self.database.file.write_bytes(_migrated_sqlite(known_versions()[-1]))
        migrate(self.database)
        self.service = Service(self.database, Config.model_validate(config or {}), self.clock, has_webhook)
        self.api = _api_for(self.service, api_key)
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self.http = TestClient(self.api, "http://localhost", headers=headers)

    def __enter__(self):
        self.http.__enter__()
        return self

    def __exit__(self, *_):
        self.http.__exit__(None, None, None)
        self.database.close()
        if not any(api is self.api for api in _spare_apis):
            _spare_apis.append(self.api)

    def get(self, path, **query):
        return ok(self.http.get(path, params=jsonable(query)))

    def post(self, path, **body):
        return self.http.post(path, json=jsonable(body))

    def put_asset(self, asset="default", base=CALLER_DRIVEN, **fields):
        return ok(self.http.put(f"/assets/{asset}", json=jsonable(base | fields)))

    def offer(self, start=NOON, **body):
        return self.post("/offer", delivery_start=start, **body)

    def settle(self, start=NOON, **body):
        return self.post("/settle", delivery_start=start, **body)

    def model(self, asset="default"):
        return self.get(f"/assets/{asset}/model")

    def ledger(self, asset="default"):
        return self.get(f"/assets/{asset}/offers", limit=10_000)["items"]

    def line(self, asset="default", start=NOON):
        return self.get(f"/assets/{asset}/offers/{iso(start)}")

    def tick(self, at=None, source=None):
        self.clock.now = at or self.clock.now
        run_cycle(self.service, Pull(self.service, source or self.market, trial=True))

    def run(self, hours, source=None):
        """Cycle once an hour, from an hour after the clock's time."""
        for _ in range(hours):
            self.tick(self.clock.now + HOUR, source)

    def dump(self, without=()):
        """Return every row of the database, to show that nothing changed."""
        with self.database.snapshot() as connection:
            return {
                name: connection.execute(select(table).order_by(*table.primary_key)).all()
                for name, table in metadata.tables.items()
                if name not in without
            }


def jsonable(value):
    if isinstance(value, dict):
        return {key: jsonable(each) for key, each in value.items()}
    if isinstance(value, list):
        return [jsonable(each) for each in value]
    return iso(value) if isinstance(value, datetime) else value


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status, field=None):
    """Check the one error shape, and return its message."""
    error = ok(response, status)["error"]
    assert error.keys() == {"code", "message", "field"}
    assert field is None or error["field"] == field, error
    return error["message"]
