import csv
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.files.samples import refusal, source
from tests.support.history import Since, fetch, replay
from tests.support.processes import stand_in
from tests.support.rig import DAY, HOUR, ON_PAPER, START
from windbid.files import ReadOptions, read_download
from windbid.history import market_values
from windbid.history.area_table import TableOptions, build_table
from windbid.history.energinet_pull import Pull
from windbid.market.periods import MINUTE, iso
from windbid.market.series import Window
from windbid.sources.energinet.client import Energinet, values_of
from windbid.sources.energinet.datasets import ACTIVATIONS

QUARTER = datetime(2025, 11, 10, 11, 15, tzinfo=UTC)
CYCLE = QUARTER - 3 * MINUTE
ASKING = {"capacity_mw": 10, "features": ["forecast", "activation_mw"]}
HEADER = "TimeUTC;PriceArea;mFRRSAUpReqMW;mFRRSAUpEUR;mFRRSADownReqMW;mFRRSADownEUR;TotalmFRRUpMW\n"


def known(rig, as_of, start=QUARTER):
    with rig.database.read() as connection:
        window = Window.between(start, start + 15 * MINUTE, 15, as_of)
        found = rig.service.market(connection, rig.clock.now).activations("DK1", window)
    return tuple(None if np.isnan(each[0]) else each[0] for each in found)


def requesting(mw, price):
    def edit(value):
        number = {"activation_mw": mw, "activation_price": price}.get(value.quantity, value.value)
        return None if number is None else value._replace(value=number)

    return edit


def feeds_of(rig):
    return {feed["dataset"]: feed for feed in rig.get("/status")["feeds"]}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((288, 65, None, -11), [288, 65]),
        ((None, 65, 40, 0), [-40, 0]),
        ((50, 65, 20, -11), [30, 65]),
        ((20, 65, 20, -11), [0]),
        ((None, 65, None, -11), [0]),
        ((None, None, None, None), []),
        ((288, None, None, -11), []),
    ],
)
def test_a_row_gives_its_net_request_and_that_directions_price_from_the_api_and_a_file(cells, expected):
    record = {"TimeUTC": "2025-11-10T11:15:00", "PriceArea": "DK1", "TotalmFRRUpMW": 999}
    read = list(values_of(ACTIVATIONS, [record | dict(zip(ACTIVATIONS.columns, cells, strict=True))]))
    assert [value.value for value in read] == expected
    row = ";".join("" if cell is None else str(cell) for cell in cells)
    file = f"{HEADER}2025-11-10 11:15;DK1;{row};999\n2025-11-10 11:30;DK2;;1;;1;\n"
    assert read_download(source(file), ReadOptions()).values[:-1] == read


@pytest.mark.parametrize("request_mw", ["many", -5, 1e9])
def test_an_unreadable_request_does_not_pass_for_none(request_mw):
    record = {"TimeUTC": "2025-11-10T11:15:00", "PriceArea": "DK1", "mFRRSAUpEUR": 1, "mFRRSADownEUR": 1}
    assert list(values_of(ACTIVATIONS, [record | {"mFRRSAUpReqMW": request_mw}])) == []
    file = f"{HEADER}2025-11-10 11:15;DK1;{request_mw};1;;1;\n"
    assert "row 2: mFRRSAUpReqMW" in refusal(read_download, source(file), ReadOptions())


def test_a_file_without_one_direction_is_refused():
    file = HEADER.replace("mFRRSADownReqMW", "Other") + "2025-11-10 11:15;DK1;;1;40;1;\n"
    assert "no column mFRRSADownReqMW" in refusal(read_download, source(file), ReadOptions())


@pytest.mark.parametrize("trial", [True, False])
def test_a_cycle_at_minute_12_stores_the_quarter_at_15_and_no_later_one(quick_rig, trial):
    quick_rig.put_asset("farm", ASKING)
    quick_rig.market.edit, quick_rig.clock.now = requesting(-80.0, 5.0), CYCLE
    Pull(quick_rig.service, quick_rig.market, trial=trial)()
    assert known(quick_rig, QUARTER - 5 * MINUTE) == (None, None)
    assert known(quick_rig, QUARTER - 4 * MINUTE) == (-80, 5)
    assert known(quick_rig, QUARTER + DAY, QUARTER + 15 * MINUTE) == (None, None)


def test_a_withdrawn_request_has_no_price_from_then_on_and_settles_nothing(rig):
    rig.put_asset("farm", ASKING)
    rig.market.edit = requesting(-80.0, 5.0)
    rig.tick(CYCLE)
    with rig.database.read() as connection:
        seen_id = market_values.version(connection).last_id
    rig.market.edit = requesting(0.0, None)
    rig.tick(CYCLE + MINUTE / 2)
    assert (known(rig, CYCLE), known(rig, QUARTER)) == ((-80, 5), (0, None))
    with rig.database.read() as connection:
        assert market_values.changed_hours_s(connection, range(seen_id + 1, 10**9)) == []


def test_the_feed_is_read_and_watched_only_while_an_asset_asks_for_it(quick_rig):
    quick_rig.put_asset("plain", ON_PAPER)
    quick_rig.market.down = {ACTIVATIONS.name}
    quick_rig.tick()
    assert ACTIVATIONS.name not in {*quick_rig.market.calls, *feeds_of(quick_rig)}

    quick_rig.put_asset("farm", ASKING)
    quick_rig.run(hours=1)
    assert feeds_of(quick_rig)[ACTIVATIONS.name]["error"] == "HTTP 500"
    assert [line["warnings"] for line in quick_rig.ledger("plain")] == [[], []]

    quick_rig.put_asset("farm", ASKING, features=["forecast"])
    quick_rig.run(hours=1)
    assert ACTIVATIONS.name not in feeds_of(quick_rig)


def test_a_quarter_hour_table_has_activations_and_does_without_when_they_fail(quick_rig):
    first = START.replace(minute=0) - 2 * DAY
    options = TableOptions(first, first + DAY, period_minutes=15, neighbours=False)
    quick_rig.market.down = {ACTIVATIONS.name}
    _, told = fetch(quick_rig, first, first + DAY, activations=True)
    assert f"{ACTIVATIONS.name} could not be read" in told[-1]
    assert "Activations are left out" in build_table(quick_rig.service, options).notes[-1]

    quick_rig.market.down = set()
    fetch(quick_rig, first, first + DAY, activations=True)
    table = build_table(quick_rig.service, options)
    is_idle = table.columns["activation_mw"] == 0
    assert 0 < is_idle.sum() < 96
    assert (np.isnan(table.columns["activation_price"]) == is_idle).all()
    assert (table.complete_rows(), sum(table.gaps().values())) == (96, 0)


def test_a_replay_names_the_activations_that_its_history_lacks(quick_rig, tmp_path):
    first = START.replace(minute=0) - DAY
    fetch(quick_rig, first, first + 3 * HOUR)
    quick_rig.put_asset("farm", ON_PAPER | ASKING)
    result, _ = replay(quick_rig, first, first + 3 * HOUR, tmp_path / "scratch.db", ["farm"])
    assert any("lacks DK1 activations in 3 of 3" in note for note in result.assets["farm"].notes)


def test_recorded_activations_come_out_as_in_the_reference_table(shared, quick_rig):
    first = START.replace(hour=0, minute=0) - 3 * DAY
    with stand_in(shared, "--now", iso(START)) as feed, closing(Energinet(str(feed.base_url))) as client:
        fetch(quick_rig, first, first + 2 * DAY, Since(client, first), activations=True)
    table = build_table(quick_rig.service, TableOptions(first, first + 2 * DAY, period_minutes=15))
    with (shared / "data/tables/dk1-2025-quarters.csv").open() as file:
        reference = [row for row in csv.DictReader(file) if row["time"] >= iso(first)][:192]
    for name in ("activation_mw", "activation_price"):
        expected = [float(row[name] or "nan") for row in reference]
        assert table.columns[name] == pytest.approx(expected, nan_ok=True)
