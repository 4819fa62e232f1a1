"""The one way to score the forecast: `windbid.forecast` is this function, and the command calls it."""

import os
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from windbid.backtesting.arguments import checked, span_edge, table_source
from windbid.backtesting.engine.options import MAX_CAPACITY_MW
from windbid.backtesting.forecast_scores.result import ForecastResult, Month
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions
from windbid.files.frames import Frame, library_of
from windbid.files.weather import read_weather_table
from windbid.forecasting.weather.model import fit
from windbid.forecasting.weather.wind import features
from windbid.market.periods import epoch_s, from_epoch_s, iso
from windbid.market.plausible_bounds import MIN_CAPACITY_MW
from windbid.market.weather import HOUR_S
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT

Capacity = Annotated[float, Field(ge=MIN_CAPACITY_MW, le=MAX_CAPACITY_MW)]


def forecast(
    table: str | os.PathLike[str] | Frame,
    *,
    capacity_mw: float,
    score_from: str | date | None = None,
    progress: Progress = silent,
    **read_options: Any,  # noqa: ANN401 - the fields of ReadOptions, which checks them
) -> ForecastResult:
    """Forecast each month of a table from its weather, with a model learned from the earlier months only.

    `table` is a file's path, or a pandas or Polars frame. Its hourly rows have `time`, `production_mwh`,
    `wind_speed_100m`, `wind_direction_100m` and `wind_speed_10m`, the wind as forecast for the hour's end.
    Scoring starts at `score_from`, or else with the second month. Months are UTC, as is a date without a zone.
    """
    capacity_mw, edge = checked(Capacity, capacity_mw, "capacity_mw"), span_edge("score_from", score_from)
    wind, production_mwh = read_weather_table(
        table_source(table), checked(ReadOptions, read_options), capacity_mw
    )
    first_s, x = features(wind)
    production_pct, starts_s = production_mwh * (FULL_PCT / capacity_mw), first_s + HOUR_S * np.arange(len(x))
    month_of = starts_s.astype("datetime64[s]").astype("datetime64[M]")
    is_wanted = month_of > month_of[0] if edge is None else starts_s >= epoch_s(edge)
    is_forecast = is_wanted & ~np.isnan(x).any(axis=1)
    if np.isnan(production_pct[is_forecast]).all():
        span = "after the first month" if edge is None else f"from {iso(edge)} on"
        raise InvalidInputError(
            f"Nothing to score: no hour {span} has both production and wind. "
            f"The table ends with {iso(from_epoch_s(starts_s.item(-1)))}."
        )
    months = []
    for month in progress(list(np.unique(month_of[is_forecast])), "Months"):
        earlier, rows = month_of < month, is_forecast & (month_of == month)
        model = fit(x[earlier], production_pct[earlier])
        months.append(Month(str(month), model, starts_s[rows], x[rows], production_pct[rows]))
    return ForecastResult(months, capacity_mw, int(is_wanted.sum()), library_of(table))
