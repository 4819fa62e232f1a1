"""The paper's table of forecast errors, for the farm and each neighbour."""

from dataclasses import dataclass

import numpy as np

from windbid.backtesting.engine.history import History, WindSeries
from windbid.signals.gate_views import latest_rows
from windbid.signals.known_series import FULL_PCT


@dataclass(frozen=True)
class ForecastErrors:
    """Root mean square errors over the same scored periods. Persistence repeats the newest known reading."""

    raw_mwh: float | None = None
    persistence_mwh: float | None = None
    enhanced_mwh: float | None = None


def forecast_errors(history: History) -> dict[str, ForecastErrors]:
    return {name: _errors(history, wind) for name, wind in history.wind.items()}


def _errors(history: History, wind: WindSeries) -> ForecastErrors:
    measured, rows = ~np.isnan(wind.production_pct), history.scored_rows
    newest = latest_rows(measured, history.timeline.production_end)
    rows = rows[measured[rows] & (newest[rows] >= 0)]
    if len(rows) == 0:
        return ForecastErrors()
    forecasts_pct = np.array([wind.raw_forecast_pct, wind.production_pct[newest], wind.forecast_pct])
    rmse_pct = np.sqrt(np.mean((forecasts_pct[:, rows] - wind.production_pct[rows]) ** 2, axis=1))
    raw, persistence, enhanced = (rmse_pct / FULL_PCT * history.capacity_mwh).tolist()
    return ForecastErrors(raw, persistence, None if history.options.fit_until is None else enhanced)
