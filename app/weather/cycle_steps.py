"""The weather's share of a cycle: a short read before the offers, and the slow work after them."""

import logging
import math
from collections.abc import Callable

from app.assets.fleet import stored_configs, until_next_gate
from app.controls import actions
from app.cycle.runner import GIVE_WAY
from app.ledger.service import Service
from app.weather.forecasts import Site, issue_due, sites
from app.weather.refits import Refits, within
from windbid.forecasting.weather.history import SPAN
from windbid.history import coordination, weather_runs
from windbid.history.weather_fetch import WeatherRunReader
from windbid.market.periods import DAY
from windbid.market.weather import NON_COMMERCIAL
from windbid.sources.open_meteo import OpenMeteo

log = logging.getLogger("app.autonomy.weather.chores")  # its released name

READ_BUDGET_S = 12.0
ISSUE_BUDGET_S = 8.0  # farms beyond it offer from their last forecast, and again once they have the new one
GATE_SHARE = 0.2  # of the time until the next gate, for each of the two
EVERY_RUN_KEPT_FOR = 7 * DAY


class WeatherChores:
    def __init__(self, service: Service, client: OpenMeteo, *, trial: bool = False) -> None:
        self._service, self._trial = service, trial
        delay = service.config.publication.weather_run_delay
        self._runs = WeatherRunReader(service.database, service.clock, client, delay, trial=trial)
        self._is_behind = self._has_issued = False
        self._has_told_terms = client.is_subscriber
        self._seen_action_id: int | None = None

    def after(self, pull: Callable[[], None]) -> Callable[[], None]:
        """Return `pull` followed by the reading of the weather, which happens even if the market's pull fails."""

        def read() -> None:
            try:
                pull()
            finally:
                self._before_offers()

        return read

    def meet_newcomers(self) -> None:
        """Between cycles, read the weather for an asset that is new or has moved, before it is offered for."""
        with self._service.database.read() as connection:
            last_id = actions.last_id(connection)
        try:
            if self._seen_action_id not in {None, last_id} and not self._before_offers():
                return
        except Exception:
            log.exception("The weather could not be read; the next cycle tries again")
        self._seen_action_id = last_id

    def _before_offers(self) -> bool:
        """Read the weather and issue forecasts, as far as the next gate leaves time. Return False if it leaves none."""
        found = self._sites()
        if found and not self._has_told_terms:
            self._has_told_terms = True
            log.warning(NON_COMMERCIAL)
        to_gate_s, self._is_behind = self._to_gate_s() if found else math.inf, True
        if to_gate_s < GIVE_WAY.total_seconds():
            return False
        spare_s = GATE_SHARE * to_gate_s
        is_read = self._runs.read_newest({site.place for site in found}, min(spare_s, READ_BUDGET_S))
        self._is_behind = not is_read or spare_s < READ_BUDGET_S
        self._issue(found, within(min(spare_s, ISSUE_BUDGET_S)))
        return True

    def _to_gate_s(self) -> float:
        if self._trial:  # its clock stands still, so no gate can pass
            return math.inf
        with self._service.database.read() as connection:
            return until_next_gate(stored_configs(connection), self._service.clock()).total_seconds()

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
        """Thin out old weather runs. Call it only after a new forecast: a fresh run shows that the clock is right."""
        self._has_issued, now = False, self._service.clock()
        with self._service.database.write() as connection:
            coordination.lock(connection)
            weather_runs.thin(connection, now - EVERY_RUN_KEPT_FOR, now - SPAN - 3 * DAY)
