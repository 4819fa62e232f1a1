"""A backtest's forecast, made from past weather runs and the farm's own earlier readings."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from windbid.backtesting.engine.markets import gate_times_s, gates_of
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.timeline import Calendar, gate_lead_minutes
from windbid.errors import InvalidInputError, UnavailableError
from windbid.forecasting.weather.forecasts import Forecasts
from windbid.forecasting.weather.history import WeatherHistory
from windbid.history import weather_runs
from windbid.history.store import HistoryStore, open_history
from windbid.history.weather_fetch import WeatherRunReader
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, HOUR, MINUTE, DayAheadGate, Gate, RollingGate, epoch_s, iso
from windbid.market.series import Series, Window
from windbid.market.table import IssuedForecasts, Table
from windbid.market.weather import CREDIT, HOUR_S, NON_COMMERCIAL, Place, WeatherRun
from windbid.market.wind_gaps import has_gap, past_gaps_warning
from windbid.progress import Progress, silent
from windbid.settings import HistorySettings, read_environment
from windbid.signals.known_series import FULL_PCT, LOOKAHEAD_MINUTES
from windbid.sources.open_meteo import FIRST_RUN, OpenMeteo, RateLimitedError, WeatherError
from windbid.sources.rate_limits import MustWaitError

METER_DELAY = 2 * DAY  # a day's readings are out by the morning after next
PAUSE_S, MOST_PAUSES = 10.0, 12


class ForecastTable(NamedTuple):
    table: Table
    notes: list[str]


def with_weather_forecast(
    table: Table, options: BacktestOptions, place: Place, progress: Progress = silent
) -> ForecastTable:
    """Replace the table's forecast. The runs are kept in the settings' database, so each is fetched once."""
    settings = read_environment(HistorySettings)
    with open_history(settings) as store, closing(OpenMeteo.of(settings)) as client:
        runs = fetch_runs(store, client, place, table.first_start, table.start_of(len(table)), progress)
    forecasted = forecast_from_runs(table, options, runs)
    if not client.is_subscriber:
        forecasted.notes.append(NON_COMMERCIAL)
    return forecasted


def fetch_runs(
    service: HistoryStore,
    client: OpenMeteo,
    place: Place,
    first: datetime,
    end: datetime,
    progress: Progress = silent,
    sleep: Callable[[float], None] = time.sleep,
) -> list[WeatherRun]:
    """Return the runs for [first, end), and fetch those not stored whole. A minute's limit is waited out."""
    reader = WeatherRunReader(
        service.database, service.clock, client, service.config.publication.weather_run_delay
    )
    with service.database.read() as connection:
        held_s = weather_runs.starts_s(connection, [place.key])[place.key]
        held_s -= weather_runs.past_gaps_s(connection, [place.key], end)[place.key]
    missing = [start for start in reader.past_starts(first, end) if epoch_s(start) not in held_s]
    for start in progress(missing, "Weather"):
        for pauses in range(MOST_PAUSES + 1):
            try:
                reader.read_named([place], start)
                break
            except (WeatherError, MustWaitError) as failure:
                is_brief = isinstance(failure, RateLimitedError | MustWaitError) and failure.span == MINUTE
                if not is_brief or pauses == MOST_PAUSES:
                    raise UnavailableError(
                        f"Open-Meteo's run of {iso(start)} could not be read: {failure.message}. "
                        "What was read is kept, so the same command goes on from there."
                    ) from None
                sleep(PAUSE_S)
    with service.database.read() as connection:
        return weather_runs.between(connection, place.key, first - 3 * DAY, end)


def forecast_from_runs(table: Table, options: BacktestOptions, runs: list[WeatherRun]) -> ForecastTable:
    """Forecast each period from the runs and readings that were out at its gate."""
    minutes, end = table.period_minutes, table.start_of(len(table))
    mwh_per_pct, gate = options.capacity_mw * minutes / 60 / FULL_PCT, _gate(table, options)
    periods, hours = (Window.between(table.first_start, end, each, end) for each in (minutes, 60))
    readings = np.column_stack([periods.starts_s, table.production_mwh / mwh_per_pct, np.zeros(len(table))])
    production_pct = Series.on_grid(readings, minutes).means(hours)
    history = WeatherHistory(runs, hours.first_s, production_pct, gate, _lowest_prices(table, periods, hours))
    delay = METER_DELAY if options.meter_delay_hours is None else options.meter_delay_hours * HOUR
    issued = list(history.hindcast(0, delay))
    forecasts = Forecasts(issued)
    learned_s = min((each.known_at_s for each in issued if each.is_learned), default=np.inf)
    bands = [
        forecasts.at(start_s, minutes, epoch_s(gate.closes(table.start_of(row))) - 1)
        for row, start_s in enumerate(periods.starts_s.tolist())
    ]
    gaps_s = [run.start_s for run in runs if has_gap(run.wind)]
    gaps = f"{past_gaps_warning(gaps_s)} The same command asks again." if gaps_s else None
    if gaps is not None and not any(bands):
        raise UnavailableError(gaps)
    if not any(bands):
        raise InvalidInputError(
            f"Open-Meteo has no run for {iso(table.first_start)} to {iso(end)}; its runs begin on {FIRST_RUN:%Y-%m-%d}"
        )
    forecast_mwh = np.array([np.nan if band is None else band.expected_pct * mwh_per_pct for band in bands])
    notes = [
        f"The forecast is learned from earlier readings and weather. {CREDIT.text} ({CREDIT.url}). {CREDIT.note}"
    ]
    if generic := sum(band is not None and not band.issue.is_learned for band in bands):
        notes.append(f"A generic power curve stands in for {generic:,} periods with under a week of history.")
    if lacking := bands.count(None):
        notes.append(f"{lacking:,} periods have no weather run, and so no forecast.")
    if gaps is not None:
        notes.append(gaps)
    issues = _at_each_gate(table, options, forecasts, mwh_per_pct) if options.markets else None
    return ForecastTable(
        replace(table, forecast_mwh=forecast_mwh, issues=issues, weather_learned_s=learned_s), notes
    )


def _at_each_gate(
    table: Table, options: BacktestOptions, forecasts: Forecasts, mwh_per_pct: float
) -> IssuedForecasts:
    """Return the forecast from each market's own run. The day-ahead auction's is what the others are compared with."""
    gates = gates_of(table, replace(options, markets=("day_ahead", *(options.markets or ()))))
    found = {
        (band.issue.known_at_s, row): band.expected_pct * mwh_per_pct
        for gates_s in gate_times_s(table, Calendar(table), gates).tolist()
        for row, gate_s in enumerate(gates_s)
        if not math.isnan(gate_s)
        and (band := forecasts.at(epoch_s(table.start_of(row)), table.period_minutes, int(gate_s) - 1))
    }
    issued_s, rows = np.array(keys := sorted(found), dtype=np.int64).reshape(-1, 2).T
    return IssuedForecasts(rows, issued_s.astype(float), np.array([found[key] for key in keys]))


def _lowest_prices(table: Table, periods: Window, hours: Window) -> Floats:
    lowest = np.full(hours.periods, np.nan)
    np.fmin.at(lowest, (periods.starts_s - hours.first_s) // HOUR_S, table.forward_price)
    return lowest


def _gate(table: Table, options: BacktestOptions) -> Gate:
    """Return the gate for weather forecasts. A rolling one is early, as an offer reads later periods too."""
    if options.markets:
        return gates_of(table, options)
    if options.gate == "day_ahead":
        return DayAheadGate()
    return RollingGate(gate_lead_minutes(table.period_minutes, options.lag) + LOOKAHEAD_MINUTES)
