"""Reading what a replay needs from the service's database, which is never written to."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.config import Config, read_config
from app.controls.asset_changes import once_applied
from app.replay.farm_recording import Upload, read_uploads
from app.replay.gaps import check_history
from app.replay.market_recording import MarketRecording
from app.settings import Settings
from windbid.backtesting.engine.options import ForecastIssued
from windbid.errors import InvalidInputError, NotFoundError
from windbid.history.database import Database
from windbid.history.migrations import is_migrated
from windbid.market.periods import DAY, iso, period_starts
from windbid.market.schedule import Schedule

MAX_SPAN = 20 * 366 * DAY
FILL_IT = "`windbid fetch` and `windbid import` store history in the database that WINDBID_DATABASE_URL names"


class ReplayPlan(NamedTuple):
    """All that a replay needs, read from the source beforehand. `config` holds only the assets to replay."""

    config: Config
    slots: list[datetime]
    market: MarketRecording
    uploads: list[Upload]
    notes: dict[str, list[str]]


def script_from(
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
            return read_script(connection, config, first, end, issued)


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


def read_script(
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
        is_early = issued == "day_before" and asset.gate == "rolling"
        when = (
            "with Energinet's, the evening before" if is_early else "just before the cycle that offers on it"
        )
        yield (
            f"A forecast of the asset's own that was stored after its gate is assumed to have come {when}. "
            "If it was made later than that, these results have seen the future."
        )
