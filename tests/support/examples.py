"""Runs a page's Python examples, in order and in one session. A copy of it also runs outside the checkout."""

import http.server
import io
import json
import os
import re
import threading
from contextlib import redirect_stdout
from datetime import UTC, datetime
from unittest.mock import patch

import httpx
from standardwebhooks import Webhook

import windbid

EXAMPLE = re.compile(r"^```py(?:thon)?\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
SECRET = "whsec_" + "A" * 32


class TriedServer(http.server.ThreadingHTTPServer):
    """Takes a free port, and in place of serving forever answers one signed and one unsigned offer."""

    def __init__(self, _address, handler):
        super().__init__(("127.0.0.1", 0), handler)

    def serve_forever(self):
        threading.Thread(target=super().serve_forever, daemon=True).start()
        body, now = json.dumps({"type": "offer.made", "data": {"offer_mwh": 4.2}}), datetime.now(UTC)
        signed = {
            "webhook-id": "msg_1",
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": Webhook(SECRET).sign("msg_1", now, body),
        }
        with self, httpx.Client(base_url=f"http://127.0.0.1:{self.server_port}", trust_env=False) as client:
            statuses = [client.post("/", content=body, headers=each).status_code for each in (signed, {})]
            self.shutdown()
        assert statuses == [204, 401]


def pages_in(root):
    return [
        page for page in (root / "README.md", *sorted(root.glob("docs/*.md"))) if "```py" in page.read_text()
    ]


@patch.dict(os.environ, WINDBID_WEBHOOK_SECRET=SECRET)
@patch.object(http.server, "ThreadingHTTPServer", TriedServer)
def run_examples(page):
    windbid.example_table().write_csv("farm.csv")
    text, session = page.read_text(), {"__name__": "__main__"}
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```py")
    for example in examples:
        lines_before = "\n" * text.count("\n", 0, example.start(1))  # a traceback names the page's line
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(lines_before + example[1], page, "exec"), session)
        assert example[2] in {None, printed.getvalue()}, printed.getvalue()
