"""Starting and clearing alerts. Each change is announced once, by the process that sees it first."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5

import orjson
from sqlalchemy import Connection

from app.delivery import notices, outbox
from app.delivery.outbox import Message
from app.ledger.service import Service
from app.monitoring import alert_rows
from app.monitoring.alert_rows import Alert, Kind
from app.monitoring.troubles import FINDERS, OF_THE_SERVICE, TroubleCheck
from windbid.history import coordination
from windbid.market.periods import DAY, MINUTE, iso

log = logging.getLogger("app.reporting.alerts")  # its released name

SENT_WITHIN = DAY
OF_DELIVERIES: list[Kind] = ["undelivered_offer", "undelivered_advice", "exchange_order"]
# These list what a person must put right, so their text follows the list while they are active.
KEPT_UP_TO_DATE: set[Kind] = {
    "offer_too_high",
    "restored_offers",
    "shared_meter_point",
    "exchange_order",
    "exchange_result",
    "exchange_difference",
    "exchange_not_real",
}


class _Told(NamedTuple):
    """The alerts announced so far. `last_id` also shows an alert that has come and gone."""

    active: dict[Kind, dict[str, Alert]]
    last_id: int


@dataclass(frozen=True)
class AlertWatcher:
    """Starts and clears alerts. `patience` is how long an offer may fail first: a retry often mends it.

    `destinations` is the number of addresses at which people are told.
    """

    service: Service
    has_webhook: bool = False
    patience: timedelta = MINUTE
    destinations: int = 0

    def check_all(self) -> None:
        self._check([kind for kind in FINDERS if kind not in OF_DELIVERIES])
        self.check_deliveries()

    def check_deliveries(self) -> None:
        """Alert on late offers and advice, and only then mark the lapsed as expired, so that none goes unnoticed."""
        now = self.service.clock()
        self._check(OF_DELIVERIES)
        with self.service.database.read() as connection:
            has_lapsed = outbox.has_lapsed(connection, now)
        if has_lapsed:
            with self.service.database.write() as connection:
                outbox.expire(connection, now)

    def _check(self, kinds: list[Kind]) -> None:
        """Start and clear alerts of these kinds. Look without a lock, and again if another process wrote meanwhile."""
        while True:
            with self.service.database.snapshot() as connection:
                told = _told(connection, kinds)
                news = list(_news(TroubleCheck(connection, self.service, self.patience), told))
            if not news or self._store(news, told):
                break
        for alert in news:
            fields = {"kind": alert.kind, "subject": alert.subject, "cause": alert.message}
            if alert.id is None:
                log.warning("Alert started", extra=fields)
            else:
                log.info("Alert changed" if alert.cleared_at is None else "Alert cleared", extra=fields)

    def _store(self, news: list[Alert], told: _Told) -> bool:
        with self.service.database.write() as connection:
            coordination.lock(connection)
            if _told(connection, told.active) != told:
                return False
            cleared = [alert for alert in news if alert.cleared_at is not None]
            alert_rows.clear(connection, cleared)
            alert_rows.reword(connection, [alert for alert in news if alert.id and alert.cleared_at is None])
            started = alert_rows.start(connection, [alert for alert in news if alert.id is None])
            if self.has_webhook:
                outbox.add(connection, [self._message(alert) for alert in cleared + started])
            notices.queue(connection, self.destinations, cleared + started, told.active, self.service.clock())
        return True

    def _message(self, alert: Alert) -> Message:
        data = alert._asdict() | {
            "started_at": iso(alert.started_at),
            "cleared_at": alert.cleared_at and iso(alert.cleared_at),
            "simulated": self.service.simulated,
        }
        event = "started" if alert.cleared_at is None else "cleared"
        at = alert.cleared_at or alert.started_at
        body = orjson.dumps({"type": f"alert.{event}", "timestamp": iso(at), "data": data}).decode()
        # The clearing's id extends the start's, so the outbox cannot send it first.
        name = uuid5(NAMESPACE_URL, f"{alert.id} {alert.kind} {alert.subject} {data['started_at']}").hex
        message_id = f"msg_{name}" + ("" if alert.cleared_at is None else "_cleared")
        return Message(message_id, "alert", alert.asset, body, at, at, at + SENT_WITHIN)


def _told(connection: Connection, kinds: Iterable[Kind]) -> _Told:
    active = {kind: alert_rows.active(connection, kind) for kind in kinds}
    return _Told(active, alert_rows.last_id(connection))


def _news(survey: TroubleCheck, told: _Told) -> Iterator[Alert]:
    for kind, active in told.active.items():
        troubles = survey.find(kind, active)
        for subject in sorted(active.keys() - troubles.keys()):
            yield active[subject]._replace(cleared_at=survey.now)
        for subject, alert in active.items() if kind in KEPT_UP_TO_DATE else ():
            if troubles.get(subject, alert.message) != alert.message:
                yield alert._replace(message=troubles[subject])
        for subject in sorted(troubles.keys() - active.keys()):
            asset = None if kind in OF_THE_SERVICE else subject
            yield Alert(kind, subject, asset, troubles[subject], survey.now)
