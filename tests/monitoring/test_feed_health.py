from datetime import UTC, datetime

import pytest

from app.assets.config import Config
from app.monitoring.status import feed_health
from windbid.history import feeds
from windbid.history.feeds import Feed

LAST_HOUR = datetime(2025, 11, 11, 22, tzinfo=UTC)  # of a Danish day


@pytest.mark.parametrize(
    ("datasets", "is_stale"), [(["DayAheadPrices"], True), (["DayAheadPrices", "Elspotprices"], False)]
)
def test_a_last_value_from_the_hourly_predecessor_completes_the_day(quick_rig, datasets, is_stale):
    with quick_rig.database.write() as connection:
        for dataset in datasets:
            feeds.save(connection, Feed(dataset, newest_start=LAST_HOUR))
        prices, *_ = feed_health(connection, Config(), datetime(2025, 11, 10, 20, tzinfo=UTC))
    assert (prices.dataset, prices.stale) == ("DayAheadPrices", is_stale)
