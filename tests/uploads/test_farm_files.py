from app.uploads.imports import import_farm_files
from tests.support.rig import DAY, HOUR, METERED, NOON, ok, refused
from windbid.files import ReadOptions
from windbid.market.periods import iso

FILE = "/assets/farm/data/file"


def upload(rig, content, **query):
    return rig.http.post(FILE, content=content, params=query)


def test_a_dry_run_answers_as_the_upload_does_and_changes_nothing(rig):
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.run(hours=6)
    content = f"time,production_kwh\n{iso(NOON)},5000\n{iso(NOON + 2 * HOUR)},1500\n"
    ledger = rig.ledger("farm")
    rehearsed = ok(upload(rig, content, dry_run=True))
    assert rig.ledger("farm") == ledger
    assert rehearsed == ok(upload(rig, content)) | {"dry_run": True}
    assert (rehearsed["readings"], rig.line("farm")["production_mwh"]) == (2, 5)
    file = rehearsed["file"]
    assert (file["first"], file["end"]) == (iso(NOON), iso(NOON + 3 * HOUR))
    assert [file[key]["production_mwh"] for key in ("units", "totals_mwh", "gaps")] == ["kWh", 6.5, 1]

    assert "only a correction" in refused(upload(rig, content.replace("5000", "4000"), dry_run=True), 409)
    unended = f"time,production\n{iso(NOON + DAY)},5\n"
    assert "has not ended" in refused(upload(rig, unended, dry_run=True), 422)


def test_a_refused_dry_run_gives_the_columns_and_options_that_work(quick_rig):
    quick_rig.put_asset("farm", METERED)
    content = "Stamp;Energy (kWh)\n2025-06-02 02:00;900,5\n2025-06-02 03:00;-9999\n"
    assert upload(quick_rig, content).json().keys() == {"error"}
    answer = upload(quick_rig, content, dry_run=True)
    choice = answer.json()["choice"]
    assert (answer.status_code, choice["columns"][1]) == (422, {"heading": "Energy (kWh)", "sample": "900,5"})
    assert ok(upload(quick_rig, content, **choice["options"]))["file"]["totals_mwh"] == {
        "production_mwh": 0.9005
    }


def test_the_route_gives_the_readers_warnings_and_believes_a_heading_of_ends(quick_rig):
    quick_rig.put_asset("farm", METERED)
    first = NOON - 2 * DAY
    content = "Period end,production\n" + "".join(f"{iso(first + (at + 1) * HOUR)},2.5\n" for at in range(9))
    answer = ok(upload(quick_rig, content))
    assert answer["file"]["first"] == iso(first)
    assert "frozen" in answer["warnings"][0]


def test_an_import_keeps_what_was_sold(rig, tmp_path):
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.run(hours=6)
    (path := tmp_path / "sold.csv").write_text(f"time,sold_mwh\n{iso(NOON)},2.5\n")
    import_farm_files(rig.service, "farm", [path], ReadOptions(), correction=False)
    assert rig.line("farm")["sold_mwh"] == 2.5
