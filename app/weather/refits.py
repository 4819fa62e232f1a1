"""Fetching the past runs that a farm's readings call for, and fitting its model again when that is worth it."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime

from app.assets import asset_rows
from app.cycle import warm_up
from app.cycle.runner import batches
from app.ledger import edges as ledger_edges
from app.ledger.service import Service
from app.offer_inputs.weather_history import PAPER_SPAN, weather_history
from app.weather import forecast_models
from app.weather.forecast_models import Fit
from app.weather.forecasts import Site, cause_of, issue_for
from windbid.forecasting.weather.history import GROWTH, SPAN, refit_after
from windbid.forecasting.weather.model import MIN_HOURS, ForecastModel
from windbid.history import weather_runs
from windbid.history.weather_fetch import RUN_SPAN, WeatherRunReader, past_end
from windbid.market.periods import DAY, HOUR, epoch_s, from_epoch_s
from windbid.market.weather import Place
from windbid.sources.open_meteo import PLACES_IN_A_CALL

log = logging.getLogger("app.autonomy.weather.refitting")  # its released name

# Between cycles, the same thread takes up new and failed assets. What is left waits for the next cycle.
READ_BUDGET_S = 150.0
BUDGET_S = 300.0

Span = tuple[int, int] | tuple[None, None]  # of an asset's uploaded readings


class Refits:
    """One round of fitting forecast models, after a cycle's offers and outside any lock. `must_stop` ends it."""

    def __init__(
        self, service: Service, runs: WeatherRunReader, sites: Sequence[Site], must_stop: Callable[[], bool]
    ) -> None:
        self._service, self._runs = service, runs
        self._must_stop = within(BUDGET_S, must_stop)
        self._must_stop_reading = within(READ_BUDGET_S, must_stop)
        self._sites = {site.asset: site for site in sites}
        self._live_places = len({site.place for site in sites})
        self._spans: dict[str, Span] = defaultdict(lambda: (None, None))
        self._past_end = past_end(service.clock(), service.config.publication.weather_run_delay)
        with service.database.read() as connection:
            self._fits = forecast_models.fits(connection)
            self._places_with_gaps = weather_runs.places_with_due_gaps(
                connection, self._past_end, service.clock()
            )
            for ids in batches(list(self._sites)):
                self._spans |= ledger_edges.reading_spans_s(connection, ids)

    def run(self) -> None:
        """Refit the farms' models, the least trained first, and many at a time, so that they share weather calls."""
        now, fits = self._service.clock(), self._fits
        stale = {asset for asset in self._sites if self._is_stale(asset, now)}
        waiting = [
            asset
            for asset, site in self._sites.items()
            if asset in stale or fits[asset].lacks_runs or site.place.key in self._places_with_gaps
        ]
        waiting.sort(key=lambda asset: fits[asset].learned_hours if asset in fits else 0)
        while waiting and not self._must_stop():
            if self._must_stop_reading() or not self._runs.may_read_past(self._live_places):
                waiting = [asset for asset in waiting if asset in stale]
            group, waiting = waiting[:PLACES_IN_A_CALL], waiting[PLACES_IN_A_CALL:]
            self._fetch_and_refit([self._sites[asset] for asset in group], stale)

    def _is_stale(self, asset: str, now: datetime) -> bool:
        fit, site = self._fits.get(asset), self._sites[asset]
        if fit is None or (fit.place, fit.capacity_mw) != (site.place.key, site.capacity_mw):
            return True
        serves_for = refit_after(fit.learned_hours) if fit.error is None else DAY
        before_s, after_s = _length_s(fit.first_reading_s, fit.last_reading_s), _length_s(*self._spans[asset])
        has_grown = after_s > (1 + GROWTH) * before_s and after_s >= (MIN_HOURS * HOUR).total_seconds()
        return has_grown or not fit.tried_at <= now < fit.tried_at + serves_for

    def _fetch_and_refit(self, group: Sequence[Site], stale: set[str]) -> None:
        places = {site.place.key for site in group}
        before_s = self._gapless_starts_s(places)
        with self._service.database.read() as connection:
            asked_s = weather_runs.starts_s(connection, places)
            due_s = weather_runs.past_gaps_s(connection, places, self._past_end, self._service.clock())
        wanted: dict[datetime, dict[Place, None]] = defaultdict(dict)
        for site in group:
            unasked_s = set(map(epoch_s, self._training_runs(site))) - asked_s[site.place.key]
            for start_s in unasked_s | due_s[site.place.key]:
                wanted[from_epoch_s(start_s)][site.place] = None
        lists = {start: list(each) for start, each in wanted.items()}
        is_whole = self._runs.read_past(lists, self._live_places, self._must_stop_reading)
        held_s = self._gapless_starts_s(places)
        for site in group:
            if held_s[site.place.key] != before_s[site.place.key]:
                self._warm_up_again(site, before_s[site.place.key], held_s[site.place.key])
        for site in group:
            if self._must_stop():
                return
            runs, last = len(held_s[site.place.key]), self._fits.get(site.asset)
            lacks_runs = not is_whole and any(site.place in each for each in wanted.values())
            if last is None or site.asset in stale:
                is_due = True
            elif last.lacks_runs:
                is_due = not lacks_runs or runs > (1 + GROWTH) * last.runs
            else:  # only its gaps were asked for
                is_due = runs > len(before_s[site.place.key])
            if is_due:
                self._refit(site, runs, lacks_runs=lacks_runs)

    def _gapless_starts_s(self, places: set[str]) -> dict[str, set[int]]:
        with self._service.database.read() as connection:
            starts_s = weather_runs.starts_s(connection, places)
            gaps_s = weather_runs.past_gaps_s(connection, places, self._past_end)
        return {place: starts_s[place] - gaps_s[place] for place in places}

    def _refit(self, site: Site, runs: int, *, lacks_runs: bool) -> None:
        now, last = self._service.clock(), self._fits.get(site.asset)
        first_s, last_s = self._spans[site.asset]
        fit = Fit(site.asset, site.place.key, site.capacity_mw, now, first_s, last_s, runs, lacks_runs)
        if last is not None and last.place == fit.place:
            fit = fit._replace(fitted_at=last.fitted_at, learned_hours=last.learned_hours)
        text = None
        try:
            model = self._fitted(site, now)
        except Exception as error:
            log.exception("The forecast's fit failed; its last model stays", extra={"asset": site.asset})
            fit = fit._replace(error=cause_of(error))
        else:
            if model.trees is not None:
                fit, text = fit._replace(fitted_at=now, learned_hours=model.learned_hours), model.dump()
        with self._service.desk() as work:
            work.lock([site.asset])
            if work.books:
                forecast_models.save(work.connection, fit, text)
            newest_s = weather_runs.newest_starts_s(work.connection, now - RUN_SPAN, work.now, site.place.key)
        if text is not None and newest_s:
            issue_for(self._service, [site], newest_s)

    def _training_runs(self, site: Site) -> list[datetime]:
        """Return the starts of the weather runs that cover the farm's readings, uploaded or settled."""
        now = self._service.clock()
        edges = [from_epoch_s(edge_s) for edge_s in self._spans[site.asset] if edge_s is not None]
        if site.on_paper:
            edges = [now - PAPER_SPAN, now]
        else:
            with self._service.database.read() as connection:
                if (first := ledger_edges.first_metered(connection, site.asset)) is not None:
                    edges += [first, now]
        return self._runs.past_starts(max(min(edges), now - SPAN), max(edges)) if edges else []

    def _fitted(self, site: Site, now: datetime) -> ForecastModel:
        with self._service.database.read() as connection:
            asset, market = asset_rows.get(connection, site.asset), self._service.market(connection, now)
            history = weather_history(connection, market, asset, site.place, now)
        return history.fit(epoch_s(now))

    def _warm_up_again(self, site: Site, before_s: set[int], held_s: set[int]) -> None:
        """Warm the asset's strategies up again for each further week of weather from before it began to bid."""
        with self._service.desk() as work:
            work.lock([site.asset])
            for ledger in work.books.values():
                first, end = warm_up.span_before_bidding(ledger, work.now)
                weeks = [
                    sum(epoch_s(first) <= s < epoch_s(end) for s in each) // 7 for each in (before_s, held_s)
                ]
                if ledger.bids and weeks[1] > weeks[0]:
                    warm_up.call_for_another(ledger, work.now)


def within(budget_s: float, must_stop: Callable[[], bool] = lambda: False) -> Callable[[], bool]:
    """Return a function that tells when to stop, which is at the latest after `budget_s` seconds."""
    give_up = time.monotonic() + budget_s
    return lambda: must_stop() or time.monotonic() > give_up


def _length_s(first_s: int | None, last_s: int | None) -> int:
    return 0 if first_s is None or last_s is None else last_s - first_s
