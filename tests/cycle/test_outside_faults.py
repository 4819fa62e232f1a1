"""What Energinet does wrong: late corrections, slow answers, missing prices and zeros for wind."""

import threading
import time
from datetime import timedelta

import numpy as np
import pytest

from app.cycle.runner import run_cycle
from app.uploads.imports import read_downloads, store_downloads
from tests.support.history import fetch, replay
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, START
from windbid.files import ReadOptions
from windbid.history import energinet_pull, market_values
from windbid.history.area_table import TableOptions, build_table
from windbid.market.periods import MINUTE, epoch_s, iso
from windbid.sources.energinet.client import FeedError

TOP = START.replace(minute=0)
WIND = {"onshore_production", "offshore_production"}


class Fussy:
    """Notes each request for imbalance prices, and lets `before` refuse or delay any request."""

    def __init__(self, market, before=lambda *_: None):
        self.market, self.before, self.spans = market, before, []

    def read(self, dataset, first, end, budget_s):
        if dataset.name == "ImbalancePrice":
            self.spans.append((first, end))
        self.before(dataset, first, end)
        return self.market.read(dataset, first, end)


def stored_prices(rig, first=TOP - 100 * DAY, end=TOP):
    with rig.database.read() as connection:
        return market_values.between(connection, "imbalance_price", "DK1", first, end)


def only_prices(value):
    return value if value.quantity == "imbalance_price" or value.start > TOP - DAY else None


def zeros(first, end, quantities=WIND):
    return lambda v: v._replace(value=0.0) if v.quantity in quantities and first <= v.start < end else v


def test_a_price_that_is_corrected_six_days_on_restates_its_period(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    for later in (0 * DAY, 3 * HOUR, 3 * DAY, 6 * DAY):
        quick_rig.tick(START + later)
    before = quick_rig.line("farm")
    quick_rig.market.edit = lambda v: (
        v._replace(value=999.0) if v[:3] == ("imbalance_price", "DK1", NOON) else v
    )
    source = Fussy(quick_rig.market)
    for later in (7 * DAY, 7 * DAY + HOUR):
        quick_rig.tick(START + later, source)
    assert quick_rig.line("farm")["revenue_eur"] != before["revenue_eur"]
    assert [first for first, _ in source.spans] == [TOP - 3 * DAY, TOP + 3 * DAY + HOUR]


def test_a_first_pull_keeps_each_part_and_the_warm_up_waits_for_the_last(open_rig, database_url):
    rig = open_rig(database_url, history=20 * DAY)
    rig.put_asset("farm", ON_PAPER)

    def time_out_on_old_days(_dataset, first, _end):
        if first < TOP - 15 * DAY:
            raise FeedError("no answer in time")

    rig.tick(START, Fussy(rig.market, time_out_on_old_days))
    offer = rig.line("farm")
    assert (offer["status"], offer["warnings"], offer["model_version"]) == ("offered", [], 0)
    assert stored_prices(rig)[:, 0].min() == epoch_s(TOP - 14 * DAY)

    source = Fussy(rig.market)
    rig.tick(START + HOUR, source)
    days = [((TOP - first).days, (TOP - end).days) for first, end in source.spans[1:]]
    assert days == [(24, 14), (44, 24), (84, 44), (94, 84)]
    assert rig.model("farm")["model_version"] > 19 * 24
    start_s, _, _, known_at_s = stored_prices(rig).T
    assert (len(start_s), set(known_at_s - start_s)) == (20 * 96, {37 * 60})


def test_history_that_never_comes_holds_up_a_warm_up_for_one_day(quick_rig):
    def refuse_old_days(_dataset, first, _end):
        if first < TOP - 10 * DAY:
            raise FeedError("HTTP 500")

    quick_rig.put_asset("farm", ON_PAPER)
    for later in (0 * DAY, DAY):
        quick_rig.tick(START + later, Fussy(quick_rig.market, refuse_old_days))
    assert quick_rig.model("farm")["model_version"] > 2 * 24


def test_after_long_downtime_a_slow_service_is_caught_up_with_in_parts(quick_rig):
    def time_out_on_long_spans(_dataset, first, end):
        if end - first > 13 * DAY:
            raise FeedError("no answer in time")

    quick_rig.market.edit = lambda value: value if value.quantity == "imbalance_price" else None
    quick_rig.tick()
    source = Fussy(quick_rig.market, time_out_on_long_spans)
    for hours in range(3):
        quick_rig.tick(START + 30 * DAY + hours * HOUR, source)
    start_s, _, _, known_at_s = stored_prices(quick_rig, TOP, TOP + 30 * DAY).T
    assert (len(start_s), set(known_at_s - start_s)) == (30 * 96, {37 * 60})


@pytest.mark.parametrize("hangs_from", [TOP + DAY, TOP - 5 * DAY], ids=["newest", "older"])
def test_a_request_that_hangs_just_before_a_gate_is_given_up_in_time(quick_rig, hangs_from):
    released, seconds_left = threading.Event(), 21 if hangs_from < TOP else 4
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.market.edit = only_prices
    quick_rig.clock.now = NOON - HOUR - timedelta(seconds=seconds_left)

    def hang(dataset, first, _end):
        if dataset.name == "ImbalancePrice" and first < hangs_from:
            released.wait(60)

    began = time.monotonic()
    run_cycle(quick_rig.service, energinet_pull.Pull(quick_rig.service, Fussy(quick_rig.market, hang)))
    released.set()
    assert time.monotonic() - began < energinet_pull.ROUTINE_BUDGET_S
    assert quick_rig.line("farm")["status"] == "offered"


def test_a_rate_limit_is_sat_out_only_after_the_offers(quick_rig):
    def allow_every_other_request(dataset, *_):
        if dataset.name == "ImbalancePrice" and len(source.spans) % 2 == 0:
            raise FeedError("rate limited", timedelta(seconds=0.05))

    quick_rig.market.since, quick_rig.market.edit = TOP - 16 * DAY, only_prices
    source = Fussy(quick_rig.market, allow_every_other_request)
    reading = energinet_pull.Pull(quick_rig.service, source, trial=True)
    reading()
    reading.read_backfill(must_stop=lambda: True)
    assert (len(source.spans), len(stored_prices(quick_rig))) == (2, 4 * 96)
    reading.read_backfill(must_stop=lambda: False)
    assert (source.spans[-1][0], len(stored_prices(quick_rig))) == (TOP - 94 * DAY, 16 * 96)


def test_without_day_ahead_prices_their_copy_settles_and_a_real_one_wins_later(rig, open_rig, tmp_path):
    usual = open_rig(f"sqlite:///{tmp_path}/usual.db")
    rig.market.down = {"DayAheadPrices"}
    for each in (rig, usual):
        each.put_asset("farm", ON_PAPER, strategy={"name": "forecast"})
        each.tick()
        each.tick(START + 3 * HOUR)
    assert rig.line("farm")["revenue_eur"] == usual.line("farm")["revenue_eur"] is not None
    with rig.database.read() as connection:
        copies = market_values.between(connection, "fallback_price", "DK1", NOON, NOON + MINUTE)
    assert copies[:, 3].tolist() == [epoch_s(NOON + 37 * MINUTE)]

    before, rig.market.down = rig.line("farm"), set()
    rig.market.edit = lambda v: v._replace(value=v.value + 10) if v.quantity == "forward_price" else v
    rig.run(hours=1)
    assert rig.line("farm")["revenue_eur"] == pytest.approx(before["revenue_eur"] + 10 * before["offer_mwh"])


def test_rows_with_only_the_copy_do_not_make_the_imbalance_feed_look_fresh(quick_rig):
    quick_rig.market.edit = lambda v: None if v.quantity == "imbalance_price" and v.start > TOP - DAY else v
    quick_rig.tick()
    assert [feed["dataset"] for feed in quick_rig.get("/status")["feeds"] if feed["stale"]] == [
        "ImbalancePrice"
    ]


def test_zeros_for_wind_are_a_gap_as_they_come_in_until_they_are_corrected(rig):
    rig.put_asset("farm", ON_PAPER, period_minutes=15)
    rig.market.edit = zeros(NOON, NOON + HOUR)
    for minutes in (0, 60, 90, 115, 180):
        rig.tick(START + minutes * MINUTE)
    lines = rig.ledger("farm")
    assert [line["settled_at"] is None for line in lines[:5]] == [True] * 4 + [False]
    assert min(line["forecast_mwh"] for line in lines if line["status"] == "offered") > 1
    assert f"in DK1 for 60 minutes, first at {iso(NOON)}" in lines[-1]["warnings"][-1]

    rig.market.edit = zeros(NOON, NOON + HOUR, {"offshore_production"})  # which can be real
    rig.put_asset("sea", ON_PAPER, technology="offshore")
    rig.run(hours=1)
    lines = rig.ledger("farm")
    assert all(line["learned"] and line["production_mwh"] > 0 for line in lines[:4])
    assert lines[-1]["warnings"] == []
    sea = build_table(rig.service, TableOptions(NOON, NOON + 2 * HOUR, technology="offshore"))
    assert sea.columns["production_mwh"][0] == 0


def test_zeros_that_are_already_stored_are_a_gap_in_a_table_and_a_replay(quick_rig, tmp_path):
    first, hour = TOP - DAY, TOP - DAY + 3 * HOUR
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.market.edit = zeros(hour, hour + HOUR)
    fetch(quick_rig, first, first + 8 * HOUR)
    table = build_table(quick_rig.service, TableOptions(first, first + 8 * HOUR))
    assert np.flatnonzero(np.isnan(table.columns["production_mwh"])).tolist() == [3]
    assert "taken as a gap" in table.notes[0]
    result, ledgers = replay(quick_rig, first, first + 8 * HOUR, tmp_path / "scratch.db")
    assert [period.settled_at is None for period in ledgers["farm"][:3]] == [False, True, False]
    assert any("taken as a gap" in note for note in result.assets["farm"].notes)


def test_imported_zeros_are_counted_and_hourly_figures_fill_their_gap(quick_rig, tmp_path):
    hour, columns = TOP - DAY, "PriceArea;OnshoreWindPower;OffshoreWindPower\n"
    fine, hourly = tmp_path / "fine.csv", tmp_path / "hourly.csv"
    rows = (f"{hour + minutes * MINUTE:%F %R};DK1;0;0\n" for minutes in range(0, 60, 5))
    fine.write_text(f"Minutes5UTC;{columns}{''.join(rows)}")
    hourly.write_text(f"TimeUTC;{columns}{hour:%F %R};DK1;415;100\n")
    quick_rig.market.edit = lambda value: None if value.quantity in WIND else value
    fetch(quick_rig, hour, hour + 2 * HOUR)
    files = store_downloads(
        quick_rig.service, read_downloads([fine, hourly], ReadOptions()), correction=False
    )
    table = build_table(quick_rig.service, TableOptions(hour, hour + 2 * HOUR))
    assert table.columns["production_mwh"][0] == pytest.approx(10)
    assert [file.kept.zero_wind for file in files] == [24, 0]
