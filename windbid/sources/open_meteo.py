"""A client for Open-Meteo. It makes one request for each call, and never retries or sleeps.

It reads two hosts: `api` for the newest run, and `single-runs-api` for a run by name. The others join the
first hours of many runs, which no gate could have known.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from typing import Any, Literal

import httpx
import numpy as np
import orjson

from windbid.errors import UnavailableError
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, HOUR, MINUTE, from_epoch_s
from windbid.market.weather import HOUR_S, RUN_INTERVAL, WIND_LIMITS, Place, Wind
from windbid.market.wind_gaps import BLANK, without_false_zeros
from windbid.settings import HistorySettings
from windbid.sources import http

MODEL = "ecmwf_ifs"
FIRST_RUN = datetime(2024, 3, 14, tzinfo=UTC)  # the oldest that can be read by name
RUN_HOURS = 120  # an auction needs 54; the rest carries a farm through three days without the service
PLACES_IN_A_CALL = 100
SETTLING = 10 * MINUTE  # a new run takes this long to reach all the servers
CONNECT_TIMEOUT_S = 5.0
MAX_BODY_BYTES = 16 * 1024**2
LIMIT_SPANS = {"Hourly": HOUR, "Daily": DAY}
MISSING_RUN = b"modelRunUnavailable"  # from ten places on, this comes as text under status 200
# The service writes C's `nan` and `inf` bare, which JSON does not allow.
_NOT_A_NUMBER = re.compile(rb"(?<=[:,\[])\s*-?(?:nan|inf)(?=\s*[,\]}])", re.IGNORECASE)

Host = Literal["api", "single-runs-api"]


class WeatherError(UnavailableError):
    """The weather could not be read. Asking again at once may help."""


class TooSlowError(WeatherError):
    """No whole answer came in time. A call for fewer places may get one."""


class RefusedError(WeatherError):
    """Open-Meteo refused the call, or gave what cannot be used. Asking again at once will not help."""


class RateLimitedError(RefusedError):
    def __init__(self, span: timedelta) -> None:
        super().__init__("rate limited (HTTP 429)")
        self.span = span


class NoSuchRunError(RefusedError):
    """The run is not out yet, or was never kept."""


class OpenMeteo:
    def __init__(self, url: str | None = None, api_key: str | None = None) -> None:
        self._url, self._api_key = url, api_key
        self._clients: dict[str, httpx.Client] = {}

    @classmethod
    def of(cls, settings: HistorySettings) -> "OpenMeteo":
        key = settings.weather_api_key
        return cls(settings.weather_url, None if key is None else key.get_secret_value())

    @property
    def is_subscriber(self) -> bool:
        return self._api_key is not None

    def address(self, host: Host) -> str:
        return self._url or f"https://{'customer-' * self.is_subscriber}{host}.open-meteo.com"

    def run(self, places: Sequence[Place], start: datetime, budget_s: float) -> list[Wind]:
        """Return one named run for each place."""
        window = {"run": f"{start.astimezone(UTC):%Y-%m-%dT%H:%M}", "forecast_hours": RUN_HOURS}
        return self._winds("single-runs-api", places, window, budget_s)

    def newest(self, places: Sequence[Place], age: timedelta, budget_s: float) -> list[Wind]:
        """Return the newest run from its start, `age` ago. Earlier hours would be of other runs."""
        past_hours = min(age // HOUR, RUN_HOURS // 2)
        window = {"past_hours": past_hours, "forecast_hours": RUN_HOURS - past_hours}
        return self._winds("api", places, window, budget_s)

    def newest_start(self, now: datetime, budget_s: float) -> datetime:
        """Return the start of the run that `newest` gives."""
        meta = self._get("api", f"/data/{MODEL}/static/meta.json", {}, budget_s)
        try:
            start, out_at = (
                from_epoch_s(meta[f"last_run_{event}_time"]) for event in ("initialisation", "availability")
            )
        except (LookupError, TypeError, ValueError, OverflowError, OSError):
            raise RefusedError("the answer names no run") from None
        return start if out_at + SETTLING <= now else start - RUN_INTERVAL

    def close(self) -> None:
        while self._clients:
            self._clients.popitem()[1].close()

    def _winds(
        self, host: Host, places: Sequence[Place], window: dict[str, Any], budget_s: float
    ) -> list[Wind]:
        query = {
            "latitude": ",".join(f"{place.latitude:g}" for place in places),
            "longitude": ",".join(f"{place.longitude:g}" for place in places),
            "models": MODEL,  # the default mixes models
            "hourly": ",".join(WIND_LIMITS),
            "wind_speed_unit": "ms",
            "cell_selection": "nearest",  # the default can move an offshore farm ashore
            "timezone": "GMT",
            "timeformat": "unixtime",
        }
        answer = self._get(host, "/v1/forecast", query | window, budget_s)
        items = answer if isinstance(answer, list) else [answer]
        if len(items) != len(places):
            raise WeatherError(f"the answer is for {len(items)} places, not {len(places)}")
        return _winds_of(items)

    def _get(self, host: Host, path: str, query: dict[str, Any], budget_s: float) -> Any:  # noqa: ANN401 - JSON
        timeout = httpx.Timeout(budget_s, connect=min(budget_s, CONNECT_TIMEOUT_S))
        response, body = http.get_within(
            self._client(host), path, query, timeout, MAX_BODY_BYTES, _transport_failure
        )
        if MISSING_RUN in body:
            raise NoSuchRunError("the run is not available")
        answer = _parsed(body)
        reason = answer.get("reason") if isinstance(answer, dict) and answer.get("error") else None
        if response.status_code != HTTPStatus.OK or reason is not None:
            raise self._failure(response.status_code, str(reason or ""))
        if answer is None and b"timeout" in body[-200:].lower():
            raise TooSlowError("the answer broke off with a timeout")
        if answer is None:
            raise WeatherError("the answer is not JSON")
        return answer

    def _client(self, host: Host) -> httpx.Client:
        address = self.address(host)
        if address not in self._clients:
            # In a header, the key stays out of the addresses that get logged.
            headers = {} if self._api_key is None else {"X-Api-Key": self._api_key}
            self._clients[address] = http.client(address, base_url=address, headers=headers)
        return self._clients[address]

    def _failure(self, status: int, reason: str) -> WeatherError:
        reason = reason if self._api_key is None else reason.replace(self._api_key, "...")
        reason = "".join(filter(str.isprintable, reason[:200])).rstrip(".")
        message = f"HTTP {status} {reason}".strip()
        if status == HTTPStatus.TOO_MANY_REQUESTS:
            return RateLimitedError(LIMIT_SPANS.get(reason.partition(" ")[0], MINUTE))
        if status in {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.GATEWAY_TIMEOUT}:
            return TooSlowError(message)
        if status == HTTPStatus.FORBIDDEN:
            return RefusedError(f"{message}; past runs need Open-Meteo's Professional plan")
        if status == HTTPStatus.UNAUTHORIZED or re.search(r"api ?key", reason, re.IGNORECASE):
            return RefusedError(f"{message}; check WINDBID_WEATHER_API_KEY")
        if status == HTTPStatus.BAD_REQUEST and re.search(r"\brun\b", reason, re.IGNORECASE):
            return NoSuchRunError(message)
        is_refusal = HTTPStatus.OK < status < HTTPStatus.INTERNAL_SERVER_ERROR
        return RefusedError(message) if is_refusal else WeatherError(message)


def _transport_failure(cause: str) -> WeatherError:
    return WeatherError(cause) if cause.startswith("no connection") else TooSlowError(cause)


def _parsed(body: bytes) -> Any:  # noqa: ANN401 - JSON, or None
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(body)
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(_NOT_A_NUMBER.sub(b"null", body))
    return None


def _winds_of(items: list[Any]) -> list[Wind]:
    """Return each place's wind. A place that cannot be read is blank, unless none can."""
    winds, failures = [], []
    for item in items:
        try:
            winds.append(_wind(item))
        except (RefusedError, LookupError, TypeError, ValueError, OverflowError) as failure:
            winds.append(BLANK)
            failures.append(failure)
    if len(failures) < len(items):
        return winds
    if isinstance(failures[0], RefusedError):
        raise failures[0]
    raise WeatherError("the answer is not an hourly forecast")


def _wind(item: dict[str, Any]) -> Wind:
    if any(name in item and item[name] is None for name in ("latitude", "longitude")):
        return BLANK  # the service found no cell, so any wind is of an unknown place
    hourly, units = item["hourly"], item["hourly_units"]
    times_s = np.array(hourly["time"], dtype=np.int64)
    if times_s.item(0) % HOUR_S or (np.diff(times_s) != HOUR_S).any() or len(times_s) > 4 * RUN_HOURS:
        raise ValueError
    for name in WIND_LIMITS:
        if "speed" in name and name in hourly and units[name] not in {"m/s", "undefined"}:
            raise RefusedError(f"{name} is not in m/s")
    nulls = [None] * len(times_s)
    series = (_values(hourly.get(name, nulls), most, len(times_s)) for name, most in WIND_LIMITS.items())
    return without_false_zeros(Wind(times_s.item(0), *series))


def _values(cells: Sequence[float | None], most: float, count: int) -> Floats:
    values = np.array(cells, dtype=float).reshape(count)
    return np.where((values >= 0) & (values <= most), values, np.nan)
