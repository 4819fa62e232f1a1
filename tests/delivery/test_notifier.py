import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta

import pytest
from pydantic import SecretStr

from app.delivery import notices, outbox
from app.delivery.notices import GATHER, LEASE, Destination, Notifier, compose, destinations, queue
from app.monitoring.alert_rows import Alert
from app.monitoring.alerts import AlertWatcher
from app.server import scheduler
from app.settings import Settings
from tests.support.mail import PASSWORD, MailServer
from tests.support.processes import wait_until
from tests.support.receiver import webhook_settings
from tests.support.rig import HOUR, ON_PAPER, START
from windbid.errors import InvalidInputError, UnavailableError
from windbid.market.periods import MINUTE


def notifier(rig, *servers, **options):
    return Notifier(
        rig.service, [Destination(n, server.url, **options) for n, server in enumerate(servers, 1)]
    )


def miss_gates(rig, *assets, destinations=1):
    for asset in assets:
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)
    AlertWatcher(rig.service, destinations=destinations).check_all()


def test_one_outage_of_many_assets_is_one_mail_whichever_replica_sees_it_and_one_more_when_it_ends(
    rig, open_rig, mail
):
    miss_gates(rig, *(f"farm-{number:02}" for number in range(13)))
    notifier(rig, mail).send()
    assert mail.mails == []  # it is still gathering

    replicas = [open_rig(rig.url, now=rig.clock.now + GATHER) for _ in range(4)]
    together = threading.Barrier(len(replicas))

    def work(replica):
        sender = notifier(replica, mail)
        together.wait()
        AlertWatcher(replica.service, destinations=1).check_all()
        sender.send()

    with ThreadPoolExecutor(len(replicas)) as threads:
        list(threads.map(work, replicas))
    notifier(open_rig(rig.url, now=rig.clock.now + 2 * LEASE), mail).send()
    assert mail.subjects == ["Windbid: Missed gate (13 assets)"]
    assert "farm-11 and 1 more: Nothing is sold for 2025-11-10T13:00:00Z" in mail.text()

    for _ in range(3):
        rig.run(1)
        AlertWatcher(rig.service, destinations=1).check_all()
        notifier(rig, mail).send(once=True)
    assert mail.subjects[1:] == ["Windbid: Cleared: missed gate"]


def test_two_running_workers_tell_once(quick_rig, mail, monkeypatch):
    rig = quick_rig
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    rig.tick(START + 2 * HOUR)
    monkeypatch.setattr(scheduler, "WATCH_ALL_S", 0.05)
    monkeypatch.setattr(scheduler, "NOTIFY_S", 0.05)
    settings = webhook_settings().model_copy(update={"alert_urls": SecretStr(mail.url)})
    with scheduler.scheduled(rig.service, settings), scheduler.scheduled(rig.service, settings):
        wait_until(lambda: rig.get("/alerts")["items"])
        rig.clock.now += GATHER
        wait_until(lambda: mail.mails)
    assert mail.subjects == ["Windbid: Missed gate (farm)"]


def test_a_failing_address_is_tried_again_without_repeating_the_others_or_showing_its_password(
    quick_rig, mail, caplog
):
    rig = quick_rig
    miss_gates(rig, "farm", destinations=2)
    with MailServer() as failing, caplog.at_level(logging.DEBUG, "app"):
        failing.status = f"451 not now, {PASSWORD}"
        sender = notifier(rig, failing, mail)
        for _ in range(2):
            sender.send(once=True)
        assert (failing.attempts, failing.mails, len(mail.mails)) == (1, [], 1)
        assert PASSWORD not in str(rig.dump())

        failing.status = "250 OK"
        rig.clock.now += MINUTE
        sender.send()
    assert failing.subjects == mail.subjects == ["Windbid: Missed gate (farm)"]
    assert "Alert message failed" in caplog.text
    assert PASSWORD not in str([vars(record) for record in caplog.records])


def test_a_silent_mail_server_holds_up_no_cycle_and_is_given_up_on(quick_rig, mail, caplog):
    rig = quick_rig
    miss_gates(rig, "farm")
    mail.answering.clear()
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(notifier(rig, mail).send, once=True)
        wait_until(lambda: mail.attempts)
        rig.run(1)
        assert (rig.ledger("farm")[-1]["offered_at"], sending.done()) == ("2025-11-10T13:50:00Z", False)
        mail.answering.set()

    mail.answering.clear()
    rig.tick(rig.clock.now + HOUR)
    AlertWatcher(rig.service, destinations=1).check_all()
    notifier(rig, mail, answer_within_s=0.2).send(once=True)
    assert "no answer in time" in [getattr(record, "cause", None) for record in caplog.records]


def test_a_mail_is_not_repeated_when_the_database_is_away_just_after_it(quick_rig, mail, monkeypatch):
    rig, write = quick_rig, quick_rig.database.write
    miss_gates(rig, "farm")

    @contextmanager
    def away_after_the_mail():
        if mail.mails:
            raise UnavailableError("The database is away")
        with write() as connection:
            yield connection

    sender = notifier(rig, mail)
    with monkeypatch.context() as patch:
        patch.setattr(rig.database, "write", away_after_the_mail)
        with pytest.raises(UnavailableError):
            sender.send(once=True)
    rig.clock.now += 2 * LEASE
    sender.send()
    assert len(mail.mails) == 1


def test_a_mail_whose_sender_died_is_sent_by_another(quick_rig, mail):
    rig = quick_rig
    miss_gates(rig, "farm")
    with rig.database.write() as connection:
        ids = [notice.id for notice in notices.waiting(connection, 1, rig.clock.now)]
        outbox.lease(connection, ids, rig.clock.now + LEASE)
    for expected in (0, 1):
        notifier(rig, mail).send(once=True)
        assert len(mail.mails) == expected
        rig.clock.now += LEASE


class Story:
    """Alerts that start and clear at chosen minutes, and the mails that they become."""

    def __init__(self, rig, mail):
        self.rig, self.sender, self.active, self.count = rig, notifier(rig, mail), {}, 0

    def at(self, minute, kind, *, start=(), clear=(), message="It failed."):
        now, active = START + timedelta(minutes=minute), self.active.setdefault(kind, {})
        self.rig.clock.now = now
        self.sender.send()
        started = [
            Alert(kind, asset, asset, message, now, None, self.count + n) for n, asset in enumerate(start)
        ]
        self.count += len(started)
        news = [active[asset]._replace(cleared_at=now) for asset in clear] + started
        with self.rig.database.write() as connection:
            queue(connection, 1, news, self.active, now)
        self.active[kind] = {a: active[a] for a in active.keys() - set(clear)} | {
            a.subject: a for a in started
        }


def test_an_outage_that_reaches_assets_one_by_one_is_one_mail_but_hides_no_later_one(quick_rig, mail):
    story = Story(quick_rig, mail)
    story.at(0, "undelivered_offer", start=["quarters"])
    story.at(45, "undelivered_offer", start=["hours"])
    story.at(60, "undelivered_offer", clear=["quarters"])
    story.at(200, "undelivered_offer", start=["later"])
    story.at(210, "undelivered_offer", clear=["hours"])
    story.at(220, "undelivered_offer")
    assert mail.subjects == [
        "Windbid: Undelivered offer (quarters)",
        "Windbid: Undelivered offer (later)",
        "Windbid: Cleared: undelivered offer",
    ]


def test_troubles_of_an_assets_own_are_each_told_and_their_text_stays_text(quick_rig, mail):
    story = Story(quick_rig, mail)
    story.at(0, "cycle_failed", start=["east"])
    story.at(0.2, "loss_limit", start=["east", "west"])
    story.at(10, "cycle_failed", start=["west"], message="<img src=x> å")
    story.at(20, "cycle_failed")
    assert mail.subjects == [
        "Windbid: Cycle failed (east); Loss limit (2 assets)",
        "Windbid: Cycle failed (west)",
    ]
    assert mail.mails[-1].get_content_type() == "text/plain"
    assert "- west: <img src=x> å" in mail.text()


def test_what_came_and_went_while_no_mail_could_be_sent_is_told_once_as_cleared(quick_rig, mail):
    story, mail.status = Story(quick_rig, mail), "451 not now"
    story.at(0, "cycle_failed", start=["east"])
    story.at(5, "cycle_failed", clear=["east"])
    mail.status = "250 OK"
    story.at(15, "cycle_failed")
    assert mail.subjects == ["Windbid: Cleared: cycle failed"]
    assert "east: It failed." in mail.text()


def test_a_thousand_different_causes_fit_a_chat_message(quick_rig):
    news = [
        Alert("cycle_failed", f"farm-{n}", f"farm-{n}", f"Cause {n}.", START, None, n) for n in range(1000)
    ]
    with quick_rig.database.write() as connection:
        queue(connection, 1, news, {"cycle_failed": {}}, START)
        letter = compose(notice.body for notice in notices.waiting(connection, 1, START))
    assert letter.title == "Windbid: Cycle failed (1,000 assets)"
    assert letter.text.endswith("- farm-7: Cause 7.\n- and 992 more")


def test_one_variable_names_mail_teams_slack_and_telegram_and_a_bad_address_only_by_its_number():
    """These are only read here. Nothing is sent."""
    urls = (
        "mailto://127.0.0.1:9?from=a@example.com&to=b@example.com,c@example.com "
        "workflows://127.0.0.1:9/3XXX5/iXXXU, slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ,"
        "tgram://123456789:abcdefg_hijklmnop/12345\n"
    )
    names = [each.name for each in destinations(Settings(alert_urls=SecretStr(urls)))]
    assert [name.split()[1] for name in names] == ["1", "2", "3", "4"]
    assert all(word in name for word, name in zip(["Mail", "Teams", "Slack", "Telegram"], names, strict=True))
    for bad in (f"nothing://{PASSWORD}", PASSWORD, f"tgram://{PASSWORD}", f"mailto://[{PASSWORD}"):
        with pytest.raises(InvalidInputError, match="address 5 is not") as refusal:
            destinations(Settings(alert_urls=SecretStr(urls + bad)))
        assert PASSWORD not in refusal.value.message


def test_the_wait_for_a_failing_address_doubles_up_to_five_minutes(quick_rig, mail):
    rig, waits_s = quick_rig, []
    miss_gates(rig, "farm")
    mail.status = "451 not now"
    sender = notifier(rig, mail)
    for _ in range(7):
        sender.send(once=True)
        with rig.database.read() as connection:
            (notice,) = notices.waiting(connection, 1, rig.clock.now)
        waits_s.append((notice.next_attempt_at - rig.clock.now).total_seconds())
        rig.clock.now = notice.next_attempt_at
    assert (waits_s, mail.attempts) == ([15, 30, 60, 120, 240, 300, 300], 7)
