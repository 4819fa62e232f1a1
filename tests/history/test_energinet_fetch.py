import csv
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.history import Since, fetch
from tests.support.processes import stand_in
from tests.support.rig import DAY, HOUR, ON_PAPER, START
from windbid.errors import InvalidInputError, NotFoundError, UnavailableError
from windbid.files import ReadOptions, Source, read_table
from windbid.history import energinet_fetch as fetching
from windbid.history import feeds, fetched_spans, market_values
from windbid.history.area_table import TableOptions, build_table
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE, epoch_s
from windbid.sources.energinet.client import Energinet, FeedError
from windbid.sources.simulated_market import simulate

FIRST = datetime(2025, 10, 20, tzinfo=UTC)
END = FIRST + DAY


class Asked:
    """Notes each request, and raises the errors that are queued for its dataset."""

    def __init__(self, rig, since=FIRST, **errors):
        rig.market.since = since
        self.rig, self.errors, self.requests = rig, errors, []

    def read(self, dataset, first, end, budget_s):
        self.requests.append((dataset.name, first, end, self.rig.clock.now))
        if self.errors.get(dataset.name):
            raise self.errors[dataset.name].pop(0)
        return self.rig.market.read(dataset, first, end)

    def names(self):
        return [name for name, *_ in self.requests if name != "Elspotprices"]


def table_of(rig, first=FIRST, end=END, **options):
    fetch(rig, first, end, Asked(rig, first))
    return build_table(rig.service, TableOptions(first, end, **options))


def read_back(table, path, capacity_mw=100):
    table.write(path)
    return read_table(Source.from_path(path), ReadOptions(), capacity_mw=capacity_mw)


def simulated(quantity, area, first, minutes, count):
    return simulate(quantity, area, epoch_s(first) + 60 * minutes * np.arange(count)).round(2)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_table_holds_the_scaled_wind_and_reads_back(quick_rig, tmp_path, minutes):
    built = table_of(quick_rig, area="DK2", technology="offshore", capacity_mw=20, period_minutes=minutes)
    table, mwh_per_mw = read_back(built, tmp_path / "table.csv", 20), 20 / 1030 * minutes / 60
    power_mw = simulated("offshore_production", "DK2", FIRST, 5, 288).reshape(-1, minutes // 5).mean(axis=1)
    forecast_mw = simulated("offshore_forecast", "DK2", FIRST, 60, 24).repeat(60 // minutes)
    spread = simulated("imbalance_price", "DK2", FIRST, 15, 96) - simulated(
        "forward_price", "DK2", FIRST, 15, 96
    )
    assert (table.first_start, table.period_minutes, table.rule) == (FIRST, minutes, "single_price")
    assert table.production_mwh == pytest.approx(power_mw * mwh_per_mw, abs=1e-6)
    assert table.forecast_mwh == pytest.approx(forecast_mw * mwh_per_mw, abs=1e-6)
    assert table.shortfall == pytest.approx(spread.reshape(-1, minutes // 15).mean(axis=1), abs=1e-5)
    assert list(table.neighbours) == ["dk1_offshore", "dk1_onshore", "dk2_onshore"]


def test_gaps_stay_gaps_and_are_counted(quick_rig, tmp_path):
    def edit(value):
        if value.quantity == "onshore_production" and value.start == FIRST + 9 * HOUR:
            return value._replace(value=90_000.0)
        is_lost = value.start == FIRST + 5 * MINUTE or FIRST + 3 * HOUR <= value.start < FIRST + 4 * HOUR
        return None if is_lost or (value.area, value.quantity) == ("DK2", "offshore_forecast") else value

    quick_rig.market.edit = edit
    built = table_of(quick_rig)
    table = read_back(built, tmp_path / "table.csv")
    assert np.flatnonzero(np.isnan(table.production_mwh)).tolist() == [0, 3, 9]
    assert (built.gaps()["production_mwh"], built.gaps()["forward_price"], built.complete_rows()) == (
        3,
        1,
        21,
    )
    assert list(table.neighbours) == ["dk1_offshore", "dk2_onshore"]
    assert "dk2_offshore is left out" in built.notes[0]
    assert "1 gaps in production_mwh were values far outside" in built.notes[1]


def test_a_span_without_prices_gives_no_table(quick_rig):
    quick_rig.market.edit = lambda value: None if value.quantity == "imbalance_price" else value
    with pytest.raises(NotFoundError, match=r"DK1's imbalance_price .* only the up and down prices"):
        table_of(quick_rig, datetime(2022, 3, 1, tzinfo=UTC), datetime(2022, 3, 2, tzinfo=UTC))


def test_before_the_single_price_a_table_has_two_and_the_divisor_of_its_year(quick_rig):
    first = datetime(2020, 12, 31, 23, tzinfo=UTC)
    columns = table_of(quick_rig, first, first + 2 * HOUR, neighbours=False).columns
    assert list(columns) == ["production_mwh", "forecast_mwh", "forward_price", "up_price", "down_price"]
    for name in ("up_price", "down_price"):
        assert columns[name] == pytest.approx(simulated(name, "DK1", first, 60, 2))
    forecast_mw = simulated("onshore_forecast", "DK1", first, 60, 2)
    assert columns["forecast_mwh"] == pytest.approx(100 * forecast_mw / [3645, 3725])


def test_a_span_across_the_end_of_two_prices_needs_a_rule(quick_rig):
    change = datetime(2021, 11, 1, tzinfo=UTC)
    assert TableOptions(change - DAY, change).rule == "two_price"
    assert TableOptions(change - HOUR, change + DAY).rule == "single_price"
    with pytest.raises(InvalidInputError, match="crosses 2021-11-01"):
        TableOptions(change - DAY, change + DAY)
    table = table_of(quick_rig, change - DAY, change + DAY, settlement="two_price")
    assert table.complete_rows() == 48
    assert "not real money" in table.notes[0]


def test_an_interrupted_fetch_goes_on_where_it_stopped_and_never_asks_for_a_gap_again(rig, monkeypatch):
    monkeypatch.setattr(fetching, "INTERVALS_PER_REQUEST", (94 + 1) * 288)
    rig.market.edit = lambda value: None if value.start == FIRST + HOUR else value
    source = Asked(rig)

    def interrupt(items, _):
        yield from items[:-1]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetching.Fetch(rig.service, source, lambda _: None, print, interrupt)(FIRST, END)
    source.requests.clear()
    fetch(rig, FIRST, END, source)
    asked = [request[:3] for request in source.requests if request[0] != "Elspotprices"]
    assert asked == [("ElectricityProdex5MinRealtime", END, END + 2 * DAY)]
    source.requests.clear()
    assert fetch(rig, FIRST, END, source)[0].new_values == 0
    assert source.names() == []

    with rig.database.write() as connection:
        fetched_spans.forget_before(connection, FIRST + 2 * HOUR)
    fetch(rig, FIRST, END, source)
    assert {end for name, _, end, _ in source.requests if name != "Elspotprices"} == {FIRST + 2 * HOUR}


def test_an_empty_answer_and_the_last_days_are_asked_for_again(quick_rig):
    first, source = START.replace(minute=0) - 5 * DAY, Asked(quick_rig, START.replace(minute=0) - 5 * DAY)
    quick_rig.market.edit = lambda value: None if value.quantity == "imbalance_price" else value
    fetch(quick_rig, first, first + DAY, source)
    source.requests.clear()
    fetch(quick_rig, first, first + DAY, source)
    firsts = {name: asked_from for name, asked_from, *_ in source.requests}
    assert (firsts["ImbalancePrice"], firsts["Forecasts_Hour"]) == (first - 94 * DAY, first + DAY)


def test_refresh_takes_a_revision_as_known_from_now(quick_rig):
    fetch(quick_rig, FIRST, END, Asked(quick_rig))
    quick_rig.market.edit = lambda v: (
        v._replace(value=7.0) if v[:3] == ("imbalance_price", "DK1", FIRST) else v
    )
    assert fetch(quick_rig, FIRST, END)[0].revised_values == 0
    assert fetch(quick_rig, FIRST, END, refresh=True)[0].revised_values == 1
    with quick_rig.database.read() as connection:
        rows = market_values.between(connection, "imbalance_price", "DK1", FIRST, FIRST + MINUTE)
    assert rows[:, 3].tolist() == [epoch_s(FIRST + 37 * MINUTE), pytest.approx(epoch_s(START), abs=30)]


def test_a_rate_limit_is_waited_out(quick_rig):
    source = Asked(quick_rig, ImbalancePrice=[FeedError("rate limited", timedelta(seconds=205))])
    _, told = fetch(quick_rig, FIRST, END, source)
    refused_at, again_at = (at for name, *_, at in source.requests if name == "ImbalancePrice")
    assert again_at - refused_at == timedelta(seconds=205)
    assert told == ["ImbalancePrice: rate limited; waiting 205 s"]


@pytest.mark.parametrize(
    ("wait", "requests", "advice"),
    [(None, 3, r"again\."), (MINUTE, 6, "again after"), (30 * MINUTE, 1, "again after 2025-11-10T11:20")],
)
def test_a_dataset_that_keeps_failing_is_given_up_with_advice(quick_rig, wait, requests, advice):
    source = Asked(quick_rig, DayAheadPrices=[FeedError("HTTP 503", wait)] * 10)
    with pytest.raises(UnavailableError, match=f"DayAheadPrices could not be read: HTTP 503.*{advice}"):
        fetch(quick_rig, FIRST, END, source)
    assert source.names() == ["DayAheadPrices"] * requests


def test_a_running_service_is_left_undisturbed(rig):
    lost = START.replace(minute=0) - 3 * HOUR
    rig.market.edit = lambda value: None if value[:3] == ("onshore_production", "DK2", lost) else value
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    before = rig.dump(without=("market_values", "fetched_spans"))
    rig.market.edit, rig.clock.now = lambda value: value, START + 59 * MINUTE
    source = Asked(rig, rig.market.since)

    _, told = fetch(rig, lost - DAY, lost + HOUR, source)
    assert "the service's cycle goes first; waiting 120 s" in told[0]
    assert rig.dump(without=("market_values", "fetched_spans")) == before
    assert not any(first < FIRST < end for _, first, end, _ in source.requests)  # which the service has read
    with rig.database.read() as connection:
        rows = market_values.between(connection, "onshore_production", "DK2", lost, lost + 2 * DAY)
    assert rows[rows[:, 0] == epoch_s(lost), 3].item() > epoch_s(
        START + HOUR
    )  # its past offers never saw this
    assert rows[:, 0].max() + 300 <= epoch_s(rig.clock.now)


@pytest.fixture(scope="module")
def energinet(shared):
    with (
        stand_in(shared, "--now", "2025-11-10T10:50") as controls,
        closing(Energinet(str(controls.base_url))) as client,
    ):
        yield client


@pytest.mark.parametrize("day", ["2025-03-03", "2025-09-30"])
def test_across_a_change_of_dataset_the_table_is_the_reference_table(shared, energinet, quick_rig, day):
    first = datetime.fromisoformat(day).replace(tzinfo=UTC)
    fetch(quick_rig, first, first + 2 * DAY, Since(energinet, first))
    table = build_table(quick_rig.service, TableOptions(first, first + 2 * DAY, neighbours=False))
    with (shared / "data/tables/dk1-2024-2025-single-price.csv").open() as file:
        reference = [row for row in csv.DictReader(file) if row["time"] >= day][:48]
    for name, values in table.columns.items():
        assert values == pytest.approx([float(row[name]) for row in reference], abs=5.1e-4)


def test_a_first_cycle_backfills_only_what_fetch_has_not_read(quick_rig):
    now = START.replace(minute=0)
    source = Asked(quick_rig, since=now - 8 * DAY)
    with quick_rig.database.write() as connection:
        fetched_spans.add(connection, "Forecasts_Hour", now - 40 * DAY, now - 4 * DAY)
    Pull(quick_rig.service, source, trial=True)()
    _, *backfill = [(first, end) for name, first, end, _ in source.requests if name == "Forecasts_Hour"]
    assert max(end for _, end in backfill) == now - 40 * DAY
    with quick_rig.database.read() as connection:
        feed = feeds.read(connection)["Forecasts_Hour"]
    assert (feed.covered_from, feed.backfill) == (now - fetching.BACKFILL, None)


def test_a_reread_is_not_cut_short_by_what_fetch_has_read():
    feed = feeds.Feed("Forecasts_Hour", succeeded_at=START).owing(FIRST, END)
    assert feed.skipping([(FIRST, END)]).backfill == (FIRST, END)
