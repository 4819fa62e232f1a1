"""`windbid.forecast`: scoring the production forecast that a farm would learn from the weather."""

import os
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from windbid.backtesting.arguments import checked, span_edge, table_source
from windbid.backtesting.engine.options import MAX_CAPACITY_MW
from windbid.backtesting.report.text import TextTable, number
from windbid.errors import InvalidInputError
from windbid.files import ReadOptions
from windbid.files.frames import Frame, FrameLibrary, as_frame, library_of
from windbid.files.weather import read_weather_table
from windbid.forecasting.weather.model import ForecastModel, fit, generic_model
from windbid.forecasting.weather.power_curve import PERCENTILES
from windbid.forecasting.weather.wind import features
from windbid.market.arrays import Floats, Ints
from windbid.market.periods import epoch_s, from_epoch_s, iso
from windbid.market.plausible_bounds import MIN_CAPACITY_MW
from windbid.market.weather import HOUR_S
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT

BANDS_PCT = (50, 80, 90, 98)
Capacity = Annotated[float, Field(ge=MIN_CAPACITY_MW, le=MAX_CAPACITY_MW)]


class Month(NamedTuple):
    """The hours of a month that have weather, and the model that the earlier months gave."""

    name: str
    model: ForecastModel
    starts_s: Ints
    x: Floats
    production_pct: Floats


class _Hours(NamedTuple):
    production_pct: Floats
    expected_pct: Floats
    percentiles_pct: Floats

    @classmethod
    def of(cls, month: Month, model: ForecastModel) -> "_Hours":
        expected_pct = model.expected_pct(month.x)
        return cls(month.production_pct, expected_pct, model.percentiles_pct(expected_pct))

    @classmethod
    def joined(cls, parts: Sequence["_Hours"]) -> "_Hours":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def metered(self) -> "_Hours":
        return _Hours(*(column[~np.isnan(self.production_pct)] for column in self))

    def scores(self) -> dict[str, float]:
        errors_pct, misses_pct = (
            self.expected_pct - self.production_pct,
            self.production_pct[:, None] - self.percentiles_pct,
        )
        return {
            "pinball_pct": float(np.mean(misses_pct * (PERCENTILES / 100 - (misses_pct < 0)))),
            "rmse_pct": float(np.sqrt(np.mean(errors_pct**2))),
            "bias_pct": float(errors_pct.mean()),
        }

    def coverage_pct(self, band_pct: int) -> float:
        """Return the share of outcomes within a central band, its edges included."""
        low, high = (self.percentiles_pct[:, 49 + side * band_pct // 2] for side in (-1, 1))
        return 100 * float(np.mean((low <= self.production_pct) & (self.production_pct <= high)))


class ForecastResult:
    """A forecast's scores, and its hours. Errors are in percent of capacity."""

    def __init__(
        self, months: Sequence[Month], capacity_mw: float, hours_in_span: int, library: FrameLibrary | None
    ) -> None:
        self._months, self._capacity_mw, self._hours_in_span = months, capacity_mw, hours_in_span
        self._library = library
        self._hours = [_Hours.of(month, month.model) for month in months]

    def summary(self) -> dict[str, Any]:
        """Return what `windbid forecast --json` prints."""
        scored = _Hours.joined(self._hours).metered()
        generic = _Hours.joined([_Hours.of(month, generic_model()) for month in self._months]).metered()
        months = [
            {
                "month": month.name,
                "hours": count,
                "learned_hours": month.model.learned_hours,
                **hours.scores(),
            }
            for month, hours in zip(self._months, map(_Hours.metered, self._hours), strict=True)
            if (count := len(hours.production_pct))
        ]
        unlearned = ", ".join(month.name for month in self._months if month.model.trees is None)
        return {
            **scored.scores(),
            "coverage_pct": {str(band): scored.coverage_pct(band) for band in BANDS_PCT},
            "generic_curve": generic.scores(),
            "capacity_mw": self._capacity_mw,
            "score_from": iso(from_epoch_s(self._months[0].starts_s.item(0))),
            "score_until": iso(from_epoch_s(self._months[-1].starts_s.item(-1) + HOUR_S)),
            "hours": len(scored.production_pct),
            "hours_left_out": self._hours_in_span - len(scored.production_pct),
            "months": months,
            "notes": [f"With under a week of history, a generic power curve stood in for {unlearned}."]
            * bool(unlearned),
        }

    def frame(self, library: FrameLibrary | None = None) -> Frame:
        """Return each hour's production, expected production and 99 percentiles, in MWh."""
        return as_frame(self.columns(), library or self._library)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns of `frame` as numpy arrays, for which no frame library is needed."""
        production, expected, percentiles = (
            column * (self._capacity_mw / FULL_PCT) for column in _Hours.joined(self._hours)
        )
        starts_s = np.concatenate([month.starts_s for month in self._months])
        return {
            "time": starts_s.astype("datetime64[s]").astype("datetime64[us]"),
            "production_mwh": production,
            "forecast_mwh": expected,
            **{f"p{each:02}_mwh": percentiles[:, each - 1] for each in PERCENTILES},
        }

    def __repr__(self) -> str:
        return "\n".join(f"{name + ':':<12}{fact}" for name, fact in fact_lines(self.summary()).items())


def fact_lines(summary: dict[str, Any]) -> dict[str, str]:
    generic = summary["generic_curve"]
    return {
        "Scored": f"{summary['hours']:,} hours, {summary['score_from']} to {summary['score_until']}",
        "Left out": f"{summary['hours_left_out']:,} hours without production or wind",
        **{
            label: f"{summary[name]:.2f}% of capacity; a generic power curve has {generic[name]:.2f}%"
            for label, name in (("Pinball", "pinball_pct"), ("RMSE", "rmse_pct"))
        },
        "Coverage": ", ".join(
            f"{held:.1f}% in the {band}% band" for band, held in summary["coverage_pct"].items()
        ),
    }


def month_table(summary: dict[str, Any]) -> TextTable:
    rows = [
        [
            month["month"],
            *(number(month[name], 0) for name in ("hours", "learned_hours")),
            *(number(month[name]) for name in ("pinball_pct", "rmse_pct", "bias_pct")),
        ]
        for month in summary["months"]
    ]
    return TextTable(
        "In percent of capacity", ["Month", "Hours", "Learned from", "Pinball", "RMSE", "Bias"], rows
    )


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
