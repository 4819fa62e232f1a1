import ast
from pathlib import Path

APP = Path(__file__).parents[1] / "app"
LAYERS = [
    {"errors", "fields", "clock", "bundled", "outbound", "garbage", "moved", "__init__"},
    {"market"},
    {"learning", "settings", "logs"},
    {"feeds", "storage"},
    {"assets"},
    {"knowledge"},
    {"trading"},
    {"autonomy"},
    {"operating"},
    {"reporting", "metering"},
    {"running", "audit"},
    {"research"},
    {"web"},
    {"api"},
    {"cli"},
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (f"{prefix}{alias.name}".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "app")


def test_imports_run_one_way():
    wrong = [
        f"{path.relative_to(APP)} imports {other}"
        for path in APP.rglob("*.py")
        for part in [path.relative_to(APP).parts[0].removesuffix(".py")]
        for other in imported_parts(path)
        if other != part and LEVELS[other] >= LEVELS[part] and LEVELS[part] + LEVELS[other] > 0
    ]
    assert wrong == []
