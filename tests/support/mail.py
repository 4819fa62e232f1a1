"""A mail server on loopback."""

import asyncio
import threading
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.processes import free_port

PASSWORD = "a-mail-password-0123"


class MailServer:
    """Keeps what it accepts in `mails`. It answers with `status`, but only while `answering` is set."""

    def __init__(self):
        self.mails, self.status, self.attempts, self.answering = [], "250 OK", 0, threading.Event()
        self.answering.set()
        port = free_port()
        self.url = f"mailto://desk:{PASSWORD}@127.0.0.1:{port}?from=windbid@example.com&to=desk@example.com"
        self._controller = Controller(
            self, "127.0.0.1", port, server_hostname="localhost", authenticator=_check, auth_require_tls=False
        )

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._controller.stop()

    @property
    def subjects(self):
        return [mail["Subject"] for mail in self.mails]

    def text(self):
        return self.mails[-1].get_content()

    async def handle_DATA(self, server, session, envelope):  # noqa: N802 - aiosmtpd's name
        self.attempts += 1
        await asyncio.to_thread(self.answering.wait)
        if self.status.startswith("2"):
            self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return self.status


def _check(server, session, envelope, mechanism, login):
    return AuthResult(success=login.password == PASSWORD.encode(), handled=False)
