"""A cycle with the outside services that it reads, the same for `serve` and `tick`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from functools import partial

from app.autonomy.cycle import Hooks, run_cycle
from app.autonomy.pull import Pull
from app.feeds.energinet.client import Energinet
from app.metering.calls import session_of
from app.metering.reading import read_meters
from app.settings import Settings
from app.trading.service import Service


@contextmanager
def cycles(
    service: Service, settings: Settings, hooks: Hooks, *, trial: bool = False
) -> Iterator[Callable[[datetime | None], None]]:
    """Lend the function that runs a cycle, or joins one that began since a given time."""
    with ExitStack() as clients:
        pull = Pull(service, clients.enter_context(closing(Energinet(settings.energinet_url))), trial=trial)
        session = clients.enter_context(closing(session_of(service, settings)))
        meters = partial(read_meters, service, session, trial=trial)
        hooks = hooks._replace(chores=[pull.read_owed, meters, *hooks.chores])
        yield lambda join_since: run_cycle(service, pull, join_since, hooks)
