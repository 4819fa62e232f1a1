"""Most FastAPI projects have a package named `app`, as Windbid's service is."""

import os
import sys
import tomllib

import pytest

from tests.support.own_app import ROOT, check_command, check_library


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))


@pytest.mark.parametrize(("order", "examples"), [("before", True), ("after", False)])
def test_the_library_runs_whether_the_projects_app_is_imported_before_or_after(order, examples):
    check_library(sys.executable, order, examples=examples)


def test_the_command_runs_with_the_projects_app_first_on_the_path():
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts["windbid"].split(":")
    check_command(sys.executable, "-c", f"from {module} import {function}; {function}()")
