import inspect
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from app.moved import MOVED

LISTS = sorted((Path(__file__).parent / "fixtures" / "releases").glob("*/names.txt"))


def fault_of(line):
    path, *released = line.split()
    module, _, name = path.partition(":")
    try:
        found = reduce(getattr, name.split(".") if name else [], import_module(module))
    except (ImportError, AttributeError):
        return f"{path} is gone"
    is_wiring = module.startswith(("app.cli.", "app.api.routes."))  # its promise is its flags or its route
    if not inspect.isfunction(found) and not (inspect.isclass(found) and issubclass(found, tuple)):
        return None
    if getattr(found, "__name__", "") != name.rpartition(".")[2]:  # a decorator hides its signature
        return None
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
    assert list(filter(None, map(fault_of, names.read_text().splitlines()))) == []


def test_a_lost_name_or_argument_is_noticed():
    assert "is gone" in fault_of("app.trading.cycle:no_such_name")
    assert "now takes" in fault_of("app.trading.cycle:batches asset_ids")


def test_an_old_path_gives_the_same_module_as_the_new_one():
    modules = {old: new for old, new in MOVED.items() if ":" not in old}
    assert all(import_module(old) is import_module(new) for old, new in modules.items())
    assert import_module("app.trading").cycle.__name__ == "app.autonomy.cycle"
