"""Reading what a replay needs from the service's database, which is never written to, and naming its gaps."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.config import Config, read_config
from app.controls.asset_changes import once_applied
from app.cycle import warm_up
from app.replay.recordings import MarketRecording, Mask, Upload, read_uploads
from app.settings import Settings
from windbid.backtesting.engine.options import ForecastIssued
from windbid.errors import InvalidInputError, NotFoundError
from windbid.history.database import Database
from windbid.history.migrations import is_migrated
from windbid.market.markets import BEFORE_AREA_FORECASTS, covers
from windbid.market.periods import DAY, HOUR, epoch_s, from_epoch_s, iso, period_starts
from windbid.market.schedule import Schedule
from windbid.market.series import Window
from windbid.market.values import FORECAST, INTRADAY_PRICE, PRODUCTION, Area, Technology
from windbid.signals.features import AREA_FEATURES

MAX_SPAN = 20 * 366 * DAY
FILL_IT = "`windbid fetch` and `windbid import` store history in the database that WINDBID_DATABASE_URL names"


class ReplayPlan(NamedTuple):
    """All that a replay needs, read from the source beforehand. `config` holds only the assets to replay."""

    config: Config
    slots: list[datetime]
    market: MarketRecording
    uploads: list[Upload]
    notes: dict[str, list[str]]


def plan_from(
    settings: Settings, asked: Sequence[str], first: datetime, end: datetime, issued: ForecastIssued
) -> ReplayPlan:
    config = read_config(settings.config)
    with closing(Database(settings.database_url.get_secret_value())) as source:
        if source.file is not None and not source.file.exists():
            raise NotFoundError(f"History is missing: there is no database at {source.file}. {FILL_IT}.")
        with source.read() as connection:
            if not is_migrated(connection):
                raise NotFoundError(
                    f"The database is empty or from an older Windbid. {FILL_IT}, and migrate it."
                )
            config = choose_assets(connection, config, asked, is_default_config=settings.config is None)
            return read_plan(connection, config, first, end, issued)


def choose_assets(
    connection: Connection, config: Config, asked: Sequence[str], *, is_default_config: bool
) -> Config:
    """Keep the asked assets, or all autonomous ones, as they would be if the service started now."""
    known = {asset.id: stored_config(asset.config) for asset in asset_rows.page(connection, archived=False)}
    if not (known and is_default_config):
        known |= once_applied(connection, config)
    autonomous = {asset_id: asset for asset_id, asset in known.items() if asset.autonomous}
    for asset_id in asked:
        if asset_id not in known:
            raise asset_rows.unknown(asset_id)
        if asset_id not in autonomous:
            raise InvalidInputError(
                f"The asset {asset_id!r} is not autonomous, so no cycle bids for it", "asset"
            )
    if not autonomous:
        raise NotFoundError("There is no autonomous asset to replay, in the database or in WINDBID_CONFIG")
    return config.model_copy(update={"assets": {each: autonomous[each] for each in asked or autonomous}})


def read_plan(
    connection: Connection,
    config: Config,
    first: datetime,
    end: datetime,
    issued: ForecastIssued = "day_before",
) -> ReplayPlan:
    slots = slots_between(config.schedule, first, end)
    market = MarketRecording(connection, config.publication, slots)
    uploads, notes = [], {}
    for asset_id, asset in config.assets.items():
        own = read_uploads(connection, config, asset_id, slots, issued)
        notes[asset_id] = check_history(asset_id, asset, market, own, first, end)
        notes[asset_id] += _assumptions(asset, own, issued)
        uploads += own
    return ReplayPlan(config, slots, market, sorted(uploads, key=lambda upload: upload.at), notes)


def slots_between(schedule: Schedule, first: datetime, end: datetime) -> list[datetime]:
    """Return the times in [first, end) at which a cycle is scheduled."""
    if end - first > MAX_SPAN:
        raise InvalidInputError(f"A replay can span at most {MAX_SPAN.days // 366} years")
    earliest = schedule.last_slot(first - timedelta(milliseconds=1)) + schedule.interval
    if earliest >= end:
        raise InvalidInputError(
            f"No cycle is scheduled from {iso(first)} until {iso(end)}; the next is at {iso(earliest)}"
        )
    return list(period_starts(earliest, end, schedule.every_minutes))


def _assumptions(asset: AssetConfig, uploads: Sequence[Upload], issued: ForecastIssued) -> Iterator[str]:
    if asset.place is not None:
        yield "A replay reads no weather, so the asset's coordinates give it no forecast. A backtest can use them."
    if not asset.on_paper:
        yield f"Each reading, as last corrected, comes {asset.meter_delay_hours:g} hours after its period ends."
    if any(row.forecast_mwh is not None for upload in uploads for row in upload.rows):
        is_early = issued == "day_before" and asset.gate == "rolling" and not asset.markets
        when = (
            "with Energinet's, the evening before" if is_early else "just before the cycle that offers on it"
        )
        if asset.markets:
            when = f"in time for its {'first' if issued == 'day_before' else 'last'} market"
        yield (
            f"A forecast of the asset's own that was stored after its gate is assumed to have come {when}. "
            "If it was made later than that, these results have seen the future."
        )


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
    uses_own_forecasts = has_forecast.any() or asset.last_market in BEFORE_AREA_FORECASTS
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
    notes = [*_gaps(public, window), *_warm_up(asset, market, first), *_intraday_gaps(asset, market, window)]
    if not uses_own_forecasts and (
        early := [each for each in asset.markets if each in BEFORE_AREA_FORECASTS]
    ):
        notes.append(
            f"The asset has no forecasts of its own, and Energinet's come too late for {' and '.join(early)}."
        )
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


def _intraday_gaps(asset: AssetConfig, market: MarketRecording, window: Window) -> Iterator[str]:
    for name in (each for each in asset.markets if each in INTRADAY_PRICE):
        unpriced_s = window.starts_s[~market.is_known(INTRADAY_PRICE[name], asset.area, window)]
        if count := sum(covers(name, from_epoch_s(start_s)) for start_s in unpriced_s.tolist()):
            yield (
                f"History lacks {asset.area} {name} prices in {count:,} periods, so the day-ahead price stands in "
                "there. `windbid import` stores Nord Pool's downloads."
            )


def _warm_up(asset: AssetConfig, market: MarketRecording, first: datetime) -> Iterator[str]:
    window = Window.between(first - warm_up.SPAN, first, 60, first)
    days = np.logical_and(*_prices(asset, market, window).values()).sum() / 24
    if days < 0.9 * warm_up.SPAN.days:
        yield f"The warm-up has prices for only {days:.0f} of the {warm_up.SPAN.days} days before the replay."
