import importlib
import os
import shutil
import sys
import time
import tomllib
from pathlib import Path

import pytest

import windbid
from app.assets import asset_config
from windbid.strategies.plugins.registry import GROUP

ACME = Path(__file__).parent / "acme"


@pytest.fixture(scope="session")
def farm_csv(tmp_path_factory):
    """The first 40 days of the example table."""
    path = tmp_path_factory.mktemp("library") / "farm.csv"
    windbid.example_table().write_csv(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: 1 + 40 * 24]))
    return path


class Package:
    """The package in `acme/`, laid out in a folder as an installer would, which would need a network."""

    def __init__(self, folder):
        self.folder = folder

    def install(self, version="1.0"):
        self.remove()
        project = tomllib.loads((ACME / "pyproject.toml").read_text())["project"]
        shutil.copy(ACME / "acme_bids.py", self.folder)
        record = self.folder / f"acme_bids-{version}.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: acme-bids\nVersion: {version}\n")
        entries = [f"{name} = {value}" for name, value in project["entry-points"][GROUP].items()]
        (record / "entry_points.txt").write_text("\n".join([f"[{GROUP}]", *entries]))
        self._changed()
        self.faults = importlib.import_module("acme_bids").FAULTS

    def remove(self):
        shutil.rmtree(self.folder)
        self.folder.mkdir()
        sys.modules.pop("acme_bids", None)
        self._changed()

    def _changed(self):
        os.utime(self.folder, ns=(0, time.time_ns()))  # a file system's own clock is too coarse for a test
        importlib.invalidate_caches()
        asset_config._usual_config.cache_clear()  # noqa: SLF001


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    installed = Package(tmp_path / "site")
    installed.install()
    yield installed
    installed.remove()
