"""A real browser, whose pages fail their test on a console error or a request to another host."""

import shutil
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from socket import create_server

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import wait_until

BROWSERS = ("/usr/bin/chromium", "chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
PATIENCE_MS = 30_000


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)), playwright.chromium.executable_path)
        if not Path(path).exists():
            pytest.skip("needs Chromium: put it on PATH, or run `playwright install chromium`")
        with playwright.chromium.launch(executable_path=path) as launched:
            yield launched


@contextmanager
def serving(api):
    with create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = uvicorn.Server(uvicorn.Config(api, log_config=None, ws="none"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            wait_until(lambda: server.started)
            yield url
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve():
    """Put an application behind uvicorn in this process, so that the test keeps its clock."""
    with ExitStack() as servers:
        yield lambda api: servers.enter_context(serving(api))


@pytest.fixture
def visit(browser, serve):
    """Open a page. `refusals` are the failed requests that the test brings about, which Chromium logs."""
    faults = []

    def open_page(url, path="/", *, refusals=(), width=1280):
        def on_console(message):
            if message.type == "error" and not any(refusal in message.text for refusal in refusals):
                faults.append(message.text)

        def on_request(request):
            if not request.url.startswith((f"{url}/", f"blob:{url}/", "data:")):
                faults.append(f"asked another host: {request.url}")

        # The browser's own zone must not show anywhere.
        context = browser.new_context(viewport={"width": width, "height": 900}, timezone_id="Asia/Tokyo")
        page = pages.enter_context(context).new_page()
        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(url + path)
        return page

    with ExitStack() as pages:
        yield open_page
    assert faults == []
