from datetime import UTC, datetime

import pytest

from app.uploads.imports import import_farm_files, read_downloads, store_downloads
from tests.support.downloads import values_in
from tests.support.rig import DAY, METERED, START
from windbid.errors import ConflictError, InvalidInputError
from windbid.files import ReadOptions
from windbid.history.market_intake import IntakeCounts
from windbid.market.periods import MINUTE, epoch_s

HEADER = "TimeUTC;PriceArea;ImbalancePriceEUR\n"


@pytest.fixture
def saved(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def imported(rig, *paths, correction=False):
    downloads = read_downloads(paths, ReadOptions())
    return [file.kept for file in store_downloads(rig.service, downloads, correction=correction)]


def stored(rig):
    return [tuple(row)[1:] for row in rig.dump()["market_values"]]


def test_an_import_adds_what_is_new_and_replaces_only_as_a_correction(rig, saved):
    old = saved("old.csv", HEADER + "2025-11-01 12:00;DK1;0,0\n2025-11-01 12:15;DK1;5,5\n")
    new = saved("new.csv", HEADER + "2025-11-01 12:00;DK1;7,5\n2025-11-10 10:45;DK1;1,5\n")
    noon = datetime(2025, 11, 1, 12, tzinfo=UTC)
    assert imported(rig, old) == [IntakeCounts(new=2, unchanged=0, differing=0, unended=0)]
    first = stored(rig)
    assert first[0] == ("imbalance_price", "DK1", epoch_s(noon), 15, 0.0, epoch_s(noon + 37 * MINUTE))
    assert imported(rig, old) == [IntakeCounts(0, 2, 0, 0)]
    assert imported(rig, new) == [IntakeCounts(0, 0, 1, 1)]
    assert stored(rig) == first
    imported(rig, new, correction=True)
    assert imported(rig, new, correction=True) == [IntakeCounts(0, 1, 0, 1)]
    assert stored(rig) == [*first, ("imbalance_price", "DK1", epoch_s(noon), 15, 7.5, epoch_s(START))]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2025-11-01 12:15;DK1;oops", "b.csv"),
        ("2025-11-01 12:00;DK1;2,5", r"is 1.5 in .*a.csv and 2.5 in .*b.csv"),
    ],
)
def test_one_bad_file_stores_none(quick_rig, saved, row, cause):
    with pytest.raises(InvalidInputError, match=cause):
        imported(quick_rig, saved("a.csv", HEADER + "2025-11-01 12:00;DK1;1,5"), saved("b.csv", HEADER + row))
    assert stored(quick_rig) == []


def test_a_farms_files_are_one_upload(rig, saved):
    def take(*paths, correction=False):
        intake = import_farm_files(rig.service, "farm", paths, ReadOptions(), correction=correction)
        return intake.forecasts, intake.readings

    rig.put_asset("farm", METERED)
    forecasts = saved("forecasts.csv", "time,forecast_mwh\n2025-11-01T12:00Z,4\n2025-11-01T13:00Z,0\n")
    readings = saved("readings.csv", "time,production_mwh\n2025-11-01T12:00Z,5\n")
    changed = saved("changed.csv", "time,production_mwh\n2025-11-01T12:00Z,6\n")
    assert take(readings) == (0, 1)
    with pytest.raises(ConflictError, match="only a correction"):
        take(forecasts, changed)
    assert take(forecasts, changed, correction=True) == (2, 1)
    assert take(forecasts, changed) == (0, 0)


def test_every_real_download_is_stored_with_its_values_but_the_damaged_one(shared, quick_rig):
    folder = shared / "data/downloads"
    quick_rig.clock.now = START + 365 * DAY
    with pytest.raises(
        InvalidInputError, match=r"(?s)resaved-by-excel.csv.*'285,541,656'.*thousands separator"
    ):
        imported(quick_rig, *sorted(folder.iterdir()))
    sound = [path for path in folder.iterdir() if "excel" not in path.name]
    expected = [v._replace(start=epoch_s(v.start)) for path in sound for v in values_in(path)]
    assert sum(kept.new for kept in imported(quick_rig, *sound)) == len(expected) > 1000
    assert sorted(row[:5] for row in stored(quick_rig)) == sorted(expected)


def test_a_large_import_is_stored_in_whole_hours_and_counted_as_one(quick_rig, saved, monkeypatch):
    monkeypatch.setattr("app.uploads.imports.STEP_VALUES", 6)
    lines = [f"2025-11-01 {12 + at // 4}:{at % 4 * 15:02};DK1;{at},5\n" for at in range(16)]
    paths = saved("a.csv", HEADER + "".join(lines)), saved("b.csv", HEADER + "".join(lines[2:]))
    write, seen = quick_rig.database.write, []

    def watched():
        seen.append(len(stored(quick_rig)))
        return write()

    rehearsed = store_downloads(
        quick_rig.service, read_downloads(paths, ReadOptions()), correction=False, dry_run=True
    )
    quick_rig.database.write = watched
    counts = [IntakeCounts(16, 0, 0, 0), IntakeCounts(0, 14, 0, 0)]
    assert imported(quick_rig, *paths) == [file.kept for file in rehearsed] == counts
    assert (seen, len(stored(quick_rig))) == ([0, 4, 8, 12], 16)
