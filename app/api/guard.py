"""What every request passes before a route sees it: the key, and the limits on its body."""

import re
from itertools import accumulate

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.access import Keyring
from app.api.errors import error_response
from windbid.errors import ForbiddenError, InvalidInputError, TooLargeError, WindbidError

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
