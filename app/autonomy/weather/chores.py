"""The weather's share of a cycle: a short read before the offers, and the slow work after them."""

import logging
from collections.abc import Callable

from app.autonomy.weather.issuing import issue_due
from app.autonomy.weather.refitting import Refits, within
from app.autonomy.weather.runs import Runs
from app.autonomy.weather.sites import Site, sites
from app.feeds.open_meteo import OpenMeteo
from app.learning.weather.history import SPAN
from app.market.periods import DAY
from app.market.weather import NON_COMMERCIAL
from app.storage import actions, coordination, weather_runs
from app.trading.service import Service

log = logging.getLogger(__name__)

READ_BUDGET_S = 12.0
ISSUE_BUDGET_S = 8.0  # farms beyond it offer from their last forecast, and again once they have the new one
EVERY_RUN_KEPT_FOR = 7 * DAY


class WeatherChores:
    def __init__(self, service: Service, client: OpenMeteo, *, trial: bool = False) -> None:
        self._service = service
        delay = service.config.publication.weather_run_delay
        self._runs = Runs(service.database, service.clock, client, delay, trial=trial)
        self._is_behind = self._has_issued = False
        self._has_told_terms = client.is_subscriber
        self._seen_action_id: int | None = None

    def after(self, pull: Callable[[], None]) -> Callable[[], None]:
        """Return the reads that come before the offers. The weather is read even if the market's pull fails."""

        def read() -> None:
            try:
                pull()
            finally:
                self._before_offers()

        return read

    def meet_newcomers(self) -> None:
        """Between cycles, read the weather for an asset that is new or has moved, before it is offered for."""
        with self._service.database.read() as connection:
            seen_id, self._seen_action_id = self._seen_action_id, actions.last_id(connection)
        if seen_id not in {None, self._seen_action_id}:
            try:
                self._before_offers()
            except Exception:
                log.exception("The weather could not be read; the next cycle tries again")

    def _before_offers(self) -> None:
        found = self._sites()
        if found and not self._has_told_terms:
            self._has_told_terms = True
            log.warning(NON_COMMERCIAL)
        self._is_behind = not self._runs.read_newest({site.place for site in found}, READ_BUDGET_S)
        self._issue(found, within(ISSUE_BUDGET_S))

    def after_offers(self, must_stop: Callable[[], bool]) -> None:
        if not (found := self._sites()):
            return
        if self._is_behind:
            self._runs.read_newest({site.place for site in found}, READ_BUDGET_S)
        if self._is_behind or self._has_issued:
            self._issue(found, must_stop)
        if self._has_issued:
            self._thin_runs()
        Refits(self._service, self._runs, found, must_stop).run()

    def _sites(self) -> list[Site]:
        with self._service.database.read() as connection:
            return sites(connection)

    def _issue(self, found: list[Site], must_stop: Callable[[], bool]) -> None:
        if found:
            self._has_issued |= issue_due(self._service, found, must_stop) > 0

    def _thin_runs(self) -> None:
        """Follow a new forecast only: that shows a fresh run, so the clock is right."""
        self._has_issued, now = False, self._service.clock()
        with self._service.database.write() as connection:
            coordination.lock(connection)
            weather_runs.thin(connection, now - EVERY_RUN_KEPT_FOR, now - SPAN - 3 * DAY)
