"""Starts the `windbid` command, also where a user's own package `app` comes first on the path."""

import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    home, found = Path(__file__).parent, find_spec("app")
    if found is None or found.origin != str(home / "app" / "__init__.py"):
        sys.path.insert(0, str(home))  # a server's workers inherit it
    from app.cli.main import main as run  # noqa: PLC0415 - only now is it ours

    run()
