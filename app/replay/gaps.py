"""Telling, before a replay, what its stored history lacks."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from app.assets.asset_config import AssetConfig
from app.cycle import warm_up
from app.replay.farm_recording import Upload
from app.replay.market_recording import MarketRecording, Mask
from windbid.errors import NotFoundError
from windbid.market.periods import DAY, HOUR, epoch_s, from_epoch_s, iso
from windbid.market.series import Window
from windbid.market.values import FORECAST, PRODUCTION, Area, Technology
from windbid.signals.features import AREA_FEATURES


def check_history(
    asset_id: str,
    asset: AssetConfig,
    market: MarketRecording,
    uploads: Sequence[Upload],
    first: datetime,
    end: datetime,
) -> list[str]:
    """Refuse a replay that could settle or offer nothing, and else return a note on each gap."""
    window = Window.between(first, end, asset.period_minutes, end + DAY)
    rows = [row for upload in uploads for row in upload.rows]
    has_forecast = np.isin(
        window.starts_s, [epoch_s(row.start) for row in rows if row.forecast_mwh is not None]
    )
    uses_own_forecasts = has_forecast.any() or asset.gate == "day_ahead"
    forecasts, production = _wind(market, window, asset.area, asset.technology)

    public = _prices(asset, market, window)
    public |= ({} if uses_own_forecasts else forecasts) | (production if asset.on_paper else {})
    _require(asset_id, public, window, f"`windbid fetch FILE --from {_hour(first)} --to {_hour(end)}`")
    for name in asset.features:
        if name in AREA_FEATURES:
            forecasts, production = _wind(market, window, *AREA_FEATURES[name])
            public |= forecasts | production
    if asset.reads_activations:
        public[f"{asset.area} activations"] = market.is_known("activation_mw", asset.area, window)
    notes = [*_gaps(public, window), *_warm_up(asset, market, first)]
    notes += market.zero_wind_warnings(asset.area, window)

    own = [({"forecasts of its own": has_forecast}, window)] if uses_own_forecasts else []
    # The last readings would come after the last cycle.
    metered = Window.between(first, end - (asset.meter_delay_hours + 2) * HOUR, window.minutes, end)
    if not asset.on_paper and metered.periods > 0:
        read_s = [epoch_s(row.start) for row in rows if row.production_mwh is not None]
        own.append(({"meter readings": np.isin(metered.starts_s, read_s)}, metered))
    for series, span in own:
        _require(asset_id, series, span, f"`windbid import FILE --asset {asset_id}`")
        notes += _gaps(series, span)
    return notes


def _hour(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H}:00".removesuffix("T00:00")


def _prices(asset: AssetConfig, market: MarketRecording, window: Window) -> dict[str, Mask]:
    area = asset.area
    is_priced = market.is_known("imbalance_price", area, window)
    if asset.settlement == "two_price":
        is_priced |= market.is_known("up_price", area, window) & market.is_known("down_price", area, window)
    return {
        f"{area} day-ahead prices": market.is_known("forward_price", area, window),
        f"{area} imbalance prices": is_priced,
    }


def _wind(
    market: MarketRecording, window: Window, area: Area, technology: Technology
) -> tuple[dict[str, Mask], dict[str, Mask]]:
    return (
        {f"{area} {technology} forecasts": market.is_known(FORECAST[technology], area, window)},
        {f"{area} {technology} production figures": market.is_known(PRODUCTION[technology], area, window)},
    )


def _require(asset_id: str, series: dict[str, Mask], window: Window, command: str) -> None:
    if absent := [name for name, known in series.items() if not known.any()]:
        raise NotFoundError(
            f"History is missing for {asset_id} from {iso(window.first)} to {iso(window.end)}: there are no "
            f"{', '.join(absent)}. Store them with {command}."
        )


def _gaps(series: dict[str, Mask], window: Window) -> Iterator[str]:
    """Describe each set of missing periods once, with all the series that lack it."""
    alike: dict[tuple[int, ...], list[str]] = {}
    for name, known in series.items():
        if not known.all():
            alike.setdefault(tuple(window.starts_s[~known].tolist()), []).append(name)
    for starts_s, names in alike.items():
        yield (
            f"History lacks {', '.join(names)} in {len(starts_s):,} of {window.periods:,} periods, the first "
            f"at {iso(from_epoch_s(starts_s[0]))} and the last at {iso(from_epoch_s(starts_s[-1]))}."
        )


def _warm_up(asset: AssetConfig, market: MarketRecording, first: datetime) -> Iterator[str]:
    window = Window.between(first - warm_up.SPAN, first, 60, first)
    days = np.logical_and(*_prices(asset, market, window).values()).sum() / 24
    if days < 0.9 * warm_up.SPAN.days:
        yield f"The warm-up has prices for only {days:.0f} of the {warm_up.SPAN.days} days before the replay."
