import base64
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from email.utils import format_datetime
from itertools import pairwise

import pytest
from pydantic import SecretStr
from standardwebhooks import Webhook

from app.delivery import outbox
from app.delivery.webhooks import IN_FLIGHT, LEASE, Sender, senders
from app.monitoring.alerts import AlertWatcher
from tests.support.processes import free_port, wait_until
from tests.support.receiver import SECRET, TOKEN, send_to, webhook_settings
from tests.support.rig import HOUR, NOON, SENDING, START, ok
from windbid.clock import wall_clock
from windbid.errors import UnavailableError
from windbid.market.periods import MINUTE

GATE = NOON - HOUR
SECOND = timedelta(seconds=1)


def sender_to(url, rig, **options):
    return Sender(rig.service, "offer", SecretStr(url), SecretStr(SECRET), **options)


def queue_offers(rig, count=1, asset="default", **fields):
    rig.service.has_webhook = True
    rig.put_asset(asset, SENDING, **fields)
    for hours in range(count):
        ok(rig.offer(NOON + hours * HOUR, asset=asset, forecast_mwh=4))


def delivery(rig, **which):
    return rig.line(**which)["delivery"]


def test_an_offer_arrives_once_with_a_valid_signature(rig, receiver):
    queue_offers(rig, period_minutes=15)
    sender = sender_to(receiver.url, rig)
    sender.send()
    rig.clock.now += 2 * LEASE
    sender.send()

    (call,), line = receiver.calls, rig.line()
    assert (call.signature, call.type, call.id) == ("valid", "offer.made", line["delivery"]["id"])
    assert call.data["offer_mwh"] == line["offer_mwh"] == call.data["offer_mw"] / 4
    assert call.data["gate_closes"] == "2025-11-10T11:00:00Z"
    assert (line["delivery"]["state"], line["delivery"]["attempts"], line["confirmed"]) == (
        "delivered",
        1,
        True,
    )


def test_retries_back_off_end_with_a_last_try_and_never_reach_the_gate(quick_rig, receiver):
    rig, receiver.status, tried_s = quick_rig, 503, []
    queue_offers(rig)
    sender = sender_to(receiver.url, rig)
    receiver.before_answer = lambda _: tried_s.append((rig.clock.now - START).seconds)
    for seconds in range(620):
        rig.clock.now = START + seconds * SECOND
        sender.send()

    waits_s = [later - earlier for earlier, later in pairwise(tried_s[:-3])]
    for wait_s, longest_s in zip(waits_s, [5, 10, 20, 40, *[60] * 20], strict=False):
        assert 0.8 * longest_s <= wait_s <= longest_s
    assert len(set(waits_s[4:])) > 1
    assert tried_s[-3:] == [585, 590, 595]
    assert len({(call.id, call.body) for call in receiver.calls}) == 1
    AlertWatcher(rig.service).check_deliveries()
    assert (delivery(rig)["state"], delivery(rig)["error"]) == ("expired", "HTTP 503")


def test_a_gate_that_closes_after_the_claim_stops_the_request(quick_rig, receiver):
    queue_offers(quick_rig)
    times = iter([GATE - SECOND, GATE - SECOND])
    quick_rig.service.clock = lambda: next(times, GATE)
    sender_to(receiver.url, quick_rig).send()
    assert (receiver.calls, delivery(quick_rig)["error"]) == ([], "the deadline had passed")


def test_an_answer_after_the_gate_does_not_confirm_the_offer(quick_rig, receiver):
    queue_offers(quick_rig)
    quick_rig.clock.now, receiver.before_answer = GATE - SECOND / 5, lambda _: time.sleep(1)
    sender_to(receiver.url, quick_rig).send()
    assert (delivery(quick_rig)["error"], quick_rig.line()["confirmed"]) == ("no answer in time", False)


@pytest.mark.parametrize("status", [301, 307, 404, 0])
def test_a_refusal_or_redirect_fails_and_shows_no_address(quick_rig, receiver, caplog, status):
    queue_offers(quick_rig)
    receiver.status = status
    with caplog.at_level(logging.INFO, "app"):
        sender_to(receiver.url, quick_rig).send(once=True)

    assert [call.path for call in receiver.calls] == [f"/{TOKEN}"]
    assert delivery(quick_rig)["error"] == (
        f"HTTP {status}" if status else "no connection (RemoteProtocolError)"
    )
    logged = [vars(record) for record in caplog.records if record.name.startswith("app")]
    assert logged
    assert TOKEN not in f"{logged} {quick_rig.dump()}"


def test_a_closed_port_is_a_failed_attempt(quick_rig):
    queue_offers(quick_rig)
    sender_to(f"http://127.0.0.1:{free_port()}/{TOKEN}", quick_rig).send()
    assert delivery(quick_rig)["error"] == "no connection (ConnectError)"


def test_a_trickling_answer_is_cut_off(quick_rig, receiver):
    def trickle(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while not receiver.released.wait(0.05):
            handler.wfile.write(b"x")

    queue_offers(quick_rig)
    receiver.before_answer = trickle
    sender_to(receiver.url, quick_rig, answer_within_s=0.3).send()
    assert delivery(quick_rig)["error"] == "no answer in time"


@pytest.mark.parametrize("scope", ["", "/assets/default"])
def test_a_pause_holds_offers_back_until_it_is_lifted(rig, receiver, scope):
    queue_offers(rig)
    queue_offers(rig, asset="other")
    sender = sender_to(receiver.url, rig)
    ok(rig.post(f"{scope}/pause"))
    sender.send()
    assert [call.data["asset"] for call in receiver.calls] == (["other"] if scope else [])
    ok(rig.post(f"{scope}/resume"))
    sender.send()
    assert sorted(call.data["asset"] for call in receiver.calls) == ["default", "other"]


def test_a_replaced_offer_is_not_sent(rig, receiver):
    queue_offers(rig)
    ok(rig.offer(forecast_mwh=9))
    sender_to(receiver.url, rig).send()
    assert [call.data["offer_number"] for call in receiver.calls] == [2]


def test_a_hanging_receiver_holds_no_lock_and_no_other_offer(rig, receiver):
    queue_offers(rig)
    receiver.hang()
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(sender_to(receiver.url, rig, answer_within_s=60).send)
        wait_until(lambda: receiver.calls)
        receiver.before_answer = lambda _: None
        ok(rig.offer(forecast_mwh=9))  # updates the very row that is on its way
        wait_until(lambda: delivery(rig)["state"] == "delivered")
        assert not sending.done()
        receiver.released.set()
        sending.result()
    assert [call.data["offer_number"] for call in receiver.calls] == [1, 2]


def test_replicas_share_the_offers_and_send_none_twice(rig, open_rig, receiver):
    count = 2 * IN_FLIGHT + 5
    queue_offers(rig, count)
    receiver.hang()
    replicas = [sender_to(receiver.url, each, answer_within_s=60) for each in (rig, open_rig(rig.url))]
    with ThreadPoolExecutor() as pool:
        sending = [pool.submit(replica.send) for replica in replicas]
        wait_until(lambda: len(receiver.calls) >= 2 * IN_FLIGHT)  # more than one can hold
        receiver.released.set()
        for each in sending:
            each.result()
    assert sorted(call.id for call in receiver.calls) == sorted(
        line["delivery"]["id"] for line in rig.ledger()
    )
    assert len(receiver.calls) == count
    assert {line["delivery"]["state"] for line in rig.ledger()} == {"delivered"}


def test_what_a_dead_sender_claimed_is_sent_after_its_lease(rig, receiver):
    queue_offers(rig)
    with rig.database.write() as connection:
        (claimed,) = outbox.claim(connection, "offer", START, START, 10, START + LEASE)
    sender = sender_to(receiver.url, rig)
    sender.send()
    assert receiver.calls == []
    rig.clock.now += LEASE
    sender.send()
    assert [call.id for call in receiver.calls] == [claimed.id]


def test_an_arrival_is_remembered_while_the_database_is_locked(quick_rig, open_rig, receiver, monkeypatch):
    monkeypatch.setattr("windbid.history.database.LOCK_WAIT_S", 0.1)
    queue_offers(quick_rig)
    rig = open_rig(quick_rig.url)
    sender = sender_to(receiver.url, rig)
    with ExitStack() as locked:
        receiver.before_answer = lambda _: locked.enter_context(quick_rig.database.write())
        with pytest.raises(UnavailableError):
            sender.send()
    rig.clock.now += 2 * MINUTE
    sender.send()
    assert (len(receiver.calls), delivery(rig)["state"]) == (1, "delivered")


def test_a_stopped_sender_finishes_what_is_on_its_way_and_takes_no_more(quick_rig, receiver):
    queue_offers(quick_rig, IN_FLIGHT + 1)
    sender = sender_to(receiver.url, quick_rig)
    receiver.before_answer = lambda _: sender.stop()
    sender.send()
    states = [line["delivery"]["state"] for line in quick_rig.ledger()]
    assert states == ["delivered"] * IN_FLIGHT + ["pending"]


@pytest.mark.parametrize(("asked", "retried_s"), [("120", 120), ("date", 120), ("86400", 585), ("soon", 10)])
def test_retry_after_is_honoured_as_far_as_the_gate_allows(quick_rig, receiver, asked, retried_s):
    queue_offers(quick_rig)
    in_two_minutes = format_datetime(wall_clock() + 2 * MINUTE, usegmt=True)
    receiver.status, receiver.answer_headers = (
        429,
        {"Retry-After": in_two_minutes if asked == "date" else asked},
    )
    for seconds, calls in ((0, 1), (retried_s - 9, 1), (retried_s, 2)):
        quick_rig.clock.now = START + seconds * SECOND
        send_to(receiver.url, quick_rig)
        assert len(receiver.calls) == calls


def test_410_raises_an_alert_until_the_receiver_takes_an_offer_again(rig, receiver):
    queue_offers(rig, count=4)
    for receiver.status, hours, is_gone in ((410, 0, True), (500, 2, True), (204, 3, False)):
        rig.clock.now = START + hours * HOUR
        send_to(receiver.url, rig)
        AlertWatcher(rig.service).check_all()
        assert any("410 Gone" in alert["message"] for alert in rig.get("/alerts")["items"]) == is_gone


@pytest.mark.parametrize("separator", [" ", ","])
def test_during_a_rotation_either_secret_verifies(quick_rig, receiver, separator):
    new = "whsec_" + base64.b64encode(b"also made up, and long enough.").decode()
    queue_offers(quick_rig)
    senders(quick_rig.service, webhook_settings(receiver, secret=f"{new}{separator}{SECRET}"))[0].send()
    (call,) = receiver.calls
    assert [Webhook(secret).verify(call.body, call.headers)["type"] for secret in (new, SECRET)] == [
        "offer.made"
    ] * 2
