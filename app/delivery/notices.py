"""Sending alerts to people through Apprise: by mail, Teams, Slack, Telegram and whatever else it reaches.

An outage is told once when it begins, and once when the last of it has cleared.
A notice waits in the outbox with a row for each destination, so that a failure at one repeats nothing at another.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple
from uuid import uuid4

from pydantic import TypeAdapter
from sqlalchemy import Connection, insert, select

from app import tables
from app.delivery import outbox
from app.delivery.outbox import AttemptOutcome
from app.ledger.service import Service
from app.monitoring.alert_rows import Alert, Kind
from app.settings import Settings
from windbid.errors import InvalidInputError
from windbid.market.periods import DAY, HOUR, MINUTE, iso
from windbid.sources import http

log = logging.getLogger("app.running.notifying")  # its released name

KIND = "notice"
GATHER = timedelta(seconds=30)  # what begins within this time of the first alert goes in the same message
KEPT_FOR = DAY
# One outside service is behind all alerts of these kinds. Its outage reaches each asset or dataset only when that
# is next due, which for the longest period takes an hour.
SPREADS_FOR: dict[Kind, timedelta] = {
    "undelivered_offer": HOUR,
    "undelivered_advice": HOUR,
    "stale_feed": HOUR,
}
CAUSES_LISTED = 8
SUBJECTS_LISTED = 12
ANSWER_WITHIN_S = 30.0
LEASE = 2 * MINUTE  # after it, a message whose sender died is sent again
FIRST_WAIT = timedelta(seconds=15)
LONGEST_WAIT = 5 * MINUTE

_c = tables.outbox.c
_ALERTS = TypeAdapter(list[Alert])
_BETWEEN_URLS = re.compile(r"\s+|,(?=[a-z0-9]+://)")  # a comma alone may part a mail's recipients


class AlertMessage(NamedTuple):
    title: str
    text: str
    is_bad_news: bool


def queue(
    connection: Connection,
    destinations: int,
    news: Sequence[Alert],
    active_before: Mapping[Kind, Mapping[str, Alert]],
    now: datetime,
) -> None:
    """Queue a notice of the alerts that have just started or cleared, for each destination."""
    if destinations and (told := list(_worth_telling(news, active_before))):
        add(connection, destinations, _ALERTS.dump_json(told).decode(), now, now + KEPT_FOR)


def _worth_telling(
    news: Sequence[Alert], active_before: Mapping[Kind, Mapping[str, Alert]]
) -> Iterator[Alert]:
    """Leave out an alert that joins a spreading outage, and one that clears while its outage goes on."""
    for kind, alerts in _by_kind(news).items():
        ended = {alert.subject for alert in alerts if alert.cleared_at is not None}
        lasting = (each for each in active_before[kind].values() if each.subject not in ended)
        lasting_since = {each.started_at for each in lasting}
        reach = SPREADS_FOR.get(kind, GATHER)
        for alert in alerts:
            has_company = any(abs(alert.started_at - since) <= reach for since in lasting_since)
            if not has_company or (alert.cleared_at is None and kind not in SPREADS_FOR):
                yield alert


def compose(bodies: Iterable[str]) -> AlertMessage:
    """Write one message from all waiting notices. An alert that came and went is told once, as cleared."""
    alerts = [alert for body in bodies for alert in _ALERTS.validate_json(body)]
    cleared = [alert for alert in alerts if alert.cleared_at is not None]
    gone = {alert.id for alert in cleared}
    begun = _by_kind(alert for alert in alerts if alert.id not in gone)
    headlines = [f"{_in_words(kind)} ({_who(each)})" for kind, each in begun.items()]
    sections = [_begun(kind, each) for kind, each in begun.items()]
    for kind, each in _by_kind(cleared).items():
        headlines.append(f"Cleared: {_in_words(kind).lower()}")
        sections.append(_cleared(kind, each))
    return AlertMessage(f"Windbid: {'; '.join(headlines)}", "\n\n".join(sections), is_bad_news=bool(begun))


def _begun(kind: Kind, alerts: Sequence[Alert]) -> str:
    since = min(alert.started_at for alert in alerts)
    lines = [f"{_in_words(kind)}, since {iso(since)}", *_causes(alerts)]
    if kind in SPREADS_FOR:
        lines.append("Others that this outage reaches are listed on the dashboard.")
    return "\n".join(lines)


def _cleared(kind: Kind, alerts: Sequence[Alert]) -> str:
    at = max(alert.cleared_at or alert.started_at for alert in alerts)
    heading = f"Cleared at {iso(at)}: {_in_words(kind).lower()}. The last to clear:"
    return "\n".join([heading, *_causes(alerts)])


def _causes(alerts: Sequence[Alert]) -> list[str]:
    """List alerts with one line for each cause, and few lines: a chat service cuts a long message short."""
    subjects: dict[str, list[str]] = defaultdict(list)
    for alert in alerts:
        subjects[alert.message].append(alert.subject)
    lines = [f"- {_listed(names)}: {message}" for message, names in subjects.items()]
    left_out = sum(map(len, list(subjects.values())[CAUSES_LISTED:]))
    return lines[:CAUSES_LISTED] + ([f"- and {left_out:,} more"] if left_out else [])


def _listed(names: Sequence[str]) -> str:
    left_out = len(names) - SUBJECTS_LISTED
    return ", ".join(names[:SUBJECTS_LISTED]) + (f" and {left_out:,} more" if left_out > 0 else "")


def _who(alerts: Sequence[Alert]) -> str:
    subjects = {alert.subject for alert in alerts}
    if len(subjects) == 1:
        return alerts[0].subject
    return f"{len(subjects):,} {'alerts' if alerts[0].asset is None else 'assets'}"


def _in_words(kind: Kind) -> str:
    return kind.replace("_", " ").capitalize()


def _by_kind(alerts: Iterable[Alert]) -> dict[Kind, list[Alert]]:
    grouped: dict[Kind, list[Alert]] = defaultdict(list)
    for alert in alerts:
        grouped[alert.kind].append(alert)
    return grouped


class Notice(NamedTuple):
    id: str
    body: str
    next_attempt_at: datetime
    attempts: int


def add(connection: Connection, destinations: int, body: str, now: datetime, deadline: datetime) -> None:
    """Queue a notice for each destination. Those go by their number, from 1, since an address is a secret."""
    shared = {"kind": KIND, "state": "pending", "body": body, "attempts": 0}
    times = {"created_at": now, "next_attempt_at": now, "deadline": deadline}
    ids = [f"{_prefix(number)}{uuid4().hex}" for number in range(1, destinations + 1)]
    connection.execute(insert(tables.outbox), [shared | times | {"id": each} for each in ids])


def waiting(connection: Connection, destination: int, now: datetime, *, lock: bool = False) -> list[Notice]:
    query = select(*_c[Notice._fields]).order_by(_c.created_at, _c.id)
    query = query.where(_c.state == "pending", _c.deadline > now, _c.kind == KIND)
    query = query.where(_c.id.startswith(_prefix(destination)))
    return list(map(Notice._make, connection.execute(query.with_for_update() if lock else query)))


def note_delivery(connection: Connection, ids: Sequence[str], at: datetime) -> None:
    outbox.note(connection, [AttemptOutcome(each, at, None, at) for each in ids], skip_locked=False)


def note_failure(connection: Connection, ids: Sequence[str], error: str, retry_at: datetime) -> None:
    outbox.note(connection, [AttemptOutcome(each, None, error, retry_at) for each in ids], skip_locked=False)


def oldest_waiting(connection: Connection, now: datetime) -> datetime | None:
    query = select(_c.created_at).where(_c.state == "pending", _c.deadline > now, _c.kind == KIND)
    return connection.scalar(query.order_by(_c.created_at).limit(1))


def _prefix(destination: int) -> str:
    return f"{KIND}-{destination}-"


class Destination:
    """One of `WINDBID_ALERT_URLS`. Its `name` is fit to show, and nothing else of it is."""

    def __init__(self, number: int, url: str, answer_within_s: float = ANSWER_WITHIN_S) -> None:
        from apprise import Apprise, AppriseAsset  # noqa: PLC0415 - slow to load, and most never need it

        logging.getLogger("apprise").propagate = False  # its messages quote addresses
        # Without these blanks, a chat's readers would fetch Apprise's pictures from its makers.
        sender = AppriseAsset(
            app_id="Windbid", app_desc="Windbid", app_url="", image_url_mask="", image_url_logo=""
        )
        try:
            service = Apprise.instantiate(url, sender)
        except Exception:  # noqa: BLE001 - no traceback may quote the address
            service = None
        if service is None:
            raise InvalidInputError(
                f"WINDBID_ALERT_URLS: address {number} is not one that Apprise can use, "
                "such as mailtos://USER:PASSWORD@HOST?to=ADDRESS"
            )
        if service.verify_certificate and (trusted := http.certificates_path()):
            # Apprise hands this to requests, which takes a path too, and reads neither variable.
            service.verify_certificate = trusted  # type: ignore[assignment]
        self.number, self.name = number, f"address {number} ({service.service_name})"
        self._apprise, self._answer_within_s = Apprise(service, sender), answer_within_s

    def send(self, letter: AlertMessage) -> str | None:
        """Send a message to this address. Return why that failed, if it did, without quoting the address."""
        from apprise import AppriseResultStatus, NotifyFormat, NotifyType  # noqa: PLC0415 - as above

        result = self._apprise.notify(
            letter.text,
            letter.title,
            NotifyType.FAILURE if letter.is_bad_news else NotifyType.SUCCESS,
            body_format=NotifyFormat.TEXT,
            timeout=self._answer_within_s,
        )
        if result:
            return None
        is_late = result.status == AppriseResultStatus.TIMEOUT
        return "no answer in time" if is_late else "refused or not reached"


def destinations(settings: Settings) -> list[Destination]:
    text = "" if settings.alert_urls is None else settings.alert_urls.get_secret_value()
    urls = filter(None, (url.rstrip(",") for url in _BETWEEN_URLS.split(text)))
    return [Destination(number, url) for number, url in enumerate(urls, 1)]


class Notifier:
    """Sends each destination all its waiting notices as one message. Use it from one thread at a time."""

    def __init__(self, service: Service, reached: Sequence[Destination]) -> None:
        self._service, self.destinations = service, reached
        self._outcomes = {each: outbox.Outcomes(service.database, skip_locked=False) for each in reached}

    def send(self, *, once: bool = False) -> None:
        """Send what is due. With `once` no later call will come, so nothing is left to gather."""
        gather, now = timedelta(0) if once else GATHER, self._service.clock()
        for outcomes in self._outcomes.values():
            outcomes.store()
        with self._service.database.read() as connection:
            queued = {each: waiting(connection, each.number, now) for each in self.destinations}
        if due := [each for each, notices in queued.items() if _is_due(notices, gather, now)]:
            with ThreadPoolExecutor(len(due)) as threads:
                list(threads.map(partial(self._send_to, gather=gather), due))

    def _send_to(self, destination: Destination, gather: timedelta) -> None:
        outcomes = self._outcomes[destination]
        with outcomes.noted() as connection:
            now = self._service.clock()
            due = waiting(connection, destination.number, now, lock=True)
            if not _is_due(due, gather, now):
                return
            outbox.lease(connection, [notice.id for notice in due], now + LEASE, now)
        error = destination.send(compose(notice.body for notice in due))
        if error is None:
            log.info("Alert message delivered", extra={"to": destination.name})
        else:
            log.warning("Alert message failed", extra={"to": destination.name, "cause": error})
        now = self._service.clock()
        retry_at = now + outbox.back_off(due[0].attempts + 1, FIRST_WAIT, LONGEST_WAIT)
        outcomes.unnoted += [AttemptOutcome(each.id, None if error else now, error, retry_at) for each in due]
        outcomes.store()


def _is_due(notices: Sequence[Notice], gather: timedelta, now: datetime) -> bool:
    """Tell whether to send a destination's notices. New ones wait behind an earlier attempt, to keep the order."""
    if tried := [notice.next_attempt_at for notice in notices if notice.attempts]:
        return max(tried) <= now
    return any(notice.next_attempt_at + gather <= now for notice in notices)
