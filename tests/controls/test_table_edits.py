"""A TOML table's edit, and a PUT, against what was changed in other ways."""

import json

import pytest
from sqlalchemy import text
from typer.testing import CliRunner

from app.assets.asset_config import AssetConfig
from app.assets.config import Config
from app.audit.verify import verify
from app.cli.main import cli
from app.controls.asset_changes import apply_declared
from app.server.connections import coming_configs
from tests.support.meter import point_id
from tests.support.rig import DAY, HOUR, METERED, NOON, jsonable, ok

URL = "/assets/farm"
FEE = {"imbalance_fee_eur_per_mwh": 0.5}
MEAN, QUANTILE, FORECAST = ({"name": name} for name in ("mean", "quantile", "forecast"))
CHANGES = [
    {"capacity_mw": 30},
    {"area": "DK2"},
    {"period_minutes": 15},
    {"gate": "day_ahead"},
    {"gate_minutes": 30},
    {"settlement": "two_price"},
    FEE,
    {"autonomous": False},
    {"technology": "offshore"},
    {"production": "area"},
    {"metering_points": [point_id(0)]},
    {"meter_delay_hours": 40},
    {"send_offers": False},
    {"strategy": MEAN},
    {"shadows": [QUANTILE]},
    {"features": ["forecast"]},
    {"max_deviation_pct": 5},
    {"outages": [jsonable({"start": NOON, "end": NOON + HOUR})]},
    {"lot_mw": 2},
    {"daily_loss_limit_eur": 100},
    {"latitude": 56, "longitude": 10},
    {"price_floor_eur_per_mwh": 0, "stop_on_imbalance": True},
    {
        "markets": ["ida2", "continuous"],
        "max_intraday_spread_eur_per_mwh": 20,
        "nordpool_portfolio": "Demo Wind",
    },
]


def outage(day, available_mw=0.0):
    start = NOON + day * DAY
    return jsonable({"start": start, "end": start + HOUR, "available_mw": available_mw})


def start(rig, **table):
    rig.service.config = Config.model_validate({"assets": {"farm": METERED | table}})
    apply_declared(rig.service, only_if_empty=False)
    return rig.get(URL)


def patch(rig, **fields):
    return ok(rig.http.patch(URL, json=fields))


def warnings(caplog):
    return " ".join(getattr(record, "cause", "") for record in caplog.records)


def names(asset):
    return [each["name"] for each in (asset["strategy"], *asset["shadows"])]


def test_a_stopped_farm_sells_nothing_after_its_fee_is_edited(rig):
    start(rig, strategy=FORECAST)
    ok(rig.post(f"{URL}/data", rows=[{"delivery_start": NOON, "forecast_mwh": 10}]))
    rig.tick()
    assert rig.post(f"{URL}/outages", start=NOON, end=NOON + DAY).is_success
    assert start(rig, strategy=FORECAST, **FEE).items() >= FEE.items()
    assert rig.line("farm")["offer_mwh"] == 0
    verify(rig.database)


def test_every_field_outlives_the_edit_of_another_and_can_itself_be_edited(quick_rig, caplog):
    assert {name for change in CHANGES for name in change} == AssetConfig.model_fields.keys()
    for change in CHANGES:
        other = {"lot_mw": 1} if change == FEE else FEE
        start(quick_rig)
        changed = patch(quick_rig, **change)
        assert start(quick_rig, **other) == changed | other, change
        ok(quick_rig.http.delete(URL))
        start(quick_rig)
        patch(quick_rig, **other)
        assert start(quick_rig, **change) == quick_rig.put_asset("farm", METERED | other | change), change
        assert start(quick_rig) == quick_rig.put_asset("farm", METERED | other), change
        start(quick_rig, capacity_mw=1)
        ok(quick_rig.http.delete(URL))
    assert warnings(caplog) == ""


@pytest.mark.parametrize(
    ("before", "change", "after", "result", "named"),
    [
        ({"lot_mw": 1}, {"lot_mw": 2}, {"lot_mw": 4}, {"lot_mw": 4}, "lot_mw was 2"),
        ({"lot_mw": 1}, {"lot_mw": 2}, {}, {"lot_mw": None}, "lot_mw was 2"),
        ({}, {"send_offers": False}, {"send_offers": True}, {"send_offers": True}, "send_offers was false"),
        ({}, {"lot_mw": 2} | FEE, {"capacity_mw": 1}, {"capacity_mw": 1, "lot_mw": None} | FEE, "lot_mw was 2"),
        ({"autonomous": False}, {"max_deviation_pct": 5}, {}, {"max_deviation_pct": 5, "send_offers": True}, ""),
        ({"autonomous": False}, {"production": "area"}, {}, {"production": "area", "send_offers": False}, ""),
    ],
)  # fmt: skip
def test_what_an_edit_undoes_is_named(quick_rig, caplog, before, change, after, result, named):
    start(quick_rig, **before)
    patch(quick_rig, **change)
    assert start(quick_rig, **after).items() >= result.items()
    assert named in warnings(caplog) if named else warnings(caplog) == ""


def test_outages_are_edited_one_by_one(quick_rig, caplog):
    start(quick_rig, outages=[outage(0), outage(1), outage(2), outage(3)])
    ids = [each["id"] for each in quick_rig.get(f"{URL}/outages")["items"]]
    assert quick_rig.post(f"{URL}/outages", **outage(4)).is_success
    ok(quick_rig.http.delete(f"{URL}/outages/{ids[0]}"))
    ok(quick_rig.http.patch(f"{URL}/outages/{ids[1]}", json={"available_mw": 7}))
    edited = start(quick_rig, outages=[outage(0), outage(3), outage(5)])
    assert edited["outages"] == [outage(3), outage(4), outage(5)]
    assert "7 MW available" in warnings(caplog)


def test_an_edit_follows_a_strategy_that_changed_its_role(quick_rig, caplog):
    start(quick_rig, strategy={"eta": 0.1}, shadows=[MEAN])
    patch(quick_rig, strategy={"mu": 0.2}, shadows=[MEAN, QUANTILE])
    ok(quick_rig.post(f"{URL}/promote", strategy="mean"))
    edited = start(quick_rig, strategy={"eta": 0.3}, shadows=[FORECAST])
    assert names(edited) == ["mean", "olnv", "quantile", "forecast"]
    assert (edited["shadows"][0]["eta"], edited["shadows"][0]["mu"]) == (0.3, 0.2)
    assert "mean has left the table" in warnings(caplog)


def test_a_first_table_keeps_what_it_does_not_name_as_check_foresees(quick_rig):
    made = quick_rig.put_asset("farm", METERED, outages=[outage(0)], shadows=[MEAN], lot_mw=1)
    quick_rig.service.config = Config.model_validate({"assets": {"farm": METERED | FEE}})
    assert coming_configs(quick_rig.service, "farm")["farm"].lot_mw == 1
    assert start(quick_rig, **FEE) == made | FEE


def test_the_defaults_that_an_earlier_release_stored_with_a_table_are_no_edit(quick_rig):
    defaults = ("send_offers", "shadows", "features", "max_deviation_pct")
    made = start(quick_rig)
    stored = json.dumps(METERED | {name: made[name] for name in defaults})

    def as_released():
        with quick_rig.database.write() as connection:
            connection.execute(text("UPDATE assets SET declared = :stored"), {"stored": stored})

    as_released()
    changed = patch(quick_rig, features=["forecast"], send_offers=False)
    assert start(quick_rig, area="DK2") == changed | {"area": "DK2"}
    start(quick_rig)
    as_released()
    ok(quick_rig.http.delete(URL))
    apply_declared(quick_rig.service, only_if_empty=False)
    assert quick_rig.get("/assets")["items"] == []


def test_a_put_keeps_the_outages_entered_on_their_own_and_names_those_that_go(rig):
    rig.put_asset("farm", METERED, outages=[outage(-5), outage(0, 3)])
    assert rig.post(f"{URL}/outages", **outage(1)).is_success
    answer = rig.http.put(URL, json=METERED | FEE)
    assert ok(answer)["outages"] == [outage(1)]
    assert answer.headers["Windbid-Warning"].endswith(
        ": 2025-11-10T12:00:00Z to 2025-11-10T13:00:00Z (3 MW available)."
    )
    assert "Windbid-Warning" not in rig.http.put(URL, json=METERED).headers
    for answer in (
        rig.http.patch(f"{URL}?dry_run=true", json={"outages": [outage(2)]}),
        rig.http.put(URL, json=METERED | {"outages": []}),
    ):
        assert outage(1) not in ok(answer)["outages"]
        assert outage(1)["start"] in answer.headers["Windbid-Warning"]


def test_a_command_names_the_outages_that_it_removes(quick_rig):
    quick_rig.put_asset("farm", outages=[outage(50_000)])
    said = [
        CliRunner().invoke(
            cli, ["assets", "change", "farm", field], env={"WINDBID_DATABASE_URL": quick_rig.url}
        )
        for field in ("lot_mw=1", "outages=[]")
    ]
    assert ["removes outages that are not over" in each.output for each in said] == [False, True]
