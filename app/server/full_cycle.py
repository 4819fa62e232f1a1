"""A cycle with the outside services that it reads, the same for `serve` and `tick`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from functools import partial

from app.autonomy.cycle import Hooks, run_cycle
from app.autonomy.pull import Pull
from app.autonomy.weather.chores import WeatherChores
from app.feeds.energinet.client import Energinet
from app.feeds.open_meteo import OpenMeteo
from app.metering.calls import session_of
from app.metering.reading import read_meters
from app.operating.uploading import clear_abandoned_uploads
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
