"""`windbid demo`."""

import signal
import socket
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from windbid.errors import ConflictError

if TYPE_CHECKING:
    from app.server.demo import Demo

LOOPBACK = "127.0.0.1"
EACH_SECOND = timedelta(minutes=5)


def register(cli: typer.Typer) -> None:
    cli.command()(demo)


def demo(port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000) -> None:
    """Show the dashboard on a simulated market, with a fast clock. Needs no network, and keeps nothing."""
    # However it is told to stop, it unwinds as for Ctrl+C, which removes the scratch database.
    for name in {"SIGTERM", "SIGHUP"} & signal.Signals.__members__.keys():
        signal.signal(signal.Signals[name], signal.default_int_handler)
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        typer.echo("Windbid's demo runs on a simulated market. Every figure in it is made up.")
        from app.server.demo import open_demo
        from windbid.clock import wall_clock

        with open_demo(wall_clock()) as running:
            _trade_history(running)
            _serve(running, listener)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise ConflictError(f"Port {port} cannot be used ({cause}); choose another with --port") from None


def _trade_history(running: "Demo") -> None:
    from rich.progress import Progress

    from app.server.demo import HISTORY

    with Progress() as progress:
        task = progress.add_task(f"Trading {HISTORY.days} simulated days", total=1)
        running.trade_history(lambda share: progress.update(task, completed=share))


def _serve(running: "Demo", listener: socket.socket) -> None:
    """Serve the demo in a thread, while this one moves the simulated clock and handles signals."""
    import uvicorn

    from app.api.application import create_api

    config = uvicorn.Config(
        create_api(running.service),
        log_level="warning",
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    serving = threading.Thread(target=server.run, args=[[listener]])
    url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
    serving.start()
    try:
        typer.echo(f"Dashboard: {url}")
        typer.echo(
            f"A simulated hour passes every {timedelta(hours=1) // EACH_SECOND} seconds. Ctrl+C stops it."
        )
        while serving.is_alive():
            running.advance(EACH_SECOND)
            time.sleep(1)
    finally:
        server.should_exit = True
        serving.join()
