"""Sending alerts to people through Apprise: by mail, Teams, Slack, Telegram and whatever else it reaches."""

import logging
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import partial

from app.delivery import notices, outbox
from app.delivery.notices import GATHER, AlertMessage, Notice, compose
from app.delivery.outbox import AttemptOutcome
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
        return (
            "no answer in time" if result.status == AppriseResultStatus.TIMEOUT else "refused or not reached"
        )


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
            due = [
                destination
                for destination in self.destinations
                if _is_due(notices.waiting(connection, destination.number, now), gather, now)
            ]
        if due:
            with ThreadPoolExecutor(len(due)) as threads:
                list(threads.map(partial(self._send_to, gather=gather), due))

    def _send_to(self, destination: Destination, gather: timedelta) -> None:
        outcomes = self._outcomes[destination]
        with outcomes.noted() as connection:
            now = self._service.clock()
            waiting = notices.waiting(connection, destination.number, now, lock=True)
            if not _is_due(waiting, gather, now):
                return
            outbox.lease(connection, [notice.id for notice in waiting], now + LEASE, now)
        error = destination.send(compose(notice.body for notice in waiting))
        if error is None:
            log.info("Alert message delivered", extra={"to": destination.name})
        else:
            log.warning("Alert message failed", extra={"to": destination.name, "cause": error})
        now = self._service.clock()
        retry_at = now + outbox.back_off(waiting[0].attempts + 1, FIRST_WAIT, LONGEST_WAIT)
        outcomes.unnoted += [
            AttemptOutcome(each.id, None if error else now, error, retry_at) for each in waiting
        ]
        outcomes.store()


def _is_due(waiting: Sequence[Notice], gather: timedelta, now: datetime) -> bool:
    """Tell whether to send a destination's notices. New ones wait behind an earlier attempt, to keep the order."""
    if tried := [notice.next_attempt_at for notice in waiting if notice.attempts]:
        return max(tried) <= now
    return any(notice.next_attempt_at + gather <= now for notice in waiting)
