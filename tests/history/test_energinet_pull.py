from datetime import UTC, datetime, timedelta

from sqlalchemy import select

from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, START
from windbid.history.energinet_pull import Pull
from windbid.history.tables import market_values
from windbid.market.periods import MINUTE, epoch_s, from_epoch_s
from windbid.sources.energinet.client import FeedError


def known_at(rig, quantity, start):
    c = market_values.c
    query = select(c.known_at_s).where(c.quantity == quantity, c.area == "DK1", c.start_s == epoch_s(start))
    with rig.database.read() as connection:
        return list(map(from_epoch_s, connection.scalars(query.order_by(c.id))))


class Watched:
    def __init__(self, market, fault=None):
        self.market, self.fault, self.firsts = market, fault, {}

    def read(self, dataset, first, end, budget_s):
        self.firsts[dataset.name] = first
        if self.fault is not None and dataset.name == "ImbalancePrice":
            raise self.fault
        return self.market.read(dataset, first, end)


def test_history_is_known_at_its_usual_time_and_a_late_or_revised_value_when_it_came(rig):
    late, revised = NOON - 5 * HOUR, NOON - 6 * HOUR
    rig.market.edit = lambda value: None if value.start == late else value
    rig.tick()
    rig.market.edit = lambda value: value._replace(value=1.0) if value.start == revised else value
    rig.run(hours=2)
    assert known_at(rig, "imbalance_price", revised) == [revised + 37 * MINUTE, START + HOUR]
    assert known_at(rig, "imbalance_price", late) == [START + HOUR]
    assert known_at(rig, "forward_price", NOON) == [datetime(2025, 11, 9, 12, 15, tzinfo=UTC)]


def test_live_an_early_value_is_known_when_fetched_and_an_unfinished_interval_is_left(quick_rig):
    Pull(quick_rig.service, quick_rig.market)()
    assert known_at(quick_rig, "forward_price", NOON + DAY) == [START]
    assert known_at(quick_rig, "onshore_production", START - 5 * MINUTE) == [START]
    assert known_at(quick_rig, "onshore_production", START) == []


def test_it_reads_94_days_then_four_and_after_downtime_all_that_it_missed(quick_rig):
    source, reach = Watched(quick_rig.market), []
    for later in (0 * DAY, HOUR, 12 * DAY):
        quick_rig.tick(START + later, source)
        reach.append((quick_rig.clock.now - source.firsts["ImbalancePrice"]).days)
    assert reach == [94, 4, 12]


def test_retry_after_is_honoured_across_cycles_and_restarts_for_that_dataset_alone(quick_rig, open_rig):
    quick_rig.tick(START, Watched(quick_rig.market, FeedError("rate limited", timedelta(minutes=90))))
    restarted, asked = open_rig(quick_rig.url), []
    for later in (HOUR, 2 * HOUR):
        source = Watched(restarted.market)
        restarted.tick(START + later, source)
        asked.append(("ImbalancePrice" in source.firsts, "DayAheadPrices" in source.firsts))
    assert asked == [(False, True), (True, True)]
    assert (START - source.firsts["ImbalancePrice"]).days == 93


def test_before_the_live_datasets_begin_their_predecessors_are_read(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, now=datetime(2025, 2, 10, 10, 50, tzinfo=UTC))
    rig.tick()
    assert {"Elspotprices", "RegulatingBalancePowerdata"} <= set(rig.market.calls)
    assert not {"DayAheadPrices", "ImbalancePrice"} & set(rig.market.calls)
    assert [(feed["stale"], feed["error"]) for feed in rig.get("/status")["feeds"]] == [(False, None)] * 4


def test_a_hole_that_is_filled_after_eleven_days_is_found_by_the_next_days_first_pull(rig):
    rig.put_asset("farm", ON_PAPER)
    rig.market.edit = lambda v: None if (v.quantity, v.start) == ("imbalance_price", NOON) else v
    for days in (0, 3, 11):
        rig.tick(START + days * DAY)
    rig.market.edit = lambda value: value
    source, reach = Watched(rig.market), []
    for later in (11 * DAY + HOUR, 12 * DAY, 13 * DAY):
        rig.tick(START + later, source)
        reach.append(((rig.clock.now - source.firsts["ImbalancePrice"]).days, rig.line("farm")["learned"]))
    assert reach == [(4, False), (11, True), (10, True)]
