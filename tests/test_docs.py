"""Every Python example in the README and the manual runs, a page's examples in order and in one session.

Each page starts in an empty folder, but for the example table as `farm.csv`. A `text` block right after an
example must be what it prints.
"""

import http.server
import json
import re
import threading
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pytest
from standardwebhooks import Webhook

import windbid

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```py(?:thon)?\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```py" in page.read_text()
]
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WINDBID_WEBHOOK_SECRET", SECRET)
    monkeypatch.setattr(http.server, "ThreadingHTTPServer", TriedServer)
    windbid.example_table().write_csv("farm.csv")
    text, session = page.read_text(), {"__name__": "__main__"}
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```py")
    for example in examples:
        lines_before = "\n" * text.count(
            "\n", 0, example.start(1)
        )  # so that a traceback names the page's line
        exec(compile(lines_before + example[1], page, "exec"), session)
        assert example[2] in {None, (printed := capsys.readouterr().out)}, printed
