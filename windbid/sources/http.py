"""HTTP clients for outside services, each for one address, through the proxy that the environment names.

httpx reads the same variables, but it raises on usual values of NO_PROXY, such as `[::1]`, and ignores networks.
"""

import os
import re
import socket
import ssl
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from functools import cache
from importlib.metadata import version
from ipaddress import ip_address, ip_network
from typing import Any
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies

import httpx
from socksio import SOCKSError

from windbid.errors import InvalidInputError

GRACE_S = 0.5  # for a request to end by itself, and name its cause
USUAL_PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}


def client(url: str, **options: Any) -> httpx.Client:  # noqa: ANN401
    """Return a client for requests to the host of `url`. The options are httpx's."""
    transport = _Transport(verify=_trusted_certificates(), proxy=proxy_for(url))
    return httpx.Client(transport=transport, **_signed(options))


def async_client(url: str, **options: Any) -> httpx.AsyncClient:  # noqa: ANN401
    """Return an async client for the host of `url`. Against a silent proxy, use it under `asyncio.timeout`."""
    transport = httpx.AsyncHTTPTransport(verify=_trusted_certificates(), proxy=proxy_for(url))
    return httpx.AsyncClient(transport=transport, **_signed(options))


def get_within(
    http: httpx.Client,
    path: str,
    query: Mapping[str, Any],
    timeout: httpx.Timeout,
    max_bytes: int,
    failure: Callable[[str], Exception],
) -> tuple[httpx.Response, bytes]:
    """GET a whole answer within the timeout of one read, or raise `failure` with the cause."""
    try:
        return send_within(http, http.build_request("GET", path, params=query, timeout=timeout), max_bytes)
    except TimeoutError as error:
        raise failure(str(error)) from None
    except httpx.TimeoutException:
        raise failure("no answer in time") from None
    except httpx.HTTPError as error:
        raise failure(f"no connection ({type(error).__name__})") from None


def send_within(
    http: httpx.Client, request: httpx.Request, max_bytes: int, must_stop: Callable[[], bool] = lambda: False
) -> tuple[httpx.Response, bytes]:
    """Return a request's whole answer within its read timeout, or raise `TimeoutError` or httpx's own error.

    httpx times each read alone, and no name lookup. So the request goes from a thread that can be left behind,
    as it also is, with `InterruptedError`, once `must_stop` is true.
    """
    give_up = time.monotonic() + (request.extensions["timeout"]["read"] or 0.0)
    answer = Future[tuple[httpx.Response, bytes]]()

    def download() -> None:
        body = bytearray()
        try:
            with closing(http.send(request, stream=True)) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if time.monotonic() > give_up or len(body) > max_bytes:
                        answer.set_exception(TimeoutError("the answer was too slow or too large"))
                        return
            answer.set_result((response, bytes(body)))
        except Exception as error:  # noqa: BLE001 - it is raised where the result is taken
            answer.set_exception(error)

    threading.Thread(target=download, daemon=True).start()
    while not wait([answer], timeout=0.1).done:
        if must_stop():
            raise InterruptedError
        if time.monotonic() > give_up + GRACE_S:
            raise TimeoutError("no answer in time")
    return answer.result()


def check_usable(url: str) -> None:
    """Refuse an environment in which no client can be made for this address. Nothing is sent."""
    proxy_for(url)
    _trusted_certificates()


def certificates_path() -> str | None:
    """Return the one file or folder to trust, for a library that does not read SSL_CERT_FILE or SSL_CERT_DIR."""
    _trusted_certificates()
    folders = filter(os.path.isdir, os.environ.get("SSL_CERT_DIR", "").split(os.pathsep))
    return os.environ.get("SSL_CERT_FILE") or next(folders, None)


def proxy_for(url: str) -> str | None:
    target, proxies = urlsplit(url), getproxies()
    scheme = next((each for each in (target.scheme, "all") if proxies.get(each)), None)
    exemptions = proxies.get("no", "").lower().replace(",", " ").split()
    if scheme is None or any(_is_exempt(target, entry) for entry in exemptions):
        return None
    given = proxies[scheme].strip()
    with suppress(ValueError, httpx.InvalidURL):
        proxy = httpx.URL(given if "://" in given else f"http://{given}")
        kind = "socks5" if proxy.scheme == "socks" else proxy.scheme  # as desktop settings write it
        if kind in USUAL_PORTS and proxy.host and 0 < (port := proxy.port or USUAL_PORTS[kind]) < 2**16:
            return str(proxy.copy_with(scheme=kind, port=port))
    raise InvalidInputError(  # without the value, which may hold a password
        f"{scheme.upper()}_PROXY must be an http://, https:// or socks5:// address, or else NO_PROXY must name "
        f"{target.hostname}"
    )


def _is_exempt(target: SplitResult, entry: str) -> bool:
    """Match an entry of NO_PROXY: `*`, an address or network, or a domain with those below it."""
    host = (target.hostname or "").rstrip(".")
    with suppress(ValueError):
        network = ip_network(re.sub(r"^\[(.+)\](?!:)", r"\1", entry), strict=False)
        return ip_address(host) in network
    with suppress(ValueError):
        named = urlsplit(entry if "://" in entry else f"//{entry}")
        domain = (named.hostname or "").lstrip("*").strip(".")
        return (
            named.scheme in {"", "all", target.scheme}
            and named.port in {None, target.port or USUAL_PORTS.get(target.scheme)}
            and (named.hostname == "*" or host == domain or host.endswith(f".{domain}"))
        )
    return False


def _signed(options: dict[str, Any]) -> dict[str, Any]:
    return options | {"headers": {"User-Agent": _user_agent(), **options.get("headers", {})}}


@cache
def _user_agent() -> str:
    return f"windbid/{version('windbid')}"


def _trusted_certificates() -> ssl.SSLContext:
    name = "SSL_CERT_FILE" if os.environ.get("SSL_CERT_FILE") else "SSL_CERT_DIR"
    return _certificates_in(name, os.environ.get(name))


@cache
def _certificates_in(name: str, _path: str | None) -> ssl.SSLContext:
    """Load the trusted certificates once for each value of the variable, which httpx reads by itself."""
    try:
        return httpx.create_ssl_context()
    except OSError:
        raise InvalidInputError(f"{name} names no certificates that can be read") from None


class _Transport(httpx.HTTPTransport):
    """Makes a SOCKS proxy fail like any other: httpx neither times its greeting nor wraps its errors."""

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        within_s = request.extensions.get("timeout", {}).get("connect")
        timers: list[threading.Timer] = []

        def time_greeting(event: str, details: dict[str, Any]) -> None:
            if event == "socks.setup_socks5_connection.started" and within_s is not None:
                timers.append(
                    threading.Timer(within_s, _hang_up, [details["stream"].get_extra_info("socket")])
                )
                timers[-1].start()
            elif timers:
                timers.pop().cancel()

        request.extensions["trace"] = time_greeting
        try:
            return super().handle_request(request)
        except SOCKSError:
            raise httpx.ProxyError("The SOCKS proxy gave no proper answer", request=request) from None


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
