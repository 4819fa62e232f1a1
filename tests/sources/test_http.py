import asyncio
import os

import httpx
import pytest

from tests.support.processes import NOWHERE
from tests.support.proxies import Relay, socks5
from windbid.errors import InvalidInputError
from windbid.sources import http

PROXY = "http://127.0.0.1:3128"


@pytest.fixture
def env(monkeypatch):
    for name in os.environ:
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    return lambda **variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.mark.parametrize(
    ("entry", "exempt", "proxied"),
    [
        ("[::1]", "http://[::1]:8000", "http://[::2]"),
        ("::1", "http://[::1]", "http://localhost"),
        ("[::1]:8000", "http://[::1]:8000", "http://[::1]:8001"),
        ("10.0.0.0/8", "http://10.1.2.3", "http://11.1.2.3"),
        ("fd00::/8", "http://[fd12::1]", "http://10.1.2.3"),
        ("farm.test", "https://a.FARM.test", "https://windfarm.test"),
        (".farm.test", "https://farm.test", "https://farm.test.example"),
        ("*.farm.test", "https://a.farm.test", "https://a.test"),
        ("farm.test:443", "https://farm.test", "http://farm.test"),
        ("http://farm.test", "http://farm.test", "https://farm.test"),
        ("<local>, [, :x, ,farm.test", "http://farm.test", "http://other.test"),
    ],
)
def test_no_proxy_exempts_what_it_names_and_no_more(env, entry, exempt, proxied):
    env(ALL_PROXY=PROXY, NO_PROXY=entry)
    assert (http.proxy_for(exempt), http.proxy_for(proxied)) == (None, PROXY)


def test_a_schemes_own_proxy_comes_first_and_a_star_turns_all_off(env):
    env(https_proxy="127.0.0.1:3128", ALL_PROXY="socks://127.0.0.1")
    assert http.proxy_for("https://farm.test") == PROXY
    assert http.proxy_for("http://farm.test") == "socks5://127.0.0.1:1080"
    env(NO_PROXY="*")
    assert http.proxy_for("https://farm.test") is None


@pytest.mark.parametrize(
    "proxy", ["socks4://me:secret@127.0.0.1", "http://", "http://[::1", "127.0.0.1:99999"]
)
def test_an_unusable_proxy_is_refused_by_name_only_where_it_would_be_used(env, proxy):
    env(ALL_PROXY=proxy, NO_PROXY="127.0.0.1")
    http.check_usable(NOWHERE)
    with pytest.raises(InvalidInputError, match=r"^ALL_PROXY must be .* must name farm.test$") as refusal:
        http.check_usable("https://farm.test")
    assert "secret" not in refusal.value.message


@pytest.mark.parametrize("scheme", ["http", "socks5", "socks5h"])
def test_both_kinds_of_client_go_through_the_proxy(env, receiver, scheme):
    async def post():
        async with http.async_client(NOWHERE) as client:
            return await client.post(NOWHERE, json={})

    greeting = {} if scheme == "http" else {"greet": socks5}
    with Relay(httpx.URL(receiver.url).port, **greeting) as proxy:
        env(ALL_PROXY=f"{scheme}://127.0.0.1:{proxy.port}")
        with http.client(NOWHERE) as client:
            answers = [client.post(NOWHERE, json={}), asyncio.run(post())]
    assert [answer.is_success for answer in answers] == [True, True]
    assert proxy.connections == 2


def test_a_silent_socks_proxy_fails_in_time_like_any_other_connection(env):
    with Relay(9) as proxy:
        proxy.freeze()
        env(ALL_PROXY=f"socks5://127.0.0.1:{proxy.port}")
        with http.client(NOWHERE, timeout=0.1) as client, pytest.raises(httpx.ProxyError):
            client.get(NOWHERE)
