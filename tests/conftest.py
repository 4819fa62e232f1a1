import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of Energinet recordings and reference results, which is not part of the project."""
    folder = os.environ.get("WINDBID_TEST_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("needs the recordings: set WINDBID_TEST_SHARED to their folder")
    return Path(folder).resolve()
