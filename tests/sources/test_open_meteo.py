import socket
import threading
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from app.settings import read_settings
from tests.support.weather import WeatherServer, forecast_wind
from windbid.clock import SetClock
from windbid.errors import InvalidInputError
from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s
from windbid.market.weather import Place
from windbid.sources.open_meteo import NoSuchRunError, OpenMeteo, RateLimitedError, RefusedError, WeatherError

RUN = datetime(2025, 10, 25, tzinfo=UTC)
PLACES = [Place.at(56.4, 8.3), Place.at(55.12345, -120.98765)]
KEY = "k3y-of-a-subscriber"


@pytest.fixture(scope="module")
def running():
    with WeatherServer(SetClock(RUN + 9 * HOUR)) as server:
        yield server


@pytest.fixture
def server(running):
    running.mend()
    return running


@pytest.fixture
def client(server):
    with closing(OpenMeteo(server.url, KEY)) as opened:
        yield opened


def test_a_run_is_asked_for_by_name_and_model_in_metres_a_second(server, client):
    winds = client.run(PLACES, RUN, 5)
    np.testing.assert_array_equal(
        winds[1].speed_100m, forecast_wind(epoch_s(RUN), latitude=55.123).speed_100m
    )
    call = server.calls[-1]
    wanted = {
        "run": "2025-10-25T00:00",
        "models": "ecmwf_ifs",
        "cell_selection": "nearest",
        "longitude": "8.3,-120.988",
    }
    assert wanted.items() <= call.query.items()
    assert call.key == KEY
    assert KEY not in str(call.query)


def test_the_newest_run_is_read_from_its_own_start(client):
    (newest,), (named,) = client.newest(PLACES[:1], 9 * HOUR, 5), client.run(PLACES[:1], RUN, 5)
    np.testing.assert_equal(newest, named)


def test_a_run_counts_as_out_ten_minutes_after_the_service_says_so(client):
    assert client.newest_start(RUN + 7 * HOUR + 9 * MINUTE, 5) == RUN - 6 * HOUR
    assert client.newest_start(RUN + 7 * HOUR + 10 * MINUTE, 5) == RUN


def test_a_key_selects_the_subscribers_hosts_and_the_url_replaces_all():
    assert OpenMeteo().address("api") == "https://api.open-meteo.com"
    assert (
        OpenMeteo(None, KEY).address("single-runs-api") == "https://customer-single-runs-api.open-meteo.com"
    )
    assert OpenMeteo("http://127.0.0.1:9", KEY).address("single-runs-api") == "http://127.0.0.1:9"


def test_a_key_that_no_header_can_carry_is_refused_without_showing_it(monkeypatch):
    monkeypatch.setenv("WINDBID_WEATHER_API_KEY", "sec\nret")
    with pytest.raises(InvalidInputError, match="WINDBID_WEATHER_API_KEY: must be one word") as refusal:
        read_settings()
    assert "sec" not in refusal.value.message


def forecast(unit="m/s", **columns):
    hourly = {
        "time": [0, 3600],
        "wind_speed_100m": [5, 6],
        "wind_direction_100m": [0, 360],
        "wind_speed_10m": [3, 4],
    }
    return {"hourly_units": {"wind_speed_100m": unit, "wind_speed_10m": unit}, "hourly": hourly | columns}


def refusal(reason):
    return {"error": True, "reason": reason}


@pytest.mark.parametrize(
    ("status", "body", "kind", "words"),
    [
        (400, refusal("The requested model run is not available"), NoSuchRunError, "not available"),
        (
            400,
            refusal(f"The supplied API key {KEY} is invalid."),
            RefusedError,
            "check WINDBID_WEATHER_API_KEY",
        ),
        (401, b"", RefusedError, "check WINDBID_WEATHER_API_KEY"),
        (403, refusal("Upgrade"), RefusedError, "Professional plan"),
        (503, b"<html>", WeatherError, "HTTP 503"),
        (200, b'{"latitude":56.1,Unexpected error', WeatherError, "not JSON"),
        (200, [forecast()] * 2, WeatherError, "for 2 places, not 1"),
        (200, forecast("km/h"), RefusedError, "not in m/s"),
        (200, forecast(time=[0, 7200]), WeatherError, "not an hourly forecast"),
        (200, forecast(time=[]), WeatherError, "not an hourly forecast"),
        (200, forecast(wind_speed_10m=[1]), WeatherError, "not an hourly forecast"),
        (200, forecast(wind_speed_10m=["a", {}]), WeatherError, "not an hourly forecast"),
        (200, [7], WeatherError, "not an hourly forecast"),
    ],
)
def test_a_bad_answer_names_its_cause_and_never_the_key(server, client, status, body, kind, words):
    server.fault = lambda call: (status, body)
    with pytest.raises(WeatherError, match=words) as failure:
        client.run(PLACES[:1], RUN, 5)
    assert failure.type is kind
    assert KEY not in failure.value.message


@pytest.mark.parametrize(
    ("reason", "span"), [("Minutely", MINUTE), ("Hourly", HOUR), ("Daily", DAY), ("Too", MINUTE)]
)
def test_a_rate_limit_says_which(server, client, reason, span):
    server.fail(429, f"{reason} API request limit exceeded")
    with pytest.raises(RateLimitedError) as limited:
        client.run(PLACES, RUN, 5)
    assert limited.value.span == span


def test_null_and_impossible_values_are_gaps(server, client):
    server.fault = lambda call: (200, forecast(wind_speed_100m=[None, 9999]))
    assert np.isnan(client.run(PLACES[:1], RUN, 5)[0].speed_100m).all()


def test_a_name_lookup_that_hangs_is_left_behind(client, monkeypatch):
    answered = threading.Event()

    def hang(*_, **__):
        answered.wait(30)
        raise OSError

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    with pytest.raises(WeatherError, match="no answer in time"):
        client.run(PLACES, RUN, 0.05)
    answered.set()
