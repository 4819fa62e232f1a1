from dataclasses import replace
from datetime import UTC, datetime

import pytest
from sqlalchemy import func, select

from app.assets import asset_rows
from app.audit import pruning
from app.audit.pruning import BEFORE_AN_OFFER, MIN_KEEP_DAYS, prune_market
from app.audit.verify import verify
from app.cycle import warm_up
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, START, ok
from windbid.errors import InvalidInputError
from windbid.history import feeds, fetched_spans, market_values
from windbid.history import tables as history_tables
from windbid.history.market import MarketCache
from windbid.market.periods import epoch_s, floor_to, from_epoch_s
from windbid.market.values import MarketValue
from windbid.sources.energinet.datasets import LIVE
from windbid.sources.simulated_market import SimulatedMarket


def hours_held(rig):
    start_s = history_tables.market_values.c.start_s
    with rig.database.read() as connection:
        return sorted(map(from_epoch_s, connection.scalars(select(start_s - start_s % 3600).distinct())))


def store(rig, values):
    def usual_time(value):
        return rig.service.config.publication.usual_time(value.quantity, value.start, value.minutes)

    with rig.database.write() as connection:
        market_values.store(connection, values, usual_time, rig.clock.now)


def test_unsettled_periods_still_settle_and_settled_ones_can_be_corrected(rig):
    rig.put_asset("farm", METERED, settlement="two_price")
    rig.put_asset("paper", ON_PAPER)
    rig.tick()
    rig.run(5)
    first = ok(rig.settle(NOON, asset="farm", production_mwh=5.0))
    with rig.database.write() as connection:
        fetched_spans.add(connection, "ImbalancePrice", NOON - DAY, NOON + DAY)
    ledgers, end = (rig.ledger("farm"), rig.ledger("paper")), NOON + 2 * HOUR

    assert pruning.prune(rig.database, end) > 3000
    assert hours_held(rig)[:2] == [NOON + HOUR, end]  # the first awaits its reading
    assert pruning.prune(rig.database, end) == 0
    with rig.database.read() as connection:
        assert {feeds.read(connection)[dataset.name].covered_from for dataset in LIVE} == {end}
        assert fetched_spans.read(connection, "ImbalancePrice") == [(end, NOON + DAY)]
    assert (rig.ledger("farm"), rig.ledger("paper")) == ledgers

    assert ok(rig.settle(NOON + HOUR, asset="farm", production_mwh=5.0))["revenue_eur"] is not None
    ok(rig.settle(NOON, asset="farm", production_mwh=6.0, correction=True))
    assert (
        ok(rig.settle(NOON, asset="farm", production_mwh=5.0, correction=True))["revenue_eur"]
        == first["revenue_eur"]
    )
    assert verify(rig.database).lessons >= 4


def test_a_revised_price_that_no_cycle_has_seen_still_restates_its_period(rig):
    rig.put_asset("paper", ON_PAPER)
    rig.tick()
    rig.run(5)
    store(rig, [MarketValue("imbalance_price", "DK1", NOON, 15, 999.0)])
    store(rig, [MarketValue("imbalance_price", "DK2", NOON + 3 * HOUR, 15, 999.0)])
    pruning.prune(rig.database, NOON + 2 * HOUR)
    rig.market.edit = lambda value: None
    rig.run(1)
    assert rig.line("paper")["corrections"] == 1


def test_no_row_id_is_given_out_twice(rig):
    def price(start):
        return MarketValue("forward_price", "DK1", start, 60, 50.0)

    def version():
        with rig.database.read() as connection:
            return market_values.version(connection)

    for start in (NOON, NOON - 9 * DAY, NOON - 8 * DAY):  # old history came last
        store(rig, [price(start)])
    before = version()
    assert pruning.prune(rig.database, NOON) == 1
    store(rig, [price(NOON + HOUR)])
    assert version().last_id > before.last_id
    assert version().epoch != before.epoch


def test_a_warm_up_learns_the_same_from_the_least_that_may_be_kept(quick_rig, monkeypatch):
    rig, keep_days = quick_rig, MIN_KEEP_DAYS - 88
    monkeypatch.setattr(warm_up, "SPAN", warm_up.SPAN - 88 * DAY)
    monkeypatch.setattr(pruning, "MIN_KEEP_DAYS", keep_days)
    first = floor_to(START - (keep_days + 2) * DAY, 60)
    hourly = [replace(dataset, minutes=60) for dataset in LIVE]
    store(rig, [value for dataset in hourly for value in SimulatedMarket().read(dataset, first, NOON)])
    rig.put_asset("paper", ON_PAPER, shadows=[{"name": "mean"}])

    def warmed():
        rig.service.market_cache = MarketCache()
        with rig.database.read() as connection:
            asset = asset_rows.get(connection, "paper")
        return warm_up.WarmUps(rig.service).compute(asset)

    before = warmed()
    end, removed = prune_market(rig.database, START, keep_days)
    assert hours_held(rig)[0] == end == floor_to(START - keep_days * DAY, 60)
    assert removed > 0
    assert before.lessons > 40
    assert warmed() == before


def test_after_a_long_stop_what_the_unbooked_periods_need_is_kept(rig):
    rig.put_asset("paper", ON_PAPER)
    rig.tick()
    assert prune_market(rig.database, START + 1000 * DAY, MIN_KEEP_DAYS) == (NOON - BEFORE_AN_OFFER, 0)


def test_the_last_known_prices_are_kept_however_old(quick_rig):
    quick_rig.tick()
    end, _ = prune_market(quick_rig.database, datetime(2030, 1, 1, tzinfo=UTC), MIN_KEEP_DAYS)
    with quick_rig.database.read() as connection:
        start_s = history_tables.market_values.c.start_s
        assert connection.scalar(select(func.min(start_s))) == epoch_s(end)
    assert end == floor_to(START - DAY, 60)


def test_less_than_a_warm_up_reads_is_refused(quick_rig):
    with pytest.raises(InvalidInputError, match="at least 126"):
        prune_market(quick_rig.database, START, 125)
