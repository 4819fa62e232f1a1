"""Sending alerts to people through Apprise: by mail, Teams, Slack, Telegram and whatever else it reaches."""

import logging
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Connection

from app.delivery import notice_rows
from app.delivery.notice_rows import Notice
from app.delivery.notices import GATHER, AlertMessage, compose
from app.ledger.service import Service
from app.settings import Settings
from windbid.errors import InvalidInputError
from windbid.market.periods import MINUTE
from windbid.sources import http

log = logging.getLogger("app.running.notifying")  # its released name

ANSWER_WITHIN_S = 30.0
LEASE = 2 * MINUTE  # after it, a message whose sender died is sent again
FIRST_WAIT = timedelta(seconds=15)
LONGEST_WAIT = 5 * MINUTE
_BETWEEN_URLS = re.compile(r"\s+|,(?=[a-z0-9]+://)")  # a comma alone may part a mail's recipients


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
        """Return why it failed, in our own words."""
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
        return (
            "no answer in time" if result.status == AppriseResultStatus.TIMEOUT else "refused or not reached"
        )


def destinations(settings: Settings) -> list[Destination]:
    text = "" if settings.alert_urls is None else settings.alert_urls.get_secret_value()
    urls = filter(None, (url.rstrip(",") for url in _BETWEEN_URLS.split(text)))
    return [Destination(number, url) for number, url in enumerate(urls, 1)]


class Notifier:
    """Claims all that waits for a destination, sends it as one message outside any transaction, and notes how it went.

    Use it from one thread at a time. Any number of notifiers can share a database.
    """

    def __init__(self, service: Service, reached: Sequence[Destination]) -> None:
        self._service, self.destinations = service, reached
        # By destination, kept while the database is away, or the message would be sent again.
        self._unnoted: dict[int, Callable[[Connection], None]] = {}

    def send(self, *, once: bool = False) -> None:
        """Send what is due. With `once` no later call will come, so nothing is left to gather."""
        gather, now = timedelta(0) if once else GATHER, self._service.clock()
        for number in list(self._unnoted):
            self._note(number)
        with self._service.database.read() as connection:
            due = [
                destination
                for destination in self.destinations
                if _is_due(notice_rows.waiting(connection, destination.number, now), gather, now)
            ]
        if due:
            with ThreadPoolExecutor(len(due)) as threads:
                list(threads.map(partial(self._send_to, gather=gather), due))

    def _send_to(self, destination: Destination, gather: timedelta) -> None:
        with self._service.database.write() as connection:
            now = self._service.clock()
            waiting = notice_rows.waiting(connection, destination.number, now, lock=True)
            if not _is_due(waiting, gather, now):
                return
            ids = [notice.id for notice in waiting]
            notice_rows.claim(connection, ids, now + LEASE)
        error = destination.send(compose(notice.body for notice in waiting))
        now = self._service.clock()
        if error is None:
            log.info("Alert message delivered", extra={"to": destination.name})
            self._unnoted[destination.number] = partial(notice_rows.note_delivery, ids=ids, at=now)
        else:
            log.warning("Alert message failed", extra={"to": destination.name, "cause": error})
            retry_at = now + min(FIRST_WAIT * 2 ** min(waiting[0].attempts, 16), LONGEST_WAIT)
            self._unnoted[destination.number] = partial(
                notice_rows.note_failure, ids=ids, error=error, retry_at=retry_at
            )
        self._note(destination.number)

    def _note(self, number: int) -> None:
        with self._service.database.write() as connection:
            self._unnoted[number](connection)
        del self._unnoted[number]


def _is_due(waiting: Sequence[Notice], gather: timedelta, now: datetime) -> bool:
    """Newer news waits behind a message that is on its way or has failed, which keeps the order."""
    if tried := [notice.next_attempt_at for notice in waiting if notice.attempts]:
        return max(tried) <= now
    return any(notice.next_attempt_at + gather <= now for notice in waiting)
