"""Real processes: the `windbid` command, its server, and the stand-in for Energinet."""

import atexit
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

WINDBID = str(Path(sys.executable).with_name("windbid"))
IS_LONG = bool(os.environ.get("WINDBID_TEST_LONG"))
NOWHERE = "http://127.0.0.1:9"  # loopback, where nothing listens


def environment(database_url, **settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WINDBID_")}
    outside = dict.fromkeys(("energinet_url", "weather_url", "eloverblik_url", "nordpool_url"), NOWHERE)
    settings = {"database_url": database_url} | outside | settings
    return inherited | {f"WINDBID_{name.upper()}": str(value) for name, value in settings.items()}


def windbid(database_url, *arguments, **settings):
    env = environment(database_url, **settings)
    return subprocess.run(
        [WINDBID, *arguments], env=env, capture_output=True, text=True, timeout=120, check=False
    )


@contextmanager
def reserved_port():
    """Keep a port from all who ask for a free one, also before its server has started and after it has died.

    Or else a client may reach another test's server. The socket is bound but does not listen, so on Linux
    a server that names the port can still take it. Other systems allow no such sharing.
    """
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        yield port


_until_exit = ExitStack()
atexit.register(_until_exit.close)


def free_port():
    """Reserve a port for as long as this process lives."""
    return _until_exit.enter_context(reserved_port())


def wait_until(condition, timeout_s=60):
    give_up = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < give_up, "timed out"
        time.sleep(0.05)
    return found


class Server:
    """`windbid serve`, from when it answers until the block ends."""

    def __init__(self, database_url, *arguments, program=WINDBID, **settings):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, timeout=60)
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115 - closed on exit
        self.process = subprocess.Popen(
            [program, "serve", "--port", str(port), *arguments],
            env=environment(database_url, **settings),
            stdout=self._log,
            stderr=self._log,
        )

    def __enter__(self):
        try:
            wait_until(self._answers)
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        self.process.wait(90)
        self._log.close()

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def _answers(self):
        assert self.process.poll() is None, self.log()
        try:
            return self.http.get("/health").is_success
        except httpx.TransportError:
            return False


@contextmanager
def stand_in(shared, *arguments, tool="energinet_standin.py"):
    """Yield a client for the stand-in's controls; its `base_url` is the stand-in's address."""
    command = [sys.executable, str(shared / "tools" / tool), "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            with httpx.Client(base_url=process.stdout.readline().split()[-1]) as controls:
                yield controls
        finally:
            process.kill()
