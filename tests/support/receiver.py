"""A webhook receiver on loopback, which checks signatures with the Standard Webhooks library."""

import base64
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from pydantic import SecretStr
from standardwebhooks import Webhook, WebhookVerificationError

from app.delivery.webhooks import Sender
from app.settings import Settings

SECRET = "whsec_" + base64.b64encode(b"made up for the tests, 32 bytes.").decode()
TOKEN = "token-in-the-address"


class Call(NamedTuple):
    id: str
    path: str
    body: bytes
    signature: str  # valid, invalid or none
    status: int
    headers: dict

    @property
    def type(self):
        return json.loads(self.body)["type"]

    @property
    def data(self):
        return json.loads(self.body)["data"]


class Receiver(ThreadingHTTPServer):
    """Answers `status`. `before_answer` gets the handler, and may wait or act while the sender does."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/{TOKEN}"
        self.calls, self.status, self.before_answer = [], 204, lambda _: None
        self.released, self.answer_headers = threading.Event(), {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self.shutdown()
        self.server_close()

    def hang(self):
        self.before_answer = lambda _: self.released.wait(60)

    @property
    def accepted(self):
        return [call for call in self.calls if 200 <= call.status < 300]

    @property
    def holds(self):
        """Return each period's energy, by the highest `offer_number` that came, even if its answer was lost."""
        kept = {}
        for offer in (call.data for call in self.calls if call.type == "offer.made" and call.status < 300):
            period = offer["asset"], offer["delivery_start"]
            if period not in kept or offer["offer_number"] > kept[period]["offer_number"]:
                kept[period] = offer
        return {period: offer["offer_mwh"] for period, offer in kept.items()}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(ConnectionError):  # the sender gave up
            super().handle()

    def do_POST(self):
        body, status = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.status
        self.server.calls.append(
            Call(self.headers["webhook-id"], self.path, body, self._verdict(body), status, dict(self.headers))
        )
        self.server.before_answer(self)
        if status == 0:  # drop the connection
            self.close_connection = True
            return
        said = b"" if status == 204 else f"Nothing at {self.path}".encode()
        self.send_response(status)
        for name, value in ({"Location": "/elsewhere"} | self.server.answer_headers).items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(said)))
        self.end_headers()
        self.wfile.write(said)

    do_GET = do_POST  # noqa: N815 - a followed redirect would come as one

    def _verdict(self, body):
        if "webhook-signature" not in self.headers:
            return "none"
        try:
            Webhook(SECRET).verify(body, dict(self.headers))
        except WebhookVerificationError:
            return "invalid"
        return "valid"

    def log_message(self, *_):
        pass


def send_to(url, rig):
    """Try each of the rig's offers that is due, once."""
    Sender(rig.service, "offer", SecretStr(url), SecretStr(SECRET)).send(once=True)


def webhook_settings(offers=None, alerts=None, secret=SECRET):
    """Settings for these receivers alone, whatever the environment holds."""
    return Settings(
        webhook_url=offers and SecretStr(offers.url),
        alert_webhook_url=alerts and SecretStr(alerts.url),
        webhook_secret=secret and SecretStr(secret),
        energinet_url="http://127.0.0.1:9",
        scheduler=False,
    )
