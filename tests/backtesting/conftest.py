import pytest

from tests.support.tables import simulated_table, write_csv


@pytest.fixture
def table_csv(tmp_path):
    return write_csv(tmp_path / "farm.csv", simulated_table())
