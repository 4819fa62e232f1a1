"""A simulated Eloverblik on loopback, with the published limits and quirks. Its readings are made up."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple

import orjson

from tests.support.loopback import LoopbackServer
from tests.support.weather import production_pct
from windbid.market.periods import DAY, HOUR, MINUTE, danish_day, danish_time, epoch_s, iso, period_starts

REFRESH_TOKEN = "refresh-2f6a1c"
PRIVATE = {"firstConsumerPartyName": "Private Name", "streetName": "Private Street"}
PREFIXES = {"owner": "/customerapi/api", "third_party": "/thirdpartyapi/api"}


def point_id(number):
    return f"5713131{number:011}"


@dataclass
class Point:
    """`changes` maps a start to the fields of its reading that differ.

    With `is_denied`, every call that names the point is refused without a code.
    """

    minutes: int = 15
    registered: date = date(2020, 1, 1)
    mean_kw: float = 6000
    error: int | None = None
    series: dict = field(default_factory=dict)
    details: dict = field(default_factory=dict)
    changes: dict = field(default_factory=dict)
    is_denied: bool = False
    has_only_actual: bool = False

    def energy_kwh(self, start):
        return round(self.mean_kw * self.minutes / 60 * (0.5 + epoch_s(start) // 900 * 37 % 101 / 101), 3)

    def energy_mwh(self, first, minutes):
        """Return the truth for a period, before any change."""
        quarters = period_starts(first, first + minutes * MINUTE, 15)
        hour_of = lambda start: start.replace(minute=0) if self.minutes == 60 else start  # noqa: E731
        return sum(self.energy_kwh(hour_of(start)) * 15 / self.minutes for start in quarters) / 1000

    def change(self, start, kwh, quality="A04"):
        self.changes[start] = {"out_Quantity.quantity": kwh and str(kwh), "out_Quantity.quality": quality}

    def period(self, day):
        first, end = danish_time(day), danish_time(day + DAY)
        points = [
            {"position": str(position), "out_Quantity.quantity": f"{self.energy_kwh(start):.3f}"}
            | {"out_Quantity.quality": "A04"}
            | self.changes.get(start, {})
            for position, start in enumerate(period_starts(first, end, self.minutes), 1)
        ]
        resolution = "PT15M" if self.minutes == 15 else "PT1H"
        return {
            "resolution": resolution,
            "timeInterval": {"start": iso(first), "end": iso(end)},
            "Point": points,
        }


class Turbines(Point):
    """10 MW in the simulated wind, metered by the hour."""

    def energy_kwh(self, start):
        return round(100 * production_pct(epoch_s(start)).item(), 3)


class Call(NamedTuple):
    at: datetime
    path: str
    bearer: str
    points: list

    @property
    def days(self):
        found = re.search(r"gettimeseries/([\d-]+)/([\d-]+)/", self.path)
        return found and tuple(map(date.fromisoformat, found.groups()))


class MeterServer(LoopbackServer):
    """`fault` may answer a call with a status and a body. A day's readings are out `delay` after its end."""

    def __init__(self, clock, role="owner"):
        super().__init__(_Handler)
        self.clock, self.role, self.delay = clock, role, 7 * HOUR
        self.refresh_token, self.access_tokens = REFRESH_TOKEN, {}
        self.points, self.calls, self.excess = defaultdict(lambda: Point(error=20008)), [], []
        self.fault, self.wrong_role_status = lambda call: None, 403

    def handle_error(self, *_):
        """Say nothing of a client that has hung up."""

    def add(self, number, **fields):
        self.points[point_id(number)] = Point(**fields)
        return self.points[point_id(number)]

    def fail(self, status, body=b""):
        self.fault = lambda call: (status, body)

    def mend(self):
        self.fault = lambda call: None

    @property
    def token_calls(self):
        return [call for call in self.calls if call.path.endswith("/token")]

    def answer(self, call):
        is_for_token = call.path.endswith("/token")
        counted, most = (self.token_calls, 2) if is_for_token else (self.calls, 120)
        if sum(abs(call.at - each.at) < MINUTE for each in counted[-most - 1 :]) > most:
            self.excess.append(call)
            return 429, b""
        issued_at = self.access_tokens.get(call.bearer)
        if call.bearer != self.refresh_token if is_for_token else not issued_at or call.at > issued_at + DAY:
            return 401, b""
        if not call.path.startswith(PREFIXES[self.role]):
            return self.wrong_role_status, b""
        if is_for_token:
            self.access_tokens[token := f"access-9d3e{len(self.calls)}"] = call.at
            return 200, {"result": token}
        return self._data(call, call.path.removeprefix(PREFIXES[self.role]))

    def _data(self, call, path):
        if any(self.points[each].is_denied for each in call.points):
            problem = {"title": "Bad Request", "status": 400, "traceId": "00-30015abc-01"}
            return (400, problem) if self.role == "owner" else (401, b"")
        if call.days:
            (first, end), today = call.days, danish_day(call.at)
            if first >= end or end > today + DAY:
                return 400, "#30002: The dates are not allowed."
            end = min(end, danish_day(call.at - self.delay))
            return 200, {"result": [self._time_series(point, first, end, path) for point in call.points]}
        if path == "/meteringpoints" * (self.role == "owner") + "/meteringpoint/getdetails":
            usual = PRIVATE | {"typeOfMP": "E18", "assetType": "D12"}
            items = [_item(each) | {"result": usual | self.points[each].details} for each in call.points]
            return 200, {"result": items}
        if path == "/meteringpoints/meteringpoint/relation/add" and self.role == "owner":
            for point in map(self.points.get, call.points):
                point.error = None if point.error == 20010 else point.error
            return 200, {"result": [_item(each, self.points[each].error) for each in call.points]}
        return 404, b""

    def _time_series(self, name, first, end, path):
        point = self.points[name]
        if point.has_only_actual and not path.endswith("/Actual"):
            return _item(name, 30008)
        if error := point.error or (30018 if first < point.registered else 30015 if first >= end else None):
            return _item(name, error)
        periods = [point.period(first + step * DAY) for step in range((end - first).days)]
        series = {"mRID": name, "businessType": "A01", "measurement_Unit.name": "KWH", "Period": periods}
        return _item(name) | {"MyEnergyData_MarketDocument": {"TimeSeries": [series | point.series]}}


def _item(point, error=None):
    text = "NoError" if error is None else f"Refused for {PRIVATE['firstConsumerPartyName']}"
    return {"id": point, "success": error is None, "errorCode": error or 10000, "errorText": text}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, content = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        points = orjson.loads(content)["meteringPoints"]["meteringPoint"] if content else []
        call = Call(server.clock(), self.path, self.headers["Authorization"].removeprefix("Bearer "), points)
        server.calls.append(call)
        is_sound = self.headers["api-version"] == "1.0" and len(points) <= 10
        status, body = server.fault(call) or (server.answer(call) if is_sound else (400, b""))
        payload = body if isinstance(body, bytes) else orjson.dumps(body)
        self.send_response(status)
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass
