import inspect
import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pytest

from app.ledger import service
from app.moved import MOVED
from tests.support.public_names import commands_and_settings, public_names

LISTS = sorted((Path(__file__).parent / "fixtures" / "releases").glob("*/names.txt"))
LOGGERS = [
    "app.api.errors",
    "app.autonomy.clock_jumps",
    "app.autonomy.cycle",
    "app.autonomy.pull",
    "app.autonomy.weather.chores",
    "app.autonomy.weather.issuing",
    "app.autonomy.weather.refitting",
    "app.autonomy.weather.runs",
    "app.learning.plugins.hosted",
    "app.metering.reading",
    "app.metering.taking",
    "app.operating.configuring",
    "app.reporting.alerts",
    "app.running.notifying",
    "app.running.scheduler",
    "app.running.sending",
]
COMMANDS_AND_SETTINGS = set(commands_and_settings())


def fault_of(line):
    if line.startswith(("command ", "setting ")):
        return None if line in COMMANDS_AND_SETTINGS else f"{line} is gone"
    return fault_of_name(line)


def fault_of_name(line):
    path, *released = line.split()
    module, _, name = path.partition(":")
    try:
        found = reduce(getattr, name.split(".") if name else [], import_module(module))
    except (ImportError, AttributeError):
        return f"{path} is gone"
    is_wiring = module.startswith(("app.cli.", "app.api.routes."))  # its promise is its flags or its route
    if not inspect.isfunction(found) and not (inspect.isclass(found) and issubclass(found, tuple)):
        return None
    if inspect.isfunction(found) and found.__name__ != name.rpartition(".")[2]:
        return None  # a decorator hides its signature
    is_inherited = inspect.isclass(found) and "_fields" not in vars(found)
    if not released and (is_inherited or inspect.isbuiltin(inspect.unwrap(found))):
        return None  # its source names no arguments
    today = [
        each for each in inspect.signature(found).parameters.values() if each.name not in {"self", "cls"}
    ]
    by_position, names = [n for n in released if not n.endswith("=")], {n.rstrip("=") for n in released}
    needed = {
        each.name
        for each in today
        if each.default is each.empty and each.kind not in {each.VAR_KEYWORD, each.VAR_POSITIONAL}
    }
    is_in_order = [each.name for each in today[: len(by_position)]] == by_position
    if is_wiring or (is_in_order and needed <= names <= {each.name for each in today}):
        return None
    return f"{path} took {released}, and now takes {[each.name for each in today]}"


@pytest.mark.parametrize("names", LISTS, ids=lambda path: path.parent.name)
def test_every_released_name_imports_and_takes_its_arguments(names):
    promised = [line for line in names.read_text().splitlines() if not line.startswith("windbid._")]
    assert list(filter(None, map(fault_of, promised))) == []


def test_a_lost_name_or_argument_is_noticed():
    assert "is gone" in fault_of("app.trading.cycle:no_such_name")
    assert "now takes" in fault_of("app.trading.cycle:batches asset_ids")
    assert "is gone" in fault_of("command windbid serve --no-such-flag")


def test_an_old_path_gives_the_same_module_as_the_new_one():
    modules = {old: new for old, new in MOVED.items() if ":" not in old}
    assert all(import_module(old) is import_module(new) for old, new in modules.items())
    assert import_module("app.trading").cycle.__name__ == "app.cycle.runner"


def test_a_release_freezes_the_documented_names_commands_and_settings_alone():
    names = list(public_names())
    assert {
        "windbid:Result.frame library",
        "command windbid keys",
        "command windbid serve --port",
        "setting WINDBID_DATABASE_URL",
    } <= set(names)
    assert [name for name in names if not name.startswith(("windbid:", "command ", "setting "))] == []
    assert list(filter(None, map(fault_of, names))) == []


OLD_PROGRAM = """
import app
assert app.storage.totals.Key is app.ledger.totals.TotalKey
import app.trading.book
from app.storage import ledger
from app.feeds.files import reading
from app.trading.service import *

class Mine(app.trading.book.Book): ...

assert issubclass(Mine, app.ledger.asset_ledger.AssetLedger)
assert (ledger.__name__, reading.__name__) == ("app.ledger.period_rows", "windbid.files.reader")
assert Desk is UnitOfWork
assert not hasattr(app.storage, "no_such_module")
"""


def test_a_new_process_reaches_old_paths_in_each_form_of_import():
    subprocess.run([sys.executable, "-c", OLD_PROGRAM], check=True)


def test_patching_an_old_name_reaches_the_code_that_runs(monkeypatch):
    original = service.UnitOfWork
    with patch("app.trading.service.Desk") as stand_in:
        assert service.UnitOfWork is stand_in
    assert service.UnitOfWork is original
    monkeypatch.setattr("app.trading.service.Desk", stand_in)
    assert service.UnitOfWork is stand_in
    monkeypatch.undo()
    assert service.UnitOfWork is original


def test_a_pickle_finds_a_class_by_its_released_name():
    assert pickle.loads(b"capp.research.playing.run\nRun\n.").__name__ == "StrategyRun"


@pytest.mark.parametrize("name", LOGGERS)
def test_a_released_logger_keeps_its_name(name):
    assert import_module(name).log.name == name
