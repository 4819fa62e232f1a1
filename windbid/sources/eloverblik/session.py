"""Authorised requests to Eloverblik. The tokens live in this object's memory, and nowhere else."""

import base64
import re
import threading
from datetime import datetime
from http import HTTPStatus
from typing import Any, Literal, Protocol

import httpx
import orjson
from pydantic import SecretStr

from windbid.clock import Clock
from windbid.market.periods import HOUR, MINUTE, from_epoch_s
from windbid.sources import http as outbound
from windbid.sources.eloverblik.faults import (
    DENIED,
    HOW_TO_RENEW,
    INVALID_TOKEN,
    PLAIN_401,
    PLAIN_403,
    WRONG_KIND_OF_TOKEN,
    BusyError,
    MeterError,
    NoAnswerError,
    NotAskedError,
    TokenError,
    UnreachableError,
)

Role = Literal["owner", "third_party"]

PATHS: dict[Role, str] = {"owner": "/customerapi/api", "third_party": "/thirdpartyapi/api"}
ACCESS_LASTS = 23 * HOUR  # of 24
ACCESS_IS_FRESH = 5 * MINUTE
CALL_S = 30.0
CONNECT_TIMEOUT_S = 5.0
MAX_BODY_BYTES = 64 * 1024**2
_WRONG_KIND = {PLAIN_403, WRONG_KIND_OF_TOKEN}
_TOKEN_REFUSALS = {PLAIN_401, *INVALID_TOKEN, *_WRONG_KIND}


class CallLimits(Protocol):
    """What all processes share about Eloverblik: the count of calls, and the role that the token works in."""

    def count(self, *, is_for_token: bool) -> None:
        """Count a call to Eloverblik that is about to be made, or raise `NotAskedError`."""

    def pause(self) -> None:
        """Hold back every call to Eloverblik for a minute."""

    def must_stop(self) -> bool: ...

    def last_role(self) -> Role: ...

    def note_role(self, role: Role) -> None: ...


class Session:
    """A sign-in to Eloverblik. Without a `role`, both are tried: any refusal may mean the other kind of token."""

    def __init__(
        self,
        url: str,
        refresh_token: SecretStr | None,
        clock: Clock,
        role: Role | None = None,
        call_s: float = CALL_S,
    ) -> None:
        self._url, self._refresh_token, self._clock, self._call_s = url, refresh_token, clock, call_s
        self._given_role = role
        self.role: Role = role or "owner"
        self._access: tuple[SecretStr, datetime] | None = None
        self._signing_in = threading.Lock()
        self._http: httpx.Client | None = None

    @property
    def token_expires_at(self) -> datetime | None:
        """Return when the refresh token expires, if it is a JWT that says so."""
        try:
            claims = (self._refresh_token or SecretStr("")).get_secret_value().split(".")[1]
            return from_epoch_s(orjson.loads(base64.urlsafe_b64decode(claims + "=="))["exp"])
        except (LookupError, TypeError, ValueError, OverflowError, OSError):
            return None

    def sign_in(self, limits: CallLimits) -> SecretStr:
        """Return Eloverblik's access token, which is asked for once a day."""
        with self._signing_in:
            if self._access is None or abs(self._clock() - self._access[1]) >= ACCESS_LASTS:
                self._access = self._new_access(limits), self._clock()
            return self._access[0]

    def call(self, limits: CallLimits, path: str, body: object = None) -> list[dict[str, Any]]:
        """Call Eloverblik, and return the answer's items. An access token that has lapsed early is renewed once."""
        try:
            result = self._result(limits, path, self.sign_in(limits), body)
        except MeterError as failure:
            if not self._blames_access_token(failure):
                raise
            self._access = None
            try:
                result = self._result(limits, path, self.sign_in(limits), body)
            except MeterError as second:
                raise (self._refused() if self._blames_access_token(second) else second) from None
        if not isinstance(result, list):
            raise MeterError("the answer holds no list of results")
        return [item for item in result if isinstance(item, dict)]

    def close(self) -> None:
        if self._http is not None:
            self._http.close()

    def _blames_access_token(self, failure: MeterError) -> bool:
        """Tell a lapsed access token from a denied point. A third party gets the same 401 for both."""
        if failure.error_code != PLAIN_401:
            return failure.error_code in INVALID_TOKEN
        access = self._access
        return self.role == "owner" or access is None or abs(self._clock() - access[1]) >= ACCESS_IS_FRESH

    def _new_access(self, limits: CallLimits) -> SecretStr:
        if self._refresh_token is None:
            raise TokenError(
                f"An asset has metering_points, but there is no token for Eloverblik. {HOW_TO_RENEW}"
            )
        last = limits.last_role()
        roles = [self._given_role] if self._given_role else sorted(PATHS, key=lambda role: role != last)
        refusals: set[int | None] = set()
        for role in roles:
            self.role = role
            try:
                access = self._access_in_role(limits, self._refresh_token)
            except NotAskedError:
                if refusals:  # or with one sign-in left each time, this role's turn would never come
                    limits.note_role(role)
                raise
            except MeterError as failure:
                if failure.error_code not in _TOKEN_REFUSALS:
                    if refusals - _WRONG_KIND:  # the other role's outage must not hide a revoked token
                        raise self._refused(
                            f" Its other role could not be tried: {failure.message}."
                        ) from None
                    raise
                refusals.add(failure.error_code)
            else:
                if role != last:
                    limits.note_role(role)
                return access
        raise self._refused_in_every_role(refusals)

    def _refused_in_every_role(self, refusals: set[int | None]) -> TokenError:
        advice = " Or else unset WINDBID_ELOVERBLIK_ROLE." if self._given_role else ""
        if refusals <= _WRONG_KIND:
            return TokenError(
                f"Eloverblik refuses the token as one of the wrong kind. {HOW_TO_RENEW}{advice}"
            )
        return self._refused(advice)

    def _access_in_role(self, limits: CallLimits, refresh_token: SecretStr) -> SecretStr:
        try:
            token = self._result(limits, "/token", refresh_token)
        except MeterError as failure:
            if isinstance(failure, UnreachableError) or failure.error_code in _TOKEN_REFUSALS:
                raise
            raise UnreachableError(failure.message) from None
        if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token):
            raise UnreachableError("the answer holds no access token")
        return SecretStr(token)

    def _refused(self, advice: str = "") -> TokenError:
        return TokenError(
            f"Eloverblik refuses the token: it has expired, is revoked or is wrong. {HOW_TO_RENEW}{advice}"
        )

    def _result(self, limits: CallLimits, path: str, token: SecretStr, body: object = None) -> object:
        limits.count(is_for_token=token is self._refresh_token)
        if self._http is None:
            self._http = outbound.client(self._url, base_url=self._url, headers={"api-version": "1.0"})
        request = self._http.build_request(
            "GET" if body is None else "POST",
            PATHS[self.role] + path,
            json=body,
            headers={"Authorization": f"Bearer {token.get_secret_value()}", "Accept": "application/json"},
            timeout=httpx.Timeout(self._call_s, connect=min(self._call_s, CONNECT_TIMEOUT_S)),
        )
        try:
            response, content = outbound.send_within(self._http, request, MAX_BODY_BYTES, limits.must_stop)
        except InterruptedError:
            raise NotAskedError("there was no time to wait for the answer") from None
        except TimeoutError as error:
            raise NoAnswerError(str(error)) from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise UnreachableError(f"no connection ({type(error).__name__})") from None
        except httpx.TimeoutException:
            raise NoAnswerError("no answer in time") from None
        except httpx.HTTPError as error:
            raise MeterError(f"the connection failed ({type(error).__name__})") from None
        if response.status_code in {HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE}:
            limits.pause()
            raise BusyError(f"it is busy (HTTP {response.status_code})")
        return _result_in(response.status_code, content)


def _result_in(status: int, content: bytes) -> object:
    """Return the `result` in Eloverblik's answer. A failure can have any status, and its code several forms."""
    try:
        answer = orjson.loads(content)
    except orjson.JSONDecodeError:
        answer = None
    result = answer.get("result") if status == HTTPStatus.OK and isinstance(answer, dict) else None
    if isinstance(result, list) or (isinstance(result, str) and result[:1] not in "#["):
        return result
    found = re.search(rb'(?:#|\[|"errorCode"\s*:\s*"?)([2-6]\d{4})\b', content[:2000])
    cause = "the answer holds no result" if status == HTTPStatus.OK else f"HTTP {status}"
    if found is None:
        raise MeterError(cause, status if status in DENIED else None)
    raise MeterError(f"{cause}, error {int(found[1])}", int(found[1]))
