"""Enhancing forecasts as the service does: a farm's with each reading, and an area's once a day."""

import math
from collections import deque

import numpy as np

from windbid.backtesting.engine.timeline import PUBLICATION, Timeline
from windbid.forecasting.enhancement import (
    ENHANCEMENT_SPAN,
    Enhancer,
    FarmEnhancement,
    enhancement_inputs,
    has_fresh_reading,
)
from windbid.forecasting.held_back import held_back
from windbid.market.arrays import Floats
from windbid.market.periods import DAY, MINUTE, epoch_s, from_epoch_s
from windbid.market.table import Table
from windbid.signals.known_series import SeriesSlice

AREA_DELAY = PUBLICATION.production_delay_minutes * MINUTE


class FarmRefit:
    """A farm's enhancement over a table. It learns each settled row from what the row's last gate saw."""

    def __init__(self, table: Table, timeline: Timeline, raw_pct: Floats, production_pct: Floats) -> None:
        self._table, self._production_pct = table, production_pct
        is_settled = ~np.isnan(wind_pct(table, raw_pct, production_pct) + table.surplus + table.shortfall)
        self._lessons = [
            (row, inputs)
            for row in np.flatnonzero(is_settled).tolist()
            if (inputs := self._inputs(row, raw_pct, timeline))
        ]

    def forecasts_pct(self, raw_pct: Floats, timeline: Timeline) -> Floats:
        """Return each row's forecast at its gate in `timeline`, after the lessons that were out by then."""
        enhancement, source = FarmEnhancement(self._table.period_minutes, {}), self._table.forecast_source
        forecast_pct, waiting = raw_pct.copy(), deque(self._lessons)
        for row in timeline.outcome_end.argsort(kind="stable").tolist():
            while waiting and waiting[0][0] < timeline.outcome_end.item(row):
                settled_row, seen = waiting.popleft()
                enhancement.learn(source, seen, self._production_pct.item(settled_row))
            if inputs := self._inputs(row, raw_pct, timeline):
                forecast_pct[row] = enhancement.forecast_pct(source, inputs)
        return forecast_pct

    def _inputs(self, row: int, raw_pct: Floats, timeline: Timeline) -> dict[str, float]:
        """Return what the enhancement reads, or nothing where the forecast is used as it is."""
        table, first, base_pct = self._table, timeline.first.item(row), raw_pct.item(row)
        if math.isnan(base_pct):
            return {}
        readings_pct = SeriesSlice(
            self._production_pct[first : timeline.production_end.item(row)], first - row
        )
        inputs = enhancement_inputs(base_pct, readings_pct, table.period_minutes)
        if table.forecast_source != "weather":
            return inputs
        return (
            inputs
            if timeline.gate_s.item(row) > table.weather_learned_s and has_fresh_reading(inputs)
            else {}
        )


def wind_pct(table: Table, raw_pct: Floats, production_pct: Floats) -> Floats:
    """Return the readings to fit a forecast from the weather to: no stop at a negative price, once those show."""
    kept_pct, price = production_pct.copy(), table.forward_price
    if table.forecast_source == "weather":
        negative = np.flatnonzero(price < 0)
        for rows in np.split(negative, np.flatnonzero(np.diff(negative) > 1) + 1) if len(negative) else ():
            before = slice(rows[0])
            if held_back(production_pct[before], raw_pct[before], price[before], table.period_minutes):
                kept_pct[rows] = np.nan
    return kept_pct


def refitted_daily_pct(table: Table, timeline: Timeline, raw_pct: Floats, production_pct: Floats) -> Floats:
    """Enhance an area's forecast, by a fit on the span that was known at the midnight UTC before each gate."""
    day_s, forecast_pct = int(DAY.total_seconds()), raw_pct.copy()
    midnights_s = (timeline.gate_s - 1) // day_s * day_s
    for midnight in map(from_epoch_s, np.unique(midnights_s).tolist()):
        last_known = midnight - AREA_DELAY - table.period_minutes * MINUTE
        span = slice(table.rows_before(midnight - ENHANCEMENT_SPAN), table.rows_before(last_known))
        rows = np.flatnonzero(midnights_s == epoch_s(midnight))
        first = timeline.first[rows].min()
        near = slice(first, rows[-1] + 1)
        bounds = (np.maximum(each[near] - first, 0) for each in (timeline.first, timeline.production_end))
        enhancer = Enhancer(raw_pct[span], production_pct[span])
        forecast_pct[rows] = enhancer.forecasts_pct(raw_pct[near], production_pct[near], *bounds)[
            rows - first
        ]
    return forecast_pct
