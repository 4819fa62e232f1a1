"""The live path, against a simulated Eloverblik. The first cycle is on 2025-11-10 at 10:50 UTC."""

import gzip
import logging
from datetime import date

import pytest

from app.audit import backup
from app.audit.verify import verify
from app.controls.actor import Actor
from app.meters.calls import MeterCalls
from app.meters.reread import read_again
from app.uploads.farm_data import take_rows
from tests.support.meter import PRIVATE, REFRESH_TOKEN, Point, point_id
from tests.support.rig import DAY, HOUR, METERED, NOON, START, ok
from windbid.errors import InvalidInputError
from windbid.files.farm import FarmRow
from windbid.market.periods import MINUTE, danish_time, iso, period_starts

TODAY = START.date()
ON_REQUEST = {"capacity_mw": 20}  # it needs no history


def truth_mwh(points, first, end, minutes=60):
    starts = period_starts(first, end, minutes)
    return {start: sum(point.energy_mwh(start, minutes) for point in points) for start in starts}


def settled_truth_mwh(points, end_day):
    found = truth_mwh(points, NOON, danish_time(end_day))
    return pytest.approx({iso(start): mwh for start, mwh in found.items()})


def settle_a_day(metering, **asset):
    metering.add(**asset)
    metering.tick()
    metering.tick(DAY)


def reread(metering, first):
    with metering.rig.service.desk() as work:
        read_again(work, "farm", first, Actor("command"))


def test_history_is_backfilled_and_each_new_day_settles_on_the_sum_of_the_points(metering_on_each_database):
    metering = metering_on_each_database
    points = [metering.server.add(1), metering.server.add(2, minutes=60, mean_kw=2000)]
    metering.add(numbers=[1, 2])
    metering.tick()
    history = truth_mwh(points, danish_time(TODAY - 91 * DAY), danish_time(TODAY))
    assert metering.readings_mwh() == pytest.approx(history)
    assert metering.rig.model("farm")["awaiting_warm_up"] == []
    metering.server.calls.clear()
    metering.tick(HOUR)
    assert metering.server.calls == []
    metering.tick(13 * HOUR)  # the day is over, but its readings are not out
    assert metering.settled_mwh() == {}
    metering.tick(6 * HOUR)
    assert metering.server.calls[-1].days == (TODAY, TODAY + DAY)
    assert metering.settled_mwh() == settled_truth_mwh(points, TODAY + DAY)
    assert metering.alerts() == {}
    assert verify(metering.rig.database).settlements == 11


def test_a_farm_with_coordinates_gets_a_year_but_nothing_before_its_youngest_point(metering):
    metering.server.add(2, minutes=60, registered=date(2025, 3, 17))
    for asset, numbers in {"old": [1], "extended": [3, 2]}.items():
        metering.add(asset, numbers, ON_REQUEST, latitude=56.4, longitude=8.3)
    metering.read()
    for asset, first_day in {"old": TODAY - 365 * DAY, "extended": date(2025, 3, 17)}.items():
        starts = period_starts(danish_time(first_day), danish_time(TODAY), 60)
        assert list(metering.readings_mwh(asset)) == list(starts)
    metering.server.calls.clear()
    metering.rig.clock.now += DAY
    metering.read()
    assert [call.days for call in metering.server.calls] == [None, (TODAY - 27 * DAY, TODAY + DAY)]


def test_a_new_point_is_sought_once_and_days_that_have_yet_to_come_raise_no_alert(metering):
    metering.server.add(1, minutes=60, registered=TODAY - 9 * DAY)
    metering.add(base=ON_REQUEST)
    metering.read()
    assert min(metering.readings_mwh()) == danish_time(TODAY - 9 * DAY)
    metering.server.calls.clear()
    metering.rig.clock.now += 14 * HOUR
    metering.read()
    assert len(metering.server.calls) == 2
    metering.point().error = 30018
    metering.rig.clock.now += HOUR
    metering.read()
    assert (len(metering.server.calls), metering.alerts()) == (4, {})


def test_a_changed_reading_is_one_recorded_correction_and_a_withdrawn_one_is_none(metering):
    settle_a_day(metering)
    before = metering.settled_mwh()
    metering.point().change(NOON, 1234.5)
    metering.point().change(NOON + HOUR, None, "A02")
    metering.tick(DAY)
    metering.tick(DAY)
    lines = metering.rig.ledger("farm")
    assert [(line["production_mwh"], line["corrections"]) for line in lines[:2]] == [
        (1.2345, 1),
        (before[iso(NOON + HOUR)], 0),
    ]
    assert sum(line["corrections"] for line in lines) == 1
    verify(metering.rig.database)


def test_a_period_waits_for_every_point_and_settles_when_the_gap_is_filled(metering):
    metering.server.add(2).change(NOON + 15 * MINUTE, None, "A02")
    settle_a_day(metering, numbers=[1, 2])
    assert (len(metering.settled_mwh()), metering.rig.line("farm")["production_mwh"]) == (10, None)
    metering.point(2).changes.clear()
    metering.tick(DAY)
    assert metering.settled_mwh() == settled_truth_mwh(
        [metering.point(1), metering.point(2)], TODAY + 2 * DAY
    )


def test_an_implausible_reading_blocks_nothing_else_and_is_told_until_it_is_mended(metering):
    metering.server.add(1, minutes=60).change(NOON, 90_000)
    settle_a_day(metering)
    assert len(metering.settled_mwh()) == 10
    assert (
        "90 MWh for 2025-11-10T12:00:00Z cannot be of a 20 MW farm"
        in metering.alerts()["meter_point", "farm"]
    )
    ok(metering.rig.http.patch("/assets/farm", json={"capacity_mw": 100}))
    metering.tick(MINUTE)
    assert (metering.settled_mwh()[iso(NOON)], metering.alerts()) == (90, {})


def test_other_points_leave_settled_money_alone_until_a_person_asks(metering):
    settle_a_day(metering)
    before = metering.settled_mwh()
    metering.add(numbers=[1, 2])
    metering.tick(DAY)
    points = [metering.point(1), metering.point(2)]
    both = {iso(start): mwh for start, mwh in truth_mwh(points, NOON, danish_time(TODAY + 2 * DAY)).items()}
    assert metering.settled_mwh() == pytest.approx(both | before)
    long_ago = NOON - 60 * DAY
    assert metering.readings_mwh()[long_ago] == pytest.approx(2 * metering.point().energy_mwh(long_ago, 60))
    with pytest.raises(InvalidInputError, match="2020-01-01 to yesterday"):
        reread(metering, date(2019, 12, 31))
    reread(metering, TODAY)
    metering.tick(MINUTE)
    assert metering.settled_mwh() == pytest.approx(both)
    assert sum(line["corrections"] for line in metering.rig.ledger("farm")) == len(before)
    verify(metering.rig.database)


def child(kind, parent=1):
    return {"typeOfMP": kind, "parentMeteringPointId": point_id(parent)}


@pytest.mark.parametrize(
    "details",
    [
        [{}, child("D06")],
        [{"childMeteringPoints": [child("D01") | {"meteringPointId": point_id(2)}]}, {}],
        [child("D01", 9), child("D06", 9)],
    ],
    ids=["named by the child", "named by the parent", "two of one parent"],
)
def test_points_that_count_the_same_energy_are_not_summed(metering, details):
    for number, each in enumerate(details, 1):
        metering.server.add(number, minutes=60, details=each)
    metering.add(numbers=[1, 2], base=ON_REQUEST)
    for _ in range(2):
        metering.read()
        assert metering.readings_mwh() == {}
        assert "would count twice" in metering.alerts()["meter_point", "farm"]
        metering.server.fault = lambda call: (500, b"") if "getdetails" in call.path else None
        metering.rig.clock.now += HOUR
    metering.add(base=ON_REQUEST)
    metering.read()
    assert (len(metering.readings_mwh()), metering.alerts()) == (28 * 24 + 1, {})


@pytest.mark.parametrize("fault", [None, (404, b"")])
def test_like_children_are_summed_and_so_are_points_without_details(metering, fault):
    points = [metering.server.add(number, minutes=60, details=child("D01", 9)) for number in (1, 2)]
    metering.server.fault = lambda call: fault if "getdetails" in call.path else None
    metering.add(numbers=[1, 2], base=ON_REQUEST)
    metering.read()
    first, end = danish_time(TODAY - 28 * DAY), danish_time(TODAY)
    assert metering.readings_mwh() == pytest.approx(truth_mwh(points, first, end))


def test_an_answer_for_points_that_were_replaced_meanwhile_is_dropped(metering):
    metering.add(base=ON_REQUEST)
    metering.server.add(2, minutes=60, mean_kw=100)
    metering.server.fault = lambda call: metering.add(numbers=[2], base=ON_REQUEST) and None
    metering.read()
    assert metering.readings_mwh() == {}
    metering.server.mend()
    metering.read()
    assert max(metering.readings_mwh().values()) < 0.2


def test_months_without_the_service_leave_no_hole(metering):
    metering.add(base=ON_REQUEST)
    metering.read()
    metering.rig.clock.now += 100 * DAY
    metering.read()
    first, end = danish_time(TODAY - 28 * DAY), danish_time(TODAY + 100 * DAY)
    assert metering.readings_mwh() == pytest.approx(truth_mwh([metering.point()], first, end))


def test_after_a_restore_the_lost_days_are_read_again_and_no_backup_or_log_holds_a_secret(
    metering, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    metering.server.add(2, error=40014)
    metering.add("refused", [2])
    settle_a_day(metering)
    metering.alerts()
    rig, path = metering.rig, tmp_path / "windbid.backup"
    backup.back_up(rig.database, path, rig.clock.now)
    metering.tick(DAY)
    backup.restore(rig.database, path, rig.clock.now, "command", replace=True)
    metering.tick(HOUR)
    assert metering.settled_mwh() == settled_truth_mwh([metering.point()], TODAY + 2 * DAY)
    verify(rig.database)
    written = gzip.decompress(path.read_bytes()).decode() + repr(rig.dump())
    written += "".join(repr(vars(record)) for record in caplog.records)
    assert point_id(2) in written
    for secret in [REFRESH_TOKEN, *metering.server.access_tokens, *PRIVATE.values()]:
        assert secret not in written


def test_an_archived_asset_is_settled_to_its_end_and_then_left_alone(metering):
    metering.add()
    metering.tick()
    ok(metering.rig.http.delete("/assets/farm"))
    metering.tick(DAY)
    assert list(metering.settled_mwh()) == [iso(NOON)]
    assert max(metering.readings_mwh()) == NOON
    metering.server.calls.clear()
    metering.rig.clock.now += 28 * DAY
    metering.read()
    assert metering.server.calls == []


def test_readings_three_days_late_are_not_overdue_but_five_days_late_are(metering):
    metering.server.delay = 3 * DAY - HOUR
    metering.add()
    for hours in (0, 28, 54, 2, 22):  # the first day comes after 83
        metering.tick(hours * HOUR)
        assert metering.alerts() == {}
    metering.server.delay = 30 * DAY
    metering.tick(3 * DAY)
    assert list(metering.alerts()) == [("meter_overdue", "farm")]


@pytest.mark.parametrize(("token", "says"), [(None, "there is no token"), ("old", "it has expired")])
def test_a_missing_or_expired_token_raises_one_alert_that_says_what_to_do(metering, token, says):
    metering.add()
    metering.add("other", [2])
    metering.token = token
    metering.tick()
    [(kind, message)] = [(kind, message) for (kind, _), message in metering.alerts().items()]
    assert (kind, says in message, "set WINDBID_ELOVERBLIK_TOKEN" in message) == ("meter_token", True, True)
    assert metering.rig.line("farm")["status"] == "offered"
    metering.token = REFRESH_TOKEN
    metering.tick(2 * MINUTE)
    assert (metering.alerts(), bool(metering.readings_mwh())) == ({}, True)


@pytest.mark.parametrize(("refusal", "is_blamed"), [(401, True), (403, False)])
def test_a_refused_token_is_blamed_though_the_other_role_cannot_be_tried(metering, refusal, is_blamed):
    metering.add(base=ON_REQUEST)
    metering.server.fault = lambda call: (refusal if call.path.startswith("/customerapi") else 404, b"")
    metering.read()
    assert [(kind, "HTTP 404" in message) for (kind, _), message in metering.alerts().items()] == [
        ("meter_token", True)
    ] * is_blamed


def test_a_token_that_is_about_to_expire_is_told_of_beforehand(metering):
    metering.token = metering.server.refresh_token = "e30.eyJleHAiOjE3NjQwMjg4MDB9.c2ln"  # 2025-11-25
    metering.add(base=ON_REQUEST)
    metering.read()
    assert metering.alerts() == {}
    metering.rig.clock.now += DAY
    [message] = metering.alerts().values()
    assert "lasts until 2025-11-25T00:00:00Z" in message
    metering.rig.put_asset("farm", ON_REQUEST)
    assert metering.alerts() == {}


def test_an_unknown_point_is_its_own_assets_alert(metering):
    metering.server.add(2, error=20008)
    metering.add(base=ON_REQUEST)
    metering.add("mistyped", [3, 2], ON_REQUEST)
    metering.read()
    advice = f"The metering point {point_id(2)} is not known to DataHub. Check its 18 digits (error 20008)."
    assert metering.alerts() == {("meter_point", "mistyped"): advice}
    assert (bool(metering.readings_mwh()), metering.readings_mwh("mistyped")) == (True, {})
    metering.add("mistyped", [3], ON_REQUEST)
    metering.read()
    assert (metering.alerts(), list(metering.readings_mwh("mistyped"))) == ({}, list(metering.readings_mwh()))


@pytest.mark.parametrize("role", ["owner", "third_party"])
def test_a_denied_point_fails_alone_and_by_name_until_it_is_allowed(metering, role):
    metering.server.role = role
    denied = metering.server.add(1, minutes=60, is_denied=True)
    for number in range(3):
        metering.add(f"farm-{number}", [number], ON_REQUEST)
    for _ in range(2):
        metering.read()
        assert [bool(metering.readings_mwh(f"farm-{number}")) for number in range(3)] == [True, False, True]
        [(subject, message)] = metering.alerts().items()
        assert (subject, f"{point_id(1)} is denied" in message) == (("meter_point", "farm-1"), True)
        calls = len(metering.server.calls)
        metering.rig.clock.now += 15 * MINUTE
        metering.read()
        assert len(metering.server.calls) == calls
        metering.rig.clock.now += HOUR
    denied.is_denied = False
    metering.read()
    assert (metering.alerts(), metering.readings_mwh("farm-1")) == ({}, metering.readings_mwh("farm-0"))


@pytest.mark.parametrize("sign_ins_left", [1, 2])
def test_a_token_that_gets_401_in_one_role_is_tried_in_the_other(metering, sign_ins_left):
    metering.server.role, metering.server.wrong_role_status = "third_party", 401
    metering.add(base=ON_REQUEST)
    if sign_ins_left == 1:
        MeterCalls(metering.rig.service, lambda: False).count(is_for_token=True)
    for _ in range(2):
        metering.rig.clock.now += MINUTE
        metering.read()
    assert (metering.alerts(), len(metering.readings_mwh())) == ({}, 28 * 24 + 1)


@pytest.mark.parametrize(
    ("quality", "named"), [("A09", "A09"), (None, "no code"), ("Private Name", "no code")]
)
def test_a_calculated_value_settles_and_an_unknown_quality_is_named_while_its_period_waits(
    metering, quality, named
):
    point = metering.server.add(1, minutes=60)
    point.change(NOON, 1234.5, "A06")
    point.change(NOON + HOUR, 2000, quality)
    settle_a_day(metering)
    settled = metering.settled_mwh()
    assert (settled.get(iso(NOON)), iso(NOON + HOUR) in settled) == (1.2345, False)
    says = f"{point_id(1)} has values of an unknown quality ({named}), the first for 2025-11-10T13:00:00Z"
    assert says in metering.alerts()["meter_point", "farm"]
    with metering.rig.service.desk() as work:
        take_rows(work, "farm", [FarmRow(NOON + HOUR, None, 2.0)], correction=False)
    metering.tick(DAY)
    assert (metering.settled_mwh()[iso(NOON + HOUR)], metering.alerts()) == (2.0, {})


def test_a_meter_whose_every_value_has_an_unknown_quality_says_so(metering):
    point = metering.server.add(1, minutes=60)
    for start in period_starts(danish_time(TODAY - 28 * DAY), danish_time(TODAY), 60):
        point.change(start, 100, "D01")
    metering.add(base=ON_REQUEST, period_minutes=15)
    metering.read()
    assert metering.readings_mwh() == {}
    assert "unknown quality (D01)" in metering.alerts()["meter_point", "farm"]


@pytest.mark.parametrize(
    "fault",
    [
        lambda call: (503, b""),
        lambda call: (500, b"") if call.points else None,
        lambda call: (200, b"<html>") if call.points else None,
        lambda call: (200, {"result": []}) if call.points else None,
    ],
)
def test_an_outage_is_told_once_it_lasts_and_is_made_up_for(metering, fault):
    metering.add(base=ON_REQUEST)
    metering.server.fault = fault
    for hours, count in [(0, 0), (1, 0), (2, 1)]:
        metering.rig.clock.now += hours * HOUR
        metering.read()
        assert len(metering.alerts()) == count
    metering.server.mend()
    metering.rig.clock.now += 15 * MINUTE
    metering.read()
    assert (metering.alerts(), len(metering.readings_mwh())) == ({}, 28 * 24 + 1)


def test_a_point_that_breaks_every_call_it_is_in_stops_no_other(metering):
    for number in range(10):
        metering.add(f"farm-{number}", [number], ON_REQUEST)
    metering.server.fault = lambda call: (500, b"") if point_id(0) in call.points else None
    for hours in (0, 1, 2):
        metering.rig.clock.now += hours * HOUR
        metering.read()
    assert [bool(metering.readings_mwh(f"farm-{number}")) for number in range(10)] == [False] + [True] * 9
    assert list(metering.alerts()) == [("meter_point", "farm-0")]


def test_a_span_that_is_too_much_for_the_service_is_read_week_by_week(metering):
    metering.add(base=ON_REQUEST)
    metering.server.fault = lambda call: (
        (500, b"") if call.days and call.days[1] - call.days[0] > 7 * DAY else None
    )
    metering.read()
    first, end = danish_time(TODAY - 28 * DAY), danish_time(TODAY)
    assert metering.readings_mwh() == pytest.approx(truth_mwh([metering.point()], first, end))


def test_processes_share_the_limit_on_tokens_and_the_pause_after_a_429(metering):
    metering.add(base=ON_REQUEST)
    metering.token = "old"
    for _ in range(5):
        metering.read()
        metering.rig.clock.now += MINUTE / 6
    assert len(metering.server.calls) == 2
    metering.token = REFRESH_TOKEN
    metering.server.fail(429)
    for after, calls in [(HOUR, 3), (MINUTE / 2, 3), (MINUTE / 2, 4)]:
        metering.rig.clock.now += after
        metering.read()
        assert len(metering.server.calls) == calls


def test_a_fleet_too_large_for_a_minute_is_read_in_turn(metering):
    for farm in range(12):
        numbers = range(100 * farm, 100 * farm + 100)
        metering.server.points.update({point_id(number): Point(error=30015) for number in numbers})
        metering.add(f"farm-{farm}", numbers, ON_REQUEST)
    metering.read()
    assert len(metering.server.calls) == 110
    for _ in range(2):
        metering.rig.clock.now += HOUR
        metering.read()
    assert len({point for call in metering.server.calls[:270] for point in call.points}) == 1200


def test_the_offers_come_first_and_reading_gives_way_to_the_next_cycle(metering):
    metering.add()
    rig, statuses = metering.rig, []

    def take_until_the_next_cycle(call):
        statuses.append(rig.line("farm")["status"])
        rig.clock.now = START + HOUR - MINUTE / 6 if call.points else rig.clock.now

    metering.server.fault = take_until_the_next_cycle
    metering.tick()
    assert (statuses, metering.readings_mwh()) == (["offered"] * 2, {})
    metering.server.mend()
    metering.tick(MINUTE / 6)
    assert metering.readings_mwh()


def test_an_asset_that_is_added_while_meters_are_read_makes_its_gate(metering):
    metering.add()
    rig, offered_before_the_next_call = metering.rig, []

    def add_an_asset(call):
        if call.points:
            offered_before_the_next_call.append(rig.http.get(f"/assets/late/offers/{iso(NOON)}").is_success)
            rig.put_asset("late", METERED)
            rig.clock.now += 6 * MINUTE

    metering.server.fault = add_an_asset
    metering.tick()
    assert offered_before_the_next_call[:2] == [False, True]
    assert rig.line("late")["status"] == "offered"


def test_points_that_wear_out_the_services_patience_go_last_and_alone(metering):
    for number in range(12):
        metering.add(f"farm-{number:02}", [number], ON_REQUEST)
    broken = set(map(point_id, range(4)))
    metering.server.fault = lambda call: (500, b"") if broken & set(call.points) else None
    for _ in range(4):
        metering.read()
        metering.rig.clock.now += HOUR
    assert [bool(metering.readings_mwh(f"farm-{number:02}")) for number in range(12)] == [False] * 4 + [
        True
    ] * 8
