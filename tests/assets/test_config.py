import pytest

from app.assets.config import read_config
from app.server.startup import declare_assets, open_service
from app.settings import Settings, read_settings
from tests.support.rig import CALLER_DRIVEN
from windbid.errors import InvalidInputError
from windbid.history.database import Database

FARM = "[assets.farm]  # Rødsand\r\ncapacity_mw = 17\r\ngate_minutes = false\r\n"


@pytest.fixture
def start(tmp_path, rig):
    def start(toml=None):
        path = None
        if toml is not None:
            (path := tmp_path / "windbid.toml").write_text(toml)
        settings = Settings(database_url=rig.url, config=path)
        with open_service(settings, rig.clock) as service:
            declare_assets(service, settings)
        return {asset["id"]: asset["capacity_mw"] for asset in rig.get("/assets")["items"]}

    return start


def test_out_of_the_box_there_are_two_assets():
    assets = read_config(None).assets
    assert (assets["default"].gate_rule, assets["default"].settlement) == (None, "two_price")
    assert list(assets["dk1-onshore"].strategies) == ["olnv", "forecast", "mean", "quantile"]


def test_a_table_is_applied_again_only_when_it_changes(rig, start):
    assert start(FARM) == {"farm": 17}
    rig.put_asset("farm", CALLER_DRIVEN, capacity_mw=18)
    assert start(FARM) == {"farm": 18}
    assert start(FARM.replace("17", "19")) == {"farm": 19}


def test_a_start_without_the_file_neither_adds_the_default_assets_nor_drops_any(start):
    start(FARM)
    assert start() == {"farm": 17}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_is_read_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(FARM.encode(encoding))
    assert read_config(tmp_path / "a.toml").assets["farm"].gate_minutes is None


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("[assets.farm]\ncapacity = 1", "assets.farm.capacity: unknown field"),
        ("[assets.farm]\ncapacity_mw = nan", "assets.farm.capacity_mw: .*finite"),
        ("[schedule]\nevery_minutes = 5", "schedule.every_minutes"),
        ("[wind_capacity_mw]\ndk1_onshore = { 2027-01-01 = 0 }", "wind_capacity_mw.dk1_onshore"),
        ("[assets.farm", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_with_its_field(tmp_path, toml, cause):
    (tmp_path / "a.toml").write_text(toml)
    with pytest.raises(InvalidInputError, match=cause):
        read_config(tmp_path / "a.toml")


@pytest.mark.parametrize("name", ["WINDBID_WEBHOOK_URL", "WINDBID_WEBHOOK_SECRET", "WINDBID_SCHEDULER"])
def test_a_bad_setting_is_named_but_never_shown(monkeypatch, name):
    monkeypatch.setenv(name, "hunter2")
    with pytest.raises(InvalidInputError, match=name) as refusal:
        read_settings()
    assert "hunter2" not in refusal.value.message


@pytest.mark.parametrize("url", ["mysql://me:hunter2@127.0.0.1/x", "me:hunter2", "sqlite://"])
def test_a_bad_database_url_is_refused_but_never_shown(url):
    with pytest.raises(InvalidInputError, match="sqlite:///FILE") as refusal:
        Database(url)
    assert "hunter2" not in refusal.value.message
