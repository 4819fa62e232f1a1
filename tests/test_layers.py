"""The arrows between folders, as docs/development.md draws them."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

from app.moved import MOVED

ROOT = Path(__file__).parents[1]
LIBRARY = [
    "errors clock bundled garbage progress",
    "fields",
    "market settings",
    "config signals",
    "strategies",
    "forecasting sources",
    "files",
    "history",
    "backtesting",
    "paper",
]
SERVICE = [
    "moved logs settings tables writes",
    "assets",
    "offer_inputs",
    "ledger",
    "delivery cycle",
    "controls",
    "uploads",
    "weather meters exchange",
    "monitoring",
    "reports audit",
    "server replay",
    "web",
    "api",
    "cli",
]
LAYERS = [{f"windbid.{part}" for part in row.split()} for row in LIBRARY] + [{"windbid"}]
LAYERS += [{f"app.{part}" for part in row.split()} for row in SERVICE] + [{"app"}]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def trees_in(*folders):
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_bytes()
        )
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
    }


def imported(tree):
    """Yield each module and name that is imported from the two packages. The name may be a module too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                module, name = (
                    (node.module, alias.name) if isinstance(node, ast.ImportFrom) else (alias.name, "")
                )
                if module.partition(".")[0] in {"app", "windbid"}:
                    yield module, name


SOURCE = trees_in("app", "windbid")
IMPORTS = {
    module: {f"{other}.{name}" if f"{other}.{name}" in SOURCE else other for other, name in imported(tree)}
    for module, tree in SOURCE.items()
}


def part_of(module):
    return ".".join(module.split(".")[:2])


def is_plain_sql(module):
    """Tell a feature's queries and rows, which any folder of the service may use, from the feature's work."""
    holds_rows = "app.tables" in IMPORTS[module] or module in {"app.ledger.period", "app.ledger.money"}
    higher = (other for other in IMPORTS[module] if LEVELS[part_of(other)] > LEVELS["app.assets"])
    return holds_rows and all(map(is_plain_sql, higher))


def test_the_library_never_imports_the_service():
    arrows = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert [(a, b) for a, b in arrows if a.startswith("windbid") and b.startswith("app")] == []


def test_imports_run_one_way():
    wrong = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if part_of(other) != part_of(module) and LEVELS[part_of(other)] >= LEVELS[part_of(module)]
        if not is_plain_sql(other)
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(SOURCE)


def test_the_source_uses_no_path_that_has_moved():
    wrong = [
        f"{module} imports {other}:{name}"
        for module, tree in SOURCE.items()
        for other, name in imported(tree)
        if other not in SOURCE or {f"{other}:{name}", f"{other}.{name}"} & MOVED.keys()
    ]
    assert wrong == []
    assert SOURCE.keys() & MOVED.keys() == set()


def test_no_two_classes_share_a_name():
    nodes = (node for tree in SOURCE.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_folder_of_tests_is_named_after_one_of_the_source():
    folders = {path.relative_to(ROOT / "tests").parent.parts for path in ROOT.glob("tests/*/**/test_*.py")}
    mirrored = {tuple(module.split(".")[1:]) for module in SOURCE}
    assert folders - mirrored == {("faults",), ("fixtures",), ("library",)}
