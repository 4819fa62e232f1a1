"""Turning Eloverblik's time series into energy for each quarter of an hour, and summing a farm's points."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import chain, compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from windbid.market.arrays import Floats
from windbid.market.periods import danish_time, epoch_s
from windbid.sources.eloverblik.faults import NO_DATA, NO_USABLE_RESOLUTION, PointFault

QUARTER_S = 900
QUARTERS_IN = {"PT15M": 1, "PT1H": 4, "PT60M": 4}
CONSUMPTION = {"A04", "A64"}
USABLE_QUALITIES = {"A01", "A03", "A04", "A06"}  # adjusted, estimated, measured, calculated
GAP_QUALITIES = {"A02", "A05"}  # missing, an incomplete sum
KWH_PER_MWH = 1000
MWH_DECIMALS = 9


class Days(NamedTuple):
    """The Danish days from `first` up to, but not including, `end`."""

    first: date
    end: date

    @property
    def span_s(self) -> range:
        """Return the start of each quarter of an hour in these days, in epoch seconds."""
        return range(epoch_s(danish_time(self.first)), epoch_s(danish_time(self.end)), QUARTER_S)


class UnknownQuality(NamedTuple):
    """A quarter whose meter reading was left out, since its quality code is unknown to Windbid."""

    start_s: int
    code: str


class Readings(NamedTuple):
    """A metering point's energy in each quarter of some days, NaN where it has none. An hour's is spread evenly."""

    quarters_kwh: Floats
    is_hourly: bool = False
    unknown_qualities: tuple[UnknownQuality, ...] = ()

    @classmethod
    def none(cls, days: Days) -> "Readings":
        return cls(np.full(len(days.span_s), np.nan))

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        return cls(
            np.concatenate([part.quarters_kwh for part in parts]),
            any(part.is_hourly for part in parts),
            tuple(each for part in parts for each in part.unknown_qualities),
        )


Answer = Readings | PointFault


def summed_mwh(points: Sequence[Readings], period_minutes: int) -> Floats:
    """Sum the metering points' energy in each period. It is NaN unless every point has the whole period.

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
    """Return a metering point's readings or fault. It has an item for each span of access, and some may fail."""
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
        return PointFault(NO_USABLE_RESOLUTION)
    span_s, is_hourly = days.span_s, False
    quarters_kwh = np.full(len(span_s), np.nan)
    unknown: dict[int, str] = {}
    for quarters in (4, 1):  # where both exist, quarters overwrite hours
        own = [period for period in usable if QUARTERS_IN[period["resolution"]] == quarters]
        starts_s, energies_kwh, qualities = _values(own, quarters * QUARTER_S)
        is_sound = (starts_s >= span_s.start) & (starts_s < span_s.stop) & np.isfinite(energies_kwh)
        firsts = np.where(is_sound, (starts_s - span_s.start) / QUARTER_S, 0).astype(int)
        if not USABLE_QUALITIES.issuperset(qualities):
            for first, quality in compress(zip(firsts.tolist(), qualities, strict=True), is_sound):
                if quality not in USABLE_QUALITIES and quality not in GAP_QUALITIES:
                    unknown |= dict.fromkeys(range(first, first + quarters), _code_to_show(quality))
            is_sound &= [quality in USABLE_QUALITIES for quality in qualities]
        is_hourly = is_hourly or (quarters > 1 and bool(is_sound.any()))
        for quarter in range(quarters):
            quarters_kwh[firsts[is_sound] + quarter] = energies_kwh[is_sound] / quarters
    left_out = (
        UnknownQuality(span_s[at], code) for at, code in unknown.items() if math.isnan(quarters_kwh[at])
    )
    return Readings(quarters_kwh, is_hourly, tuple(sorted(left_out)))


def _code_to_show(quality: str) -> str:
    """Return a reading's quality if it looks like a code. Eloverblik's other words may hold a person's name."""
    return quality if re.fullmatch(r"[A-Z0-9]{1,4}", str(quality)) else "no code"


def _values(periods: Sequence[dict[str, Any]], step_s: int) -> tuple[Floats, Floats, list[str]]:
    """Return the start, kWh and quality of each value in a time series. A start outside its day is NaN.

    Positions count elapsed time, so clock changes fit.
    """
    edges_s = [[_utc_s(period["timeInterval"][edge]) for edge in ("start", "end")] for period in periods]
    if any(first_s % step_s for first_s, _ in edges_s):
        raise ValueError
    by_period = [period.get("Point") or () for period in periods]
    points = list(chain.from_iterable(by_period))
    first_s, end_s = np.repeat(np.reshape(edges_s, (-1, 2)), list(map(len, by_period)), axis=0).T
    starts_s = first_s + (np.array(_field(points, "position", int), dtype=float) - 1) * step_s
    return (
        np.where((first_s <= starts_s) & (starts_s < end_s), starts_s, np.nan),
        np.array(_field(points, "out_Quantity.quantity", float), dtype=float),
        _field(points, "out_Quantity.quality", str),
    )


def _field(points: Sequence[Any], name: str, kind: type) -> list[Any]:
    """Convert one field of all a time series' values at once. Where it is missing or unreadable, give None."""
    try:
        return list(map(kind, map(itemgetter(name), points)))
    except (LookupError, TypeError, ValueError):
        return [None] if len(points) == 1 else [_field([point], name, kind)[0] for point in points]


def _utc_s(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return epoch_s(moment if moment.tzinfo else datetime.fromisoformat(f"{text}Z"))
