import base64
import threading
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime

import numpy as np
import pytest
from pydantic import SecretStr

from tests.support.meter import REFRESH_TOKEN, MeterServer, Point, point_id
from tests.support.processes import NOWHERE
from windbid.clock import SetClock
from windbid.market.periods import DAY, HOUR, MINUTE, danish_time, period_starts
from windbid.sources.eloverblik.client import Details, Eloverblik
from windbid.sources.eloverblik.faults import (
    BusyError,
    MeterError,
    NoAnswerError,
    NotAskedError,
    TokenError,
    UnreachableError,
)
from windbid.sources.eloverblik.readings import Days, answer_of, summed_mwh
from windbid.sources.eloverblik.session import Session

NOW = datetime(2025, 11, 10, 10, 50, tzinfo=UTC)
A_DAY = Days(date(2025, 11, 5), date(2025, 11, 6))
MIDNIGHT = danish_time(A_DAY.first)
ONE, TWO = point_id(1), point_id(2)


class NoLimits:
    def __init__(self):
        self.role, self.pauses, self.is_stopping = "owner", 0, False

    def count(self, *, is_for_token):
        pass

    def pause(self):
        self.pauses += 1

    def must_stop(self):
        return self.is_stopping

    def last_role(self):
        return self.role

    def note_role(self, role):
        self.role = role


@pytest.fixture
def server():
    with MeterServer(SetClock(NOW)) as running:
        running.add(1)
        yield running


@pytest.fixture
def limits():
    return NoLimits()


@pytest.fixture
def connect(server, limits):
    with ExitStack() as opened:

        def client(token=REFRESH_TOKEN, url=server.url, **options):
            session = Session(url, token and SecretStr(token), server.clock, **options)
            return Eloverblik(opened.enter_context(closing(session)), limits)

        yield client


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25), (A_DAY.first, 24)]
)
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_hourly_and_quarterly_points_are_summed_across_clock_changes(server, connect, day, hours, minutes):
    points = [server.points[ONE], server.add(2, minutes=60, mean_kw=900)]
    answers = connect().read([ONE, TWO], Days(day, day + DAY))
    starts = list(period_starts(danish_time(day), danish_time(day + DAY), minutes))
    assert len(starts) == hours * 60 // minutes
    assert summed_mwh(list(answers.values()), minutes).tolist() == pytest.approx(
        [sum(point.energy_mwh(start, minutes) for point in points) for start in starts], abs=1e-9
    )
    assert [answer.is_hourly for answer in answers.values()] == [False, True]


def test_five_minute_periods_share_their_quarter(server, connect):
    energies_mwh = summed_mwh([connect().read([ONE], A_DAY)[ONE]], 5)
    assert len(energies_mwh) == 288
    assert energies_mwh[:3] == pytest.approx([server.points[ONE].energy_mwh(MIDNIGHT, 15) / 3] * 3)


@pytest.mark.parametrize(
    ("kwh", "quality", "expected_kwh"),
    [
        ("0.000", "A04", 0),
        ("12.5", "A03", 12.5),
        ("12.5", "A01", 12.5),
        ("12.5", "A06", 12.5),
        (None, "A02", np.nan),
        ("0.000", "A02", np.nan),
        ("12.5", "A05", np.nan),
        (None, "A04", np.nan),
        ("1,5", "A04", np.nan),
        ("Infinity", "A04", np.nan),
    ],
)
def test_a_missing_value_is_not_zero_and_costs_only_its_own_period(
    server, connect, kwh, quality, expected_kwh
):
    server.add(2).change(MIDNIGHT + 75 * MINUTE, kwh, quality)
    answers = connect().read([ONE, TWO], A_DAY)
    assert answers[TWO].quarters_kwh[5] == pytest.approx(expected_kwh, nan_ok=True)
    gaps = np.flatnonzero(np.isnan(summed_mwh(list(answers.values()), 60)))
    assert gaps.tolist() == ([1] if np.isnan(expected_kwh) else [])


def item(*periods):
    series = {"businessType": "A01", "measurement_Unit.name": "KWH", "Period": periods}
    return {"success": True, "MyEnergyData_MarketDocument": {"TimeSeries": [series]}}


def test_repeats_of_a_point_are_merged_and_values_go_by_position():
    point, days = Point(), Days(A_DAY.first, A_DAY.end + DAY)
    first, second = point.period(days.first), point.period(A_DAY.end)
    first["Point"] = [*first["Point"][:0:-1], first["Point"][0] | {"position": "97"}]
    hourly = Point(minutes=60, mean_kw=1).period(A_DAY.end)
    answer = answer_of([item(second), {"success": False, "errorCode": 30015}, item(first, hourly)], days)
    truth = [point.energy_kwh(start) for start in period_starts(*map(danish_time, days), 15)]
    assert answer.quarters_kwh == pytest.approx([np.nan, *truth[1:]], nan_ok=True)


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"error": 20008}, "Check its 18 digits (error 20008)"),
        ({"error": 30016}, "is not linked"),
        ({"error": 40014}, "power of attorney"),
        ({"error": 30011}, "could not be read (error 30011)"),
        ({"series": {"measurement_Unit.name": "MWH"}}, "does not measure in kWh"),
        ({"series": {"businessType": "A04"}}, "measures consumption"),
        ({"series": {"Period": [Point().period(A_DAY.first) | {"resolution": "PT1D"}]}}, "neither hourly"),
        ({"series": {"Period": [{"resolution": "PT1H"}]}}, "could not be read"),
        ({"series": {"Period": "none"}}, "could not be read"),
    ],
)
def test_a_failure_inside_a_200_is_that_points_alone(server, connect, fields, says):
    server.add(2, **fields)
    answers = connect().read([ONE, TWO], A_DAY)
    assert says in answers[TWO].cause
    assert "Private" not in answers[TWO].cause
    assert not np.isnan(answers[ONE].quarters_kwh).any()


def test_a_refusal_of_the_whole_request_is_traced_to_its_point(server, connect):
    server.fault = lambda call: (400, "[20013] No valid id") if TWO in call.points else None
    answers = connect().read([ONE, TWO], A_DAY)
    assert answers[TWO].error_code == 20013
    assert not np.isnan(answers[ONE].quarters_kwh).any()


def test_ten_points_share_a_call_and_one_token_serves_a_day(server, connect):
    client = connect()
    assert len(client.read([point_id(number) for number in range(25)], A_DAY)) == 25
    assert [len(call.points) for call in server.calls] == [0, 10, 10, 5]
    for hours, token_calls in [(22, 1), (24, 2)]:
        server.clock.now = NOW + hours * HOUR
        client.read([ONE], A_DAY)
        assert len(server.token_calls) == token_calls


def test_an_access_token_that_lapses_early_is_renewed_once(server, connect):
    client = connect()
    client.read([ONE], A_DAY)
    server.access_tokens.clear()
    assert not np.isnan(client.read([ONE], A_DAY)[ONE].quarters_kwh).any()
    server.clock.now += HOUR
    server.fault = lambda call: (401, b"") if call.points else None
    with pytest.raises(TokenError):
        client.read([ONE], A_DAY)
    assert len(server.token_calls) == 3


def test_a_third_party_is_recognised_and_remembered(server, connect):
    server.role = "third_party"
    server.points[ONE].details = {"mpCapacity": "3600", "parentMeteringPointId": "Private Name"}
    assert connect().details([ONE]) == {ONE: Details("E18", None, 3600, "D12")}
    server.clock.now += HOUR
    assert not np.isnan(connect().read([ONE], A_DAY)[ONE].quarters_kwh).any()
    assert [call.path.split("/")[1] for call in server.token_calls] == ["customerapi", *["thirdpartyapi"] * 2]
    with pytest.raises(TokenError, match=r"wrong kind.*WINDBID_ELOVERBLIK_ROLE"):
        connect(role="owner").read([ONE], A_DAY)


def test_a_third_partys_401_is_a_lapsed_token_only_until_a_new_one_gets_it_too(server, connect, limits):
    server.role = limits.role = "third_party"
    client = connect()
    client.read([ONE], A_DAY)
    server.add(2, is_denied=True)
    server.access_tokens.clear()
    server.clock.now += HOUR
    answers = client.read([TWO, ONE], A_DAY)
    assert ("is denied" in answers[TWO].cause, len(server.token_calls)) == (True, 2)
    assert not np.isnan(answers[ONE].quarters_kwh).any()
    server.access_tokens.clear()
    server.refresh_token, server.clock.now = "newer", NOW + 2 * HOUR
    with pytest.raises(TokenError, match="revoked"):
        client.read([ONE], A_DAY)


def test_a_point_that_is_denied_until_it_is_linked_is_linked_beside_one_that_cannot_be(server, connect):
    server.points[ONE].error = 20010
    server.add(2, is_denied=True)
    server.fault = lambda call: (400, b"") if call.days and server.points[ONE].error else None
    answers = connect().read([ONE, TWO], A_DAY)
    assert "is denied" in answers[TWO].cause
    assert not np.isnan(answers[ONE].quarters_kwh).any()


def test_a_token_that_gets_401_in_the_given_role_is_told_to_drop_the_role(server, connect):
    server.role, server.wrong_role_status = "third_party", 401
    with pytest.raises(TokenError, match="unset WINDBID_ELOVERBLIK_ROLE"):
        connect(role="owner").read([ONE], A_DAY)


def test_only_the_point_that_lacks_quarters_is_read_in_its_own_resolution(server, connect):
    point = server.add(2, minutes=60, has_only_actual=True)
    answers = connect().read([ONE, TWO], A_DAY)
    assert (server.calls[-1].path.split("/")[-1], server.calls[-1].points) == ("Actual", [TWO])
    assert summed_mwh([answers[TWO]], 60)[0] == pytest.approx(point.energy_mwh(MIDNIGHT, 60))
    point.error, server.clock.now = 30008, NOW + HOUR
    assert "Ask the grid company" in connect().read([TWO], A_DAY)[TWO].cause


def test_an_owners_unlinked_point_is_linked(server, connect):
    server.points[ONE].error = 20010
    assert not np.isnan(connect().read([ONE], A_DAY)[ONE].quarters_kwh).any()


def test_the_meters_own_resolution_is_asked_for_when_quarters_are_unavailable(server, connect):
    server.fault = lambda call: (400, "#30008: No") if call.path.endswith("Quarter") else None
    assert not np.isnan(connect().read([ONE], A_DAY)[ONE].quarters_kwh).any()


@pytest.mark.parametrize("age_days", [1, 2, 5, 6, 17, 27])
def test_a_start_before_the_registration_loses_no_later_day(server, connect, age_days):
    today = NOW.date()
    days, first_day, client = Days(today - 28 * DAY, today), today - age_days * DAY, connect()
    for number in range(30):
        server.add(number, minutes=60, registered=first_day - (number % 2 == 0) * DAY)
    begun = client.from_their_start(client.read(list(server.points), days), days, today)
    assert begun.first_day == first_day
    gaps = np.isnan(summed_mwh(list(begun.answers.values()), 15))
    assert np.flatnonzero(gaps).tolist() == list(range(len(Days(days.first, first_day).span_s)))
    assert len(server.calls) <= 22


@pytest.mark.parametrize(
    ("status", "body", "error", "says"),
    [
        (401, b"", TokenError, "expired.*set WINDBID_ELOVERBLIK_TOKEN"),
        (200, {"result": None, "errorCode": 50001}, TokenError, "expired"),
        (200, {"result": "#50001: TokenNotValid"}, TokenError, "expired"),
        (200, "[50000] WrongTokenType", TokenError, "wrong kind"),
        (200, {"result": ""}, UnreachableError, "no result"),
        (200, {"result": "two\nlines"}, UnreachableError, "no access token"),
        (200, b"<html>Private Name</html>", UnreachableError, "no result$"),
        (500, {"title": REFRESH_TOKEN, "status": 500}, UnreachableError, "^HTTP 500$"),
        (302, b"", UnreachableError, "HTTP 302"),
        (429, b"", BusyError, "429"),
        (503, b"", BusyError, "503"),
    ],
)
def test_a_failed_sign_in_names_its_cause(server, connect, limits, status, body, error, says):
    server.fail(status, body)
    with pytest.raises(MeterError, match=says) as raised:
        connect().read([ONE], A_DAY)
    assert raised.type is error
    assert limits.pauses == (error is BusyError)


def test_no_token_and_no_connection_are_named(server, connect):
    with pytest.raises(TokenError, match="no token"):
        connect(token=None).read([ONE], A_DAY)
    with pytest.raises(UnreachableError, match="no connection"):
        connect(url=NOWHERE).read([ONE], A_DAY)
    assert server.calls == []


def test_a_silent_service_is_left_at_the_deadline_or_when_the_cycle_must_stop(server, connect, limits):
    released = threading.Event()
    server.fault = lambda call: released.wait(60) and None if call.points else None
    try:
        with pytest.raises(NoAnswerError):
            connect(call_s=1.0).read([ONE], A_DAY)
        limits.is_stopping = True
        with pytest.raises(NotAskedError):
            connect(call_s=600).read([ONE], A_DAY)
    finally:
        released.set()


@pytest.mark.parametrize(
    ("claims", "expected"),
    [(b'{"exp":1762771800}', NOW), (b'{"exp":"soon"}', None), (b"[]", None), (b"?", None)],
)
def test_a_tokens_expiry_is_read_if_it_states_one(claims, expected):
    token = f"head.{base64.urlsafe_b64encode(claims).decode().rstrip('=')}.signature"
    assert Session(NOWHERE, SecretStr(token), SetClock(NOW)).token_expires_at == expected
