"""What every request passes before a route sees it: who is calling, what they may do, and the limits on a body."""

import contextlib
import ipaddress
import re
import time
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple
from urllib.parse import urlsplit

from pydantic import SecretStr
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.errors import error_response
from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, stored_config
from app.controls import key_rows
from app.controls.actor import LOCAL, MAIN_KEY, Actor
from app.controls.key_rows import ApiKey
from app.controls.keys import KEY_CACHE_S, digest, recognise
from app.ledger.service import Service
from windbid.errors import (
    ForbiddenError,
    InvalidInputError,
    TooLargeError,
    UnauthorizedError,
    UnavailableError,
    WindbidError,
)

MAX_JSON_BYTES = 16 * 1024**2
MAX_FILE_BYTES = 64 * 1024**2
MAX_NESTING = 16
READING_METHODS = {"GET", "HEAD", "OPTIONS"}
# The dashboard's own files hold no data, and its sign-in form is among them.
OPEN_PATHS = re.compile(r"/(health|health/scheduler|ready|static/.*)?")
TRADES_PATH = re.compile(r"/assets/[^/]+/trades")
FILE_PATH = re.compile(r"/assets/[^/]+/(data|outages)/file")
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Caller(NamedTuple):
    """Whoever made a request, with the rights of their API key."""

    name: str
    can_write: bool = True
    assets: list[str] | None = None  # None: all

    def check(self, asset_id: str | None) -> None:
        """Refuse an asset that the key is not for. None stands for all assets at once."""
        if self.assets is not None and asset_id not in self.assets:
            wanted = "the whole service" if asset_id is None else f"the asset {asset_id!r}"
            raise ForbiddenError(f"The key {self.name!r} is not for {wanted}", asset_id and "asset")

    def check_points(self, connection: Connection, config: AssetConfig) -> None:
        """Refuse a metering point or portfolio that none of the key's assets has: the service reaches others' too."""
        if self.assets is None or not (config.metering_points or config.nordpool_portfolio):
            return
        own = [stored_config(asset.config) for asset in asset_rows.page(connection, only=self.assets)]
        if config.nordpool_portfolio not in {None, *(each.nordpool_portfolio for each in own)}:
            what, field = f"portfolio {config.nordpool_portfolio!r}", "nordpool_portfolio"
        elif foreign := set(config.metering_points).difference(*(each.metering_points for each in own)):
            what, field = f"metering point {min(foreign)}", "metering_points"
        else:
            return
        advice = "only a key for all assets can bring in a new one"
        raise ForbiddenError(f"The key {self.name!r} is not for the {what}; {advice}", field)

    def because(self, reason: str | None) -> Actor:
        """Return the caller and their reason, as the action record names them."""
        return Actor(self.name, reason)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Keyring:
    """Recognises callers by API key. Once any key has been issued, one is needed, even if all are revoked."""

    def __init__(self, service: Service, main_key: SecretStr | None) -> None:
        self._service = service
        self._main = []
        if main_key is not None:
            hashed = digest(main_key.get_secret_value().encode())
            self._main = [ApiKey(MAIN_KEY, hashed, can_write=True, assets=None, created_at=service.clock())]
        self._named = self._read()
        self._read_at = time.monotonic()

    async def is_locked(self) -> bool:
        """Tell whether requests need an API key."""
        return bool(self._main or await self._named_keys())

    async def identify(self, headers: Headers) -> Caller:
        if not await self.is_locked():
            _check_local(headers)
            return Caller(LOCAL)
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise UnauthorizedError("Send an API key, as Authorization: Bearer KEY")
        secret = token.strip().encode("latin-1")
        key = recognise(secret, self._main) or recognise(secret, await self._named_keys())
        if key is None:
            raise UnauthorizedError("The API key is wrong, or has been revoked")
        return Caller(key.name, key.can_write, key.assets)

    async def _named_keys(self) -> list[ApiKey]:
        if (asked_at := time.monotonic()) - self._read_at > KEY_CACHE_S:
            # While the database is down no key can change, so those last read still hold.
            with contextlib.suppress(UnavailableError):
                self._named = await run_in_threadpool(self._read)
                self._read_at = asked_at
        return self._named

    def _read(self) -> list[ApiKey]:
        with self._service.database.read() as connection:
            return key_rows.read(connection)


@lru_cache(maxsize=16)
def _names_loopback(host_header: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _check_local(headers: Headers) -> None:
    """Refuse requests from other sites' pages: a foreign Host is DNS rebinding, a foreign Origin a script or form."""
    host = headers.get("host", "")
    if not _names_loopback(host):
        raise ForbiddenError(
            "Without an API key the service answers only to a loopback name, such as localhost", "Host"
        )
    if headers.get("origin") not in {None, f"http://{host}", f"https://{host}"}:
        raise ForbiddenError(
            "Without an API key the service takes no requests from other web pages", "Origin"
        )


class Guard:
    """Middleware that refuses a request without a fitting key, or whose body is too large or too deep."""

    def __init__(self, app: ASGIApp, keyring: Keyring) -> None:
        self._app, self._keyring = app, keyring

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or _is_open(scope["path"], headers := Headers(scope=scope)):
            return await self._app(scope, receive, send)
        try:
            caller = scope["caller"] = await self._keyring.identify(headers)
            if scope["method"] not in READING_METHODS:
                if not caller.can_write:
                    raise ForbiddenError(f"The key {caller.name!r} is read-only")
                receive = await _checked_body(headers, receive, is_file=_is_file(scope["path"], headers))
        except WindbidError as error:
            return await error_response(error)(scope, receive, send)
        return await self._app(scope, receive, send)


def _is_open(path: str, headers: Headers) -> bool:
    """Tell whether a request needs no key. The API docs' empty frame needs none, since it asks for the key."""
    return bool(OPEN_PATHS.fullmatch(path)) or (path == "/docs" and "text/html" in headers.get("accept", ""))


def _is_file(path: str, headers: Headers) -> bool:
    """Tell whether a body is a file. Trades come as a file under any stated type but JSON."""
    is_json = "json" in (headers.get("content-type") or "json").lower()
    return bool(FILE_PATH.fullmatch(path) or (TRADES_PATH.fullmatch(path) and not is_json))


async def _checked_body(headers: Headers, receive: Receive, *, is_file: bool) -> Receive:
    limit_bytes = MAX_FILE_BYTES if is_file else MAX_JSON_BYTES
    too_large = TooLargeError(f"The body is above the limit of {limit_bytes // 1024**2} MiB", "body")
    if int(headers.get("content-length", 0)) > limit_bytes:
        raise too_large
    body, has_more = bytearray(), True
    while has_more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise InvalidInputError("The body was cut off", "body")
        body += message.get("body", b"")
        has_more = message.get("more_body", False)
        if len(body) > limit_bytes:
            raise too_large
    if not is_file and _nests_too_deeply(body):
        raise InvalidInputError(f"The body nests deeper than the limit of {MAX_NESTING} levels", "body")
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _nests_too_deeply(body: bytearray) -> bool:
    if body.count(b"[") + body.count(b"{") <= MAX_NESTING:
        return False
    brackets = _JSON_STRING.sub(b"", body).translate(None, _NOT_BRACKETS)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)
