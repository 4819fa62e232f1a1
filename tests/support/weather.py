"""A simulated Open-Meteo on loopback, and the farms that stand in its wind.

Each run errs in a way of its own, so a run that is used too early shows in the numbers.
"""

from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import orjson

from tests.support.loopback import LoopbackServer
from windbid.market.periods import epoch_s
from windbid.market.weather import WeatherRun, Wind

HOUR_S, RUN_S = 3600, 6 * 3600


def true_wind(times_s, latitude=56.4):
    hours = np.asarray(times_s) / HOUR_S + latitude * 100
    speed = 7.5 + 3.5 * np.sin(hours / 9.3) + 2 * np.sin(hours / 3.7) + 1.5 * np.sin(hours / 41)
    return speed, (hours * 5.3) % 360


def production_pct(starts_s, minutes=60, latitude=56.4):
    """A farm that starts later than the generic one, and is sheltered from the east."""
    speed, direction = true_wind(np.asarray(starts_s) + minutes * 30, latitude)
    return (
        88
        * np.clip((speed - 4.5) / 8, 0, 1) ** 1.5
        * (1 - 0.3 * np.maximum(np.sin(np.radians(direction)), 0))
        + speed / 20
    )


def forecast_wind(run_s, first_s=None, hours=120, latitude=56.4):
    first_s = run_s if first_s is None else first_s
    times_s = first_s + HOUR_S * np.arange(hours)
    speed, direction = true_wind(times_s, latitude)
    speed = np.maximum(speed + 0.8 * np.sin(times_s / HOUR_S / 2.9 + run_s / RUN_S * 1.7), 0).round(2)
    return Wind(first_s, speed, direction.round(), (0.7 * speed).round(2))


def daily_runs(first, days):
    starts_s = epoch_s(first) + 24 * HOUR_S * np.arange(days)
    return [
        WeatherRun(start_s, start_s + 7 * HOUR_S, forecast_wind(start_s)) for start_s in starts_s.tolist()
    ]


class Call(NamedTuple):
    at: datetime
    path: str
    query: dict
    key: str | None

    @property
    def places(self):
        return len(self.query.get("latitude", "").split(","))


class WeatherServer(LoopbackServer):
    """`fault` may answer a call with a status and a body. `edit` may change a run's wind, given its start."""

    def __init__(self, clock):
        super().__init__(_Handler)
        self.clock, self.calls, self.delay_s = clock, [], 7 * HOUR_S
        self.fault, self.edit = lambda call: None, lambda wind, run_s: wind

    def fail(self, status, reason=""):
        self.fault = lambda call: (status, {"error": True, "reason": reason})

    def mend(self):
        self.fault = lambda call: None

    def answer(self, call):
        now_s, query = epoch_s(call.at), call.query
        newest_s = (now_s - self.delay_s) // RUN_S * RUN_S
        if call.path.endswith("meta.json"):
            return 200, {
                "last_run_initialisation_time": newest_s,
                "last_run_availability_time": newest_s + self.delay_s,
            }
        run_s, past_hours = newest_s, int(query.get("past_hours", 0))
        first_s = (now_s // HOUR_S - past_hours) * HOUR_S
        if "run" in query:
            first_s = run_s = epoch_s(datetime.fromisoformat(query["run"]).replace(tzinfo=UTC))
        if run_s > newest_s:
            return 400, {"error": True, "reason": "The requested model run is not available"}
        hours, scale = (
            past_hours + int(query["forecast_hours"]),
            1 if query.get("wind_speed_unit") == "ms" else 3.6,
        )
        places = [
            _place(self.edit(forecast_wind(run_s, first_s, hours, float(latitude)), run_s), scale)
            for latitude in query["latitude"].split(",")
        ]
        return 200, places if len(places) > 1 else places[0]


def _place(wind, scale):
    unit = "m/s" if scale == 1 else "km/h"
    columns = {
        "time": ("unixtime", wind.first_s + HOUR_S * np.arange(len(wind.speed_100m))),
        "wind_speed_100m": (unit, wind.speed_100m * scale),
        "wind_direction_100m": ("°", wind.direction_100m),
        "wind_speed_10m": (unit, wind.speed_10m * scale),
    }
    return {
        "hourly_units": {name: unit for name, (unit, _) in columns.items()},
        "hourly": {name: values.tolist() for name, (_, values) in columns.items()},
    }


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        call = Call(server.clock(), url.path, dict(parse_qsl(url.query)), self.headers.get("X-Api-Key"))
        server.calls.append(call)
        status, body = server.fault(call) or server.answer(call)
        payload = body if isinstance(body, bytes) else orjson.dumps(body)
        self.send_response(status)
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    def log_message(self, *_):
        pass
