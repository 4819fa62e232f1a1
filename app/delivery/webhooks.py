"""Sending the outbox to a webhook, by the Standard Webhooks convention."""

import asyncio
import base64
import hmac
import logging
import random
import threading
from collections import Counter
from collections.abc import AsyncIterator
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import httpx
from pydantic import SecretStr

from app.delivery import outbox
from app.delivery.outbox import AttemptOutcome, Kind, Message
from app.ledger.service import Service
from app.settings import Settings, signing_keys
from windbid.clock import wall_clock
from windbid.errors import UnavailableError
from windbid.market.periods import MINUTE, epoch_s
from windbid.sources import http

log = logging.getLogger("app.running.sending")  # its released name

IN_FLIGHT = 32
ANSWER_WITHIN_S = 10.0
GATHER_S = 0.25  # a slow answer keeps the quick ones, and their successors, waiting no longer
MAX_ANSWER_BYTES = 64 * 1024
LEASE = MINUTE  # after it, a message whose sender died is sent again
FIRST_WAIT = timedelta(seconds=5)
LONGEST_WAIT: dict[Kind, timedelta] = {"offer": MINUTE, "advice": MINUTE, "alert": 5 * MINUTE}
LAST_TRY = timedelta(seconds=15)  # before the deadline
JITTER = 0.2  # of a wait, so that a fleet's retries do not all come at once


class _Failure(NamedTuple):
    """A failed post. `error` is in our own words: an exception's or the receiver's could quote the address."""

    error: str
    may_have_arrived: bool = False
    asked_wait: timedelta | None = None


def senders(service: Service, settings: Settings) -> list["Sender"]:
    """Return a sender for each webhook that is set, so that neither waits for the other's receiver."""
    urls: dict[Kind, SecretStr | None] = {"offer": settings.webhook_url, "alert": settings.alert_webhook_url}
    return [Sender(service, kind, url, settings.webhook_secret) for kind, url in urls.items() if url]


def retry_at(message: Message, now: datetime, asked_wait: timedelta | None = None) -> datetime:
    """Return when to retry a message: after its back-off or the wait asked for, but in time for a last try."""
    wait = outbox.back_off(message.attempts, FIRST_WAIT, LONGEST_WAIT[message.kind])
    wait *= 1 - JITTER * random.Random(f"{message.id} {message.attempts}").random()  # noqa: S311 - no secret
    last_try = message.deadline - LAST_TRY
    if now < last_try:
        return now + min(max(wait, asked_wait or wait), last_try - now)
    return now + min(max(FIRST_WAIT, asked_wait or FIRST_WAIT), LAST_TRY)


def _asked_wait(response: httpx.Response) -> timedelta | None:
    """Read `Retry-After`, in seconds or as a date."""
    asked = response.headers.get("Retry-After", "").strip()
    try:
        if asked.isdigit():
            return timedelta(seconds=int(asked))
        return parsedate_to_datetime(asked) - wall_clock()
    except (OverflowError, TypeError, ValueError):
        return None


class Sender:
    """Posts the outbox's messages to one webhook, many at once. Use it from one thread at a time."""

    def __init__(
        self,
        service: Service,
        kind: Kind,
        url: SecretStr,
        secret: SecretStr | None,
        answer_within_s: float = ANSWER_WITHIN_S,
    ) -> None:
        self.kind = kind
        self._service, self._url, self._answer_within_s = service, url, answer_within_s
        self._keys = [] if secret is None else signing_keys(secret)
        self._outcomes = outbox.Outcomes(service.database, skip_locked=True)
        self._stopped = threading.Event()

    def send(self, *, once: bool = False) -> None:
        """Send until nothing is due. With `once`, a retry that falls due meanwhile is left for another call."""
        now = self._service.clock()
        with self._service.database.read() as connection:
            has_work = bool(self._outcomes.unnoted) or outbox.has_due(connection, self.kind, now, now)
        if has_work:
            asyncio.run(self._drain(now if once else None))

    def stop(self) -> None:
        """Claim no more. What is on its way is still finished and noted."""
        self._stopped.set()

    async def _drain(self, due_by: datetime | None) -> None:
        errors: Counter[str | None] = Counter()
        flying: dict[asyncio.Task[AttemptOutcome], httpx.AsyncClient] = {}
        # A client each: a shared pool searches all its connections at every step of every request.
        clients = [self._client() for _ in range(IN_FLIGHT)]
        try:
            while True:
                idle = [client for client in clients if client not in flying.values()]
                try:
                    claimed = await asyncio.to_thread(self._note_and_claim, len(idle), due_by)
                except UnavailableError:
                    if not flying:
                        raise
                    claimed = []
                for message, client in zip(claimed, idle, strict=False):
                    flying[asyncio.create_task(self._attempt(client, message))] = client
                if not flying:
                    return
                for task in (await asyncio.wait(flying, timeout=GATHER_S))[0]:
                    del flying[task]
                    self._outcomes.unnoted.append(task.result())
                    errors[task.result().error] += 1
        finally:
            for client in clients:
                await client.aclose()
            self._log(errors)

    def _client(self) -> httpx.AsyncClient:
        """Make an HTTP client without a timeout: `_post` limits the whole exchange, even a trickling answer."""
        url = self._url.get_secret_value()
        return http.async_client(url, headers={"Content-Type": "application/json"}, timeout=None)

    def _note_and_claim(self, room: int, due_by: datetime | None) -> list[Message]:
        if not self._outcomes.unnoted and not room:
            return []
        with self._outcomes.noted() as connection:
            now, room = self._service.clock(), 0 if self._stopped.is_set() else room
            return outbox.claim(connection, self.kind, now, due_by or now, room, now + LEASE)

    async def _attempt(self, client: httpx.AsyncClient, message: Message) -> AttemptOutcome:
        failure = await self._post(client, message)
        now = self._service.clock()
        if failure is None:
            return AttemptOutcome(message.id, now, None, now)
        in_vain = 0 if message.unanswered or failure.may_have_arrived else message.attempts
        next_attempt_at = retry_at(message, now, failure.asked_wait)
        return AttemptOutcome(message.id, None, failure.error, next_attempt_at, in_vain)

    async def _post(self, client: httpx.AsyncClient, message: Message) -> _Failure | None:
        if (left_s := (message.deadline - self._service.clock()).total_seconds()) <= 0:
            return _Failure("the deadline had passed")
        url, response, has_left = self._url.get_secret_value(), None, asyncio.Event()

        async def body() -> AsyncIterator[bytes]:
            has_left.set()
            yield message.body.encode()

        try:
            async with (
                asyncio.timeout(min(left_s, self._answer_within_s)),
                client.stream("POST", url, content=body(), headers=self._headers(message)) as response,
            ):
                async for _ in response.aiter_raw():  # read out, so that the connection can be used again
                    if response.num_bytes_downloaded > MAX_ANSWER_BYTES:
                        break
        except Exception as error:  # noqa: BLE001 - no traceback may reach the log
            is_late = isinstance(error, TimeoutError)
            cause = "no answer in time" if is_late else f"no connection ({type(error).__name__})"
        if response is None:
            return _Failure(cause, may_have_arrived=has_left.is_set())
        if response.is_success:
            return None
        return _Failure(f"HTTP {response.status_code}", asked_wait=_asked_wait(response))

    def _headers(self, message: Message) -> dict[str, str]:
        # The real time even in a trial: a receiver checks it against its own clock, to refuse replays.
        sent_at_s, body = str(epoch_s(wall_clock())), message.body.encode()
        headers = {"webhook-id": message.id, "webhook-timestamp": sent_at_s, "Content-Length": str(len(body))}
        if self._keys:
            signed = f"{message.id}.{sent_at_s}.".encode() + body
            digests = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in self._keys)
            headers["webhook-signature"] = " ".join(f"v1,{each}" for each in digests)
        return headers

    def _log(self, errors: Counter[str | None]) -> None:
        for error, count in errors.items():
            fields = {"kind": self.kind, "count": count}
            if error is None:
                log.info("Webhook messages delivered", extra=fields)
            else:
                log.warning("Webhook attempts failed", extra=fields | {"cause": error})
