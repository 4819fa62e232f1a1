"""Every Python example in the README and the manual runs, a page's examples in order and in one session.

Each page starts in an empty folder, but for the example table as `farm.csv`. A `text` block right after an
example must be what it prints.
"""

from pathlib import Path

import pytest

from tests.support.examples import pages_in, run_examples

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", pages_in(ROOT), ids=lambda page: page.name)
def test_a_pages_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
