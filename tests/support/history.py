"""Filling a rig's database with history, and replaying it."""

from datetime import timedelta

from app.ledger import period_rows
from app.replay.plan import choose_assets, read_plan
from app.replay.runner import replayed, result_of
from windbid.history.energinet_fetch import Fetch


class Since:
    """A source that begins at `since`, which keeps backfills and warm-ups short."""

    def __init__(self, source, since):
        self.source, self.since = source, since

    def read(self, dataset, first, end, budget_s):
        return self.source.read(dataset, max(first, self.since), end, budget_s) if end > self.since else []


def fetch(rig, first, end, source=None, **options):
    """Return what was fetched, and the lines that explained a wait. Sleeping moves the rig's clock."""

    def sleep(seconds):
        rig.clock.now += timedelta(seconds=seconds)

    told = []
    return Fetch(rig.service, source or rig.market, sleep, told.append)(first, end, **options), told


def ledgers(service, asset_ids):
    with service.database.read() as connection:
        return {asset_id: period_rows.page(connection, asset_id) for asset_id in asset_ids}


def replay(rig, first, end, scratch, asked=(), issued="day_before"):
    """Return the result and each asset's ledger."""
    with rig.database.read() as connection:
        config = choose_assets(connection, rig.service.config, asked, is_default_config=False)
        script = read_plan(connection, config, first, end, issued)
    with replayed(script, scratch) as service:
        return result_of(service, script), ledgers(service, config.assets)
