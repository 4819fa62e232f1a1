"""A cycle with the outside services that it reads, the same for `serve` and `tick`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from functools import partial

from app.cycle.runner import CycleHooks, run_cycle
from app.ledger.service import Service
from app.meters.calls import session_of
from app.meters.cycle_steps import read_meters
from app.settings import Settings
from app.uploads.batches import clear_abandoned_uploads
from app.weather.cycle_steps import WeatherChores
from windbid.history.energinet_pull import Pull
from windbid.sources.energinet.client import Energinet
from windbid.sources.open_meteo import OpenMeteo


@contextmanager
def cycles(
    service: Service, settings: Settings, hooks: CycleHooks, *, trial: bool = False
) -> Iterator[Callable[[datetime | None], None]]:
    """Yield the function that runs a cycle, or joins one that began since a given time."""
    with ExitStack() as clients:
        pull = Pull(service, clients.enter_context(closing(Energinet(settings.energinet_url))), trial=trial)
        session = clients.enter_context(closing(session_of(service, settings)))
        meters = partial(read_meters, service, session, trial=trial)
        weather = WeatherChores(service, clients.enter_context(closing(OpenMeteo.of(settings))), trial=trial)
        hooks = hooks._replace(
            chores=[
                pull.read_owed,
                meters,
                weather.after_offers,
                partial(clear_abandoned_uploads, service),
                *hooks.chores,
            ]
        )

        def cycle(join_since: datetime | None) -> None:
            weather.meet_newcomers()
            run_cycle(service, weather.after(pull), join_since, hooks)

        yield cycle
