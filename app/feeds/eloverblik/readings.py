"""Turning Eloverblik's time series into energy for each quarter of an hour, and summing a farm's points."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from app.feeds.eloverblik.faults import NO_DATA, PointFault
from app.market.arrays import Floats
from app.market.periods import danish_time, epoch_s

QUARTER_S = 900
QUARTERS_IN = {"PT15M": 1, "PT1H": 4, "PT60M": 4}
CONSUMPTION = {"A04", "A64"}
USABLE_QUALITIES = {"A01", "A03", "A04"}  # adjusted, estimated, measured; not missing, nor an incomplete sum
KWH_PER_MWH = 1000
MWH_DECIMALS = 9


class Days(NamedTuple):
    """Danish days, without `end`."""

    first: date
    end: date

    @property
    def span_s(self) -> range:
        """Return the start of each quarter."""
        return range(epoch_s(danish_time(self.first)), epoch_s(danish_time(self.end)), QUARTER_S)


class Readings(NamedTuple):
    """One point's energy in each quarter of some days, NaN where it has none. An hour's is spread evenly."""

    quarters_kwh: Floats
    is_hourly: bool = False

    @classmethod
    def none(cls, days: Days) -> "Readings":
        return cls(np.full(len(days.span_s), np.nan))

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        return cls(
            np.concatenate([part.quarters_kwh for part in parts]), any(part.is_hourly for part in parts)
        )


Answer = Readings | PointFault


def summed_mwh(points: Sequence[Readings], period_minutes: int) -> Floats:
    """Return the energy of each period, or NaN unless every point has all of it.

    >>> summed_mwh([Readings(np.array([100, 200, 300, np.nan])), Readings(np.full(4, 50.0))], 30).tolist()
    [0.4, nan]
    """
    quarters_kwh: Floats = np.sum([point.quarters_kwh for point in points], axis=0)
    if period_minutes < 15:
        periods_kwh = np.repeat(quarters_kwh * (period_minutes / 15), 15 // period_minutes)
    else:
        periods_kwh = quarters_kwh.reshape(-1, period_minutes // 15).sum(axis=1)
    return np.round(periods_kwh / KWH_PER_MWH, MWH_DECIMALS)


def answer_of(items: Sequence[dict[str, Any]], days: Days) -> Answer:
    """Merge all items for one point. It comes once for each span of access, and some of those may fail."""
    documents = [
        item.get("MyEnergyData_MarketDocument") or {} for item in items if item.get("success") is True
    ]
    if not documents:
        codes = [error_code_of(item) for item in items]
        faults = [code for code in codes or [None] if code != NO_DATA]
        return PointFault.of(faults[0]) if faults else Readings.none(days)
    try:
        return _readings([series for each in documents for series in each.get("TimeSeries") or ()], days)
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        return PointFault.of(None)


def error_code_of(item: dict[str, Any]) -> int | None:
    code = str(item.get("errorCode"))
    return int(code) if len(code) == 5 and code.isdecimal() else None


def _readings(all_series: Sequence[dict[str, Any]], days: Days) -> Answer:
    filled = [series for series in all_series if series.get("Period")]
    produced = [series for series in filled if series.get("businessType") not in CONSUMPTION]
    if filled and not produced:
        return PointFault("measures consumption. Use the farm's production point, of type E18")
    if any(str(series.get("measurement_Unit.name")).upper() != "KWH" for series in produced):
        return PointFault("does not measure in kWh. Use the farm's production point, of type E18")
    periods = [period for series in produced for period in series["Period"]]
    usable = [period for period in periods if period.get("resolution") in QUARTERS_IN]
    if periods and not usable:
        return PointFault("has neither hourly nor quarter-hourly readings. Ask the grid company for them")
    span_s, is_hourly = days.span_s, False
    quarters_kwh = [math.nan] * len(span_s)
    # Where both exist, quarters overwrite hours.
    for period in sorted(usable, key=lambda each: -QUARTERS_IN[each["resolution"]]):
        quarters = QUARTERS_IN[period["resolution"]]
        for start_s, energy_kwh in _values(period, quarters * QUARTER_S):
            if start_s in span_s:
                first, is_hourly = span_s.index(start_s), is_hourly or quarters > 1
                quarters_kwh[first : first + quarters] = [energy_kwh / quarters] * quarters
    return Readings(np.array(quarters_kwh), is_hourly)


def _values(period: dict[str, Any], step_s: int) -> Iterator[tuple[int, float]]:
    """Yield the start and the energy of each sound value. Positions count elapsed time, so clock changes fit."""
    first_s, end_s = (_utc_s(period["timeInterval"][edge]) for edge in ("start", "end"))
    if first_s % step_s:
        raise ValueError
    for point in period.get("Point") or ():
        try:
            start_s = first_s + (int(point["position"]) - 1) * step_s
            energy_kwh = float(point["out_Quantity.quantity"])
            is_usable = point["out_Quantity.quality"] in USABLE_QUALITIES
        except (LookupError, TypeError, ValueError):
            continue
        if is_usable and first_s <= start_s < end_s and math.isfinite(energy_kwh):
            yield start_s, energy_kwh


def _utc_s(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return epoch_s(moment if moment.tzinfo else datetime.fromisoformat(f"{text}Z"))
