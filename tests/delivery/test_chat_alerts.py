"""Alerts to a chat, which is a TLS server on loopback with a certificate of its own."""

import re
import ssl
import subprocess
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import pytest
from pydantic import SecretStr

from app.delivery.notices import AlertMessage, Destination, destinations
from app.settings import Settings
from tests.support.loopback import LoopbackServer
from windbid.errors import InvalidInputError

LETTER = AlertMessage("Windbid: test alert", "Nothing is wrong.", is_bad_news=False)
MANUAL = Path(__file__).parents[2] / "docs/operating.md"
SELF_SIGNED = (
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=chat "
    "-addext subjectAltName=IP:127.0.0.1 -keyout chat.key -out chat.pem"
)


class _Chat(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts.append((self.path, self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for arguments in (SELF_SIGNED, "rehash ."):
        subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def chat(certificates, monkeypatch):
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "*")
    server, tls = LoopbackServer(_Chat), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "chat.pem", certificates / "chat.key")
    server.socket, server.posts = tls.wrap_socket(server.socket, server_side=True), []
    with server:
        yield server


@pytest.mark.parametrize(("name", "path"), [("SSL_CERT_FILE", "chat.pem"), ("SSL_CERT_DIR", "")])
def test_a_chat_is_reached_only_once_its_certificate_is_trusted(chat, certificates, monkeypatch, name, path):
    url = f"workflows://127.0.0.1:{chat.server_port}/workflow/signature"
    assert (Destination(1, url).send(LETTER), chat.posts) == ("refused or not reached", [])
    monkeypatch.setenv(name, str(certificates / path))
    assert Destination(1, url).send(LETTER) is None
    assert ["Nothing is wrong" in body for _, body in chat.posts] == [True]


def test_certificates_that_cannot_be_read_are_named_before_any_alert(chat, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "none.pem"))
    with pytest.raises(InvalidInputError, match="SSL_CERT_FILE names no certificates"):
        Destination(1, f"jsons://127.0.0.1:{chat.server_port}")


def test_the_manuals_teams_address_posts_to_the_path_that_microsoft_serves(chat, certificates, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "chat.pem"))
    address = re.search(r"\| Teams \|.*?`(.+?)`", MANUAL.read_text())[1]
    address = address.replace("HOST", "example.environment.api.powerplatform.com:443")
    [teams] = destinations(Settings(alert_urls=SecretStr(address)))
    [service] = teams._apprise  # noqa: SLF001 - Apprise knows Teams by its host, so that is changed afterwards
    service.host, service.port = chat.server_address
    assert teams.send(LETTER) is None
    [(path, _)] = chat.posts
    assert path.startswith("/powerautomate/automations/direct/workflows/ID/triggers/manual/paths/invoke?")
    assert {"api-version=1", "sig=SIGNATURE"} <= set(path.split("?")[1].split("&"))
