"""Alerts as people read them: an outage is told once when it begins, and once when the last of it has cleared.

A notice waits in the outbox with a row for each destination, so that a failure at one repeats nothing at another.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import uuid4

from pydantic import TypeAdapter
from sqlalchemy import Connection, insert, select

from app import tables
from app.delivery import outbox
from app.delivery.outbox import AttemptOutcome
from app.monitoring.alert_rows import Alert, Kind
from windbid.market.periods import DAY, HOUR, iso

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

_ALERTS = TypeAdapter(list[Alert])
KIND = "notice"
_c = tables.outbox.c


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
        lasting_since = {
            each.started_at for each in active_before[kind].values() if each.subject not in ended
        }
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
    spreading = (
        ["Others that this outage reaches are listed on the dashboard."] if kind in SPREADS_FOR else []
    )
    return "\n".join([f"{_in_words(kind)}, since {iso(since)}", *_causes(alerts), *spreading])


def _cleared(kind: Kind, alerts: Sequence[Alert]) -> str:
    at = max(alert.cleared_at or alert.started_at for alert in alerts)
    return "\n".join(
        [f"Cleared at {iso(at)}: {_in_words(kind).lower()}. The last to clear:", *_causes(alerts)]
    )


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
