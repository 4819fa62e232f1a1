"""The commands that run the service: `serve`, `tick` and `demo`."""

import logging
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import wraps
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import time_option
from windbid.clock import SetClock, wall_clock
from windbid.errors import ConflictError, InvalidInputError, UnavailableError

if TYPE_CHECKING:
    from app.server.demo import Demo

log = logging.getLogger(__name__)

BUSY_WAIT_S = 600
LOOPBACK = "127.0.0.1"
EACH_SECOND = timedelta(minutes=5)


def register(cli: typer.Typer) -> None:
    cli.command()(serve)
    cli.command()(_waiting_out_locks(tick))
    cli.command()(demo)


def _waiting_out_locks(command: Callable[..., None]) -> Callable[..., None]:
    """Retry a command while another process locks the database. The command must be safe to repeat."""

    @wraps(command)
    def waiting(**options: object) -> None:
        from windbid.history.database import is_locked_out

        give_up = time.monotonic() + BUSY_WAIT_S
        while True:
            try:
                return command(**options)
            except UnavailableError as error:
                if not is_locked_out(error) or time.monotonic() > give_up:
                    raise
                log.warning("The database is busy; trying again")

    return waiting


def serve(
    host: Annotated[str, typer.Option(help="Any address but loopback needs WINDBID_API_KEY.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[
        int, typer.Option(min=1, help="Processes; they share the work through the database.")
    ] = 1,
) -> None:
    """Migrate the database, then run the API and the scheduler."""
    import uvicorn

    from app.api.access import is_loopback
    from app.logs import start_logging
    from app.server import startup
    from app.settings import read_settings

    settings = read_settings()
    if settings.api_key is None and not is_loopback(host):
        raise InvalidInputError(f"--host {host} is open to other machines, so WINDBID_API_KEY must be set")
    startup.check_outside_addresses(settings)
    start_logging(settings.log_format)
    with startup.open_service(settings) as service:
        startup.announce_webhook(service, settings)
        startup.announce_exchange(service, settings)
        startup.declare_assets(service, settings)
    uvicorn.run(
        "app.api.worker:create_worker",
        factory=True,
        host=host,
        port=port,
        workers=workers,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
    )


def tick(
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Set the clock, for trials in a scratch database.")
    ] = None,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="Undo what cycles booked under a clock that ran ahead.")
    ] = False,
) -> None:
    """Run one cycle, send what is due to the webhooks and the exchange, and exit."""
    from app.cycle import clock_jumps
    from app.cycle.runner import CycleHooks
    from app.logs import start_logging
    from app.server import startup
    from app.server.scheduler import cycles, send_and_watch, send_offers
    from app.settings import read_settings
    from windbid.history import coordination
    from windbid.market.periods import iso

    settings, moment = read_settings(), None if at is None else time_option("--at", at)
    if moment is not None and moment > wall_clock():
        raise InvalidInputError(f"--at {iso(moment)} is in the future")
    startup.check_outside_addresses(settings)
    start_logging(settings.log_format)
    clock = wall_clock if moment is None else SetClock(moment)
    with startup.open_service(settings, clock) as service:
        with service.database.read() as connection:
            state = coordination.read(connection)
        last_cycle_at = state.cycle_started_at
        if trust_clock and clock_jumps.has_gone_back(state, clock()):
            clock_jumps.set_back(service)
        elif moment is not None and last_cycle_at is not None and moment < last_cycle_at:
            raise ConflictError(
                f"--at {iso(moment)} is before this database's last cycle, at {iso(last_cycle_at)}"
            )
        if settings.webhook_url is not None:  # without one, a running service may still send its offers
            startup.announce_webhook(service, settings)
        if settings.nordpool_login is not None:
            startup.announce_exchange(service, settings)
        startup.declare_assets(service, settings)
        hooks = CycleHooks(on_offers=lambda: send_offers(service, settings))
        with cycles(service, settings, hooks, trial=moment is not None) as cycle:
            cycle(None)
        send_and_watch(service, settings)


def demo(port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000) -> None:
    """Show the dashboard on a simulated market, with a fast clock. Needs no network, and keeps nothing."""
    # However it is told to stop, it unwinds as for Ctrl+C, which removes the scratch database.
    for name in {"SIGTERM", "SIGHUP"} & signal.Signals.__members__.keys():
        signal.signal(signal.Signals[name], signal.default_int_handler)
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        typer.echo("Windbid's demo runs on a simulated market. Every figure in it is made up.")
        from app.server.demo import open_demo

        with open_demo(wall_clock()) as running:
            _trade_demo_history(running)
            _serve_demo(running, listener)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise ConflictError(f"Port {port} cannot be used ({cause}); choose another with --port") from None


def _trade_demo_history(running: "Demo") -> None:
    from rich.progress import Progress

    from app.server.demo import HISTORY

    with Progress() as progress:
        task = progress.add_task(f"Trading {HISTORY.days} simulated days", total=1)
        running.trade_history(lambda share: progress.update(task, completed=share))


def _serve_demo(running: "Demo", listener: socket.socket) -> None:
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
