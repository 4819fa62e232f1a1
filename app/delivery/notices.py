"""Alerts as people read them: an outage is told once when it begins, and once when the last of it has cleared."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.delivery import notice_rows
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
        notice_rows.add(connection, destinations, _ALERTS.dump_json(told).decode(), now, now + KEPT_FOR)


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
