"""Finds Windbid's own package `app`, although many users have an `app.py` earlier on their path."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def load_engine() -> None:
    spec = PathFinder.find_spec("app", [str(Path(__file__).parents[1])])
    if spec is None or spec.loader is None or spec.origin is None:
        return  # a frozen or zipped program has its own way to find it
    if "app" not in sys.modules:
        sys.modules["app"] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules["app"])
    elif not hasattr(sys.modules["app"], "moved"):
        raise ImportError(
            f"Windbid needs the module name `app`, which {sys.modules['app']} has. Rename that."
        )
