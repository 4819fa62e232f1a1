"""Nord Pool's Auction API. Its volumes are MW with selling negative; everything here returns selling as positive."""

import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

import httpx
import orjson
from pydantic import SecretStr

from windbid.clock import Clock
from windbid.errors import UnavailableError
from windbid.fields import parse_time
from windbid.market.curves import CurveLimits, CurvePoint
from windbid.market.periods import MINUTE, iso
from windbid.sources import http

Environment = Literal["test", "production"]
Contract = tuple[datetime, datetime]  # its delivery's start and end
Curves = Mapping[str, Sequence[CurvePoint]]  # by contract id

ANSWER_WITHIN_S = 15.0
MAX_ANSWER_BYTES = 50_000_000
RENEW_TOKEN_BEFORE = 2 * MINUTE
REFUSAL_KEPT_FOR = 2 * MINUTE  # since refused sign-ins can lock an account
USUAL_PAUSE, LONGEST_PAUSE = MINUTE / 2, 5 * MINUTE
SHOWN_CHARACTERS = 200
NO_ANSWER = "no answer"


class ExchangeError(UnavailableError):
    """A call failed. `status` is None if no answer came, and `pause` is the wait that a 429 asks for."""

    def __init__(self, message: str, status: int | None = None, pause: timedelta | None = None) -> None:
        super().__init__(message)
        self.status, self.pause = status, pause


class MemberLogin(NamedTuple):
    username: SecretStr
    password: SecretStr
    client_id: SecretStr
    client_secret: SecretStr


class PortfolioRights(NamedTuple):
    may_write: bool
    currency: str
    limits: CurveLimits


class Auction(NamedTuple):
    """`contracts` is by area and delivery, and `portfolios` by name and area."""

    id: str
    state: str
    gate: datetime
    delivery: Contract
    contracts: dict[str, dict[Contract, str]]
    portfolios: dict[tuple[str, str], PortfolioRights]


class ListedOrder(NamedTuple):
    """An order at the exchange. A block order has no `curves`, and a cancelled one counts as having none."""

    id: str
    portfolio: str
    area: str
    comment: str
    is_cancelled: bool
    curves: dict[str, list[CurvePoint]] | None


class Fill(NamedTuple):
    order_id: str | None
    portfolio: str
    area: str
    delivery: Contract
    volume_mw: float
    price: float
    is_final: bool


class ExchangeAnswer(NamedTuple):
    status: int
    text: str


class NordPool:
    """Signs in on first use. No error that it raises holds a secret."""

    def __init__(
        self, login: MemberLogin, environment: Environment, clock: Clock, url: str | None = None
    ) -> None:
        domain = "nordpoolgroup.com" if environment == "production" else "test.nordpoolgroup.com"
        self._token_url = f"{(url or f'https://sts.{domain}').rstrip('/')}/connect/token"
        self._api_url = f"{(url or f'https://auctions-api.{domain}').rstrip('/')}/api/v1"
        self._login, self._clock = login, clock
        self._clients = {
            each: http.client(each, timeout=ANSWER_WITHIN_S) for each in (self._token_url, self._api_url)
        }
        self._token, self._renew_at, self._signing_in = "", clock(), threading.Lock()
        self._wait_left_s = math.inf
        self._refused: tuple[datetime, str] | None = None

    @contextmanager
    def waiting_at_most(self, total_s: float) -> Iterator[None]:
        """Limit how long all the block's calls together wait for answers. No other thread may call meanwhile."""
        self._wait_left_s = total_s
        try:
            yield
        finally:
            self._wait_left_s = math.inf

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def sign_in(self) -> None:
        self._signed_in(anew=False)

    def auctions(self, first_gate: datetime, last_gate: datetime) -> list[Auction]:
        """Return the auctions whose gate is in the span, without their contracts."""
        found = self._get("/auctions", closeBiddingFrom=iso(first_gate), closeBiddingTo=iso(last_gate))
        with _understanding("its auctions"):
            return [_auction(each | {"contracts": []}) for each in found]

    def auction(self, auction_id: str) -> Auction:
        found = self._get(f"/auctions/{quote(auction_id, safe='')}")
        with _understanding("an auction"):
            return _auction(found)

    def orders(self, auction_id: str) -> list[ListedOrder]:
        found = self._get(f"/auctions/{quote(auction_id, safe='')}/orders")
        with _understanding("the orders"):
            return list(map(_order, [*found["curveOrders"], *(found.get("blockLists") or ())]))

    def fills(self, auction_id: str) -> list[Fill] | None:
        """Return the member's trades, or None while they are not published."""
        if (found := self._result(auction_id, "trades")) is None:
            return None
        with _understanding("the trades"):
            return [
                Fill(
                    group.get("orderId"),
                    group["portfolio"],
                    group["areaCode"],
                    _delivery(trade),
                    {"Sell": 1, "Buy": -1}[trade["side"]] * abs(float(trade["volume"] or 0)),
                    float(trade["price"] if trade["status"] == "Final" else 0),
                    trade["status"] == "Final",
                )
                for group in found
                for trade in group["trades"] or ()
            ]

    def prices(self, auction_id: str) -> dict[tuple[str, Contract], float | None]:
        """Return the final prices in EUR/MWh, by area and delivery. None: the contract ended with no price."""
        found = self._result(auction_id, "prices") or []
        with _understanding("the prices"):
            return {
                (area["areaCode"], _delivery(contract)): None
                if price["marketPrice"] is None
                else float(price["marketPrice"])
                for each in (found if isinstance(found, list) else [found])
                for contract in each["contracts"]
                for area in contract["areas"]
                for price in area["prices"]
                if (price["currencyCode"], price["status"]) == ("EUR", "Final")
            }

    def write(self, method: str, path: str, body: str) -> ExchangeAnswer:
        """Send a request that changes an order, and return whatever is answered. Only a 401 is sent again."""
        response, text = self._call(method, path, content=body)
        if response.status_code == httpx.codes.TOO_MANY_REQUESTS:
            raise _refusal(response, text)
        return ExchangeAnswer(response.status_code, text)

    def _result(self, auction_id: str, part: str) -> Any:  # noqa: ANN401 - JSON
        try:
            return self._get(f"/auctions/{quote(auction_id, safe='')}/{part}")
        except ExchangeError as error:
            if error.status == httpx.codes.NOT_FOUND:
                return None
            raise

    def _get(self, path: str, **query: str) -> Any:  # noqa: ANN401 - JSON
        response, text = self._call("GET", path, params=query)
        if not response.is_success:
            raise _refusal(response, text)
        with _understanding("an answer"):
            return orjson.loads(text)

    def _call(self, method: str, path: str, **options: Any) -> tuple[httpx.Response, str]:  # noqa: ANN401 - httpx's
        for is_retry in (False, True):
            token = self._signed_in(anew=is_retry)
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            response, text = self._send(self._api_url, method, path, headers=headers, **options)
            if response.status_code != httpx.codes.UNAUTHORIZED:
                break
        if not response.is_success:  # an error page may quote the request
            for secret in (
                token,
                self._login.password.get_secret_value(),
                self._login.client_secret.get_secret_value(),
            ):
                text = text.replace(secret, "***")
        elif method != "GET":  # its answer is stored
            text = text.replace(token, "***")
        return response, text

    def _signed_in(self, *, anew: bool) -> str:
        with self._signing_in:
            if self._token and not anew and self._clock() < self._renew_at:
                return self._token
            if self._refused is not None and abs(self._clock() - self._refused[0]) < REFUSAL_KEPT_FOR:
                raise ExchangeError(self._refused[1], httpx.codes.UNAUTHORIZED)
            username, password, client_id, client_secret = (each.get_secret_value() for each in self._login)
            form = {
                "grant_type": "password",
                "scope": "auction_api",
                "username": username,
                "password": password,
            }
            basic = next(
                httpx.BasicAuth(client_id, client_secret).auth_flow(httpx.Request("POST", self._token_url))
            )
            headers = {"Authorization": basic.headers["Authorization"]}
            response, text = self._send(self._token_url, "POST", "", data=form, headers=headers)
            if response.status_code in {400, 401, 403}:
                cause = (
                    f"the sign-in was refused (HTTP {response.status_code}); check WINDBID_NORDPOOL_USERNAME, "
                    "_PASSWORD, _CLIENT_ID, _CLIENT_SECRET and _ENVIRONMENT"
                )
                self._refused = self._clock(), cause
                raise ExchangeError(cause, httpx.codes.UNAUTHORIZED)
            if not response.is_success:
                raise _refusal(response, "")
            with _understanding("the sign-in's answer"):
                granted = orjson.loads(text)
                self._renew_at = (
                    self._clock() + timedelta(seconds=int(granted["expires_in"])) - RENEW_TOKEN_BEFORE
                )
                self._token = str(granted["access_token"])
            return self._token

    def _send(self, base: str, method: str, path: str, **options: Any) -> tuple[httpx.Response, str]:  # noqa: ANN401
        client, began = self._clients[base], time.monotonic()
        if (within_s := min(ANSWER_WITHIN_S, self._wait_left_s)) <= 0:
            raise ExchangeError(f"{NO_ANSWER} in time")
        try:
            request = client.build_request(method, base + path, timeout=within_s, **options)
            response, body = http.send_within(client, request, MAX_ANSWER_BYTES)
        except (TimeoutError, httpx.HTTPError, UnicodeError) as error:
            raise ExchangeError(f"{NO_ANSWER} ({type(error).__name__})") from None
        finally:
            self._wait_left_s -= time.monotonic() - began
        return response, body.decode(errors="replace").replace("\0", "")


def order_path(order_id: str | None) -> str:
    """Return the path at which an order is changed, or with None that at which one is placed."""
    return "/curveorders" if order_id is None else f"/curveorders/{quote(order_id, safe='')}"


def curves_as_sent(curves: Curves) -> list[dict[str, Any]]:
    return [
        {
            "contractId": contract_id,
            "curvePoints": [{"price": price, "volume": 0.0 - mw} for price, mw in curve],
        }
        for contract_id, curve in curves.items()
    ]


def cause_in(text: str) -> str:
    """Return what a refusal's body says of its cause, as one short line."""
    try:
        problem = orjson.loads(text)
        cause = problem.get("detail") or problem.get("Message") or problem.get("title") or ""
    except (AttributeError, orjson.JSONDecodeError):
        cause = ""
    return " ".join("".join(each if each.isprintable() else " " for each in str(cause)).split())[
        :SHOWN_CHARACTERS
    ]


def _refusal(response: httpx.Response, text: str) -> ExchangeError:
    pause, asked_s = None, response.headers.get("Retry-After", "").strip()
    if response.status_code == httpx.codes.TOO_MANY_REQUESTS:
        pause = (
            min(timedelta(seconds=int(asked_s[:6])), LONGEST_PAUSE) if asked_s.isdecimal() else USUAL_PAUSE
        )
    return ExchangeError(f"HTTP {response.status_code} {cause_in(text)}".strip(), response.status_code, pause)


@contextmanager
def _understanding(what: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise ExchangeError(f"{what} came in a form that Windbid does not know", httpx.codes.OK) from None


def _delivery(found: Mapping[str, Any]) -> Contract:
    return _time(found["deliveryStart"]), _time(found["deliveryEnd"])


def _time(text: str) -> datetime:
    """Read a time, which is UTC if it names no offset."""
    return parse_time(text if datetime.fromisoformat(text).tzinfo else f"{text}Z")


def _auction(found: Mapping[str, Any]) -> Auction:
    price_range = next(
        ((e["minPrice"], e["maxPrice"]) for e in found["currencies"] if e["currencyCode"] == "EUR"), None
    )
    portfolios = {
        (portfolio["name"], area["code"]): PortfolioRights(
            str(portfolio["permission"]).upper() == "WRITE",
            portfolio["currency"],
            CurveLimits(
                *price_range,
                _most_mw(area.get("curveMaxVolumeLimit")),
                _most_mw(area.get("curveMinVolumeLimit")),
            ),
        )
        for portfolio in found.get("portfolios") or ()
        for area in portfolio["areas"]
        if price_range is not None
    }
    contracts = {
        group["areaCode"]: {_delivery(contract): contract["id"] for contract in group["contracts"]}
        for group in found["contracts"]
    }
    return Auction(
        found["id"], found["state"], _time(found["closeForBidding"]), _delivery(found), contracts, portfolios
    )


def _most_mw(limit: float | None) -> float:
    return float("inf") if limit is None else abs(float(limit))


def _order(found: Mapping[str, Any]) -> ListedOrder:
    is_cancelled, curves = found.get("state") == "Cancelled", None
    if "curves" in found:
        curves = {
            curve["contractId"]: sorted(
                CurvePoint(float(p["price"]), 0.0 - p["volume"]) for p in curve["curvePoints"]
            )
            for curve in (() if is_cancelled else found["curves"] or ())
        }
    return ListedOrder(
        found["orderId"],
        found["portfolio"],
        found["areaCode"],
        found.get("comment") or "",
        is_cancelled,
        curves,
    )
