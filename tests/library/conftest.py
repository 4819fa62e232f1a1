import pytest

import windbid


@pytest.fixture(scope="session")
def farm_csv(tmp_path_factory):
    """The first 40 days of the example table."""
    path = tmp_path_factory.mktemp("library") / "farm.csv"
    windbid.example_table().write_csv(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: 1 + 40 * 24]))
    return path
