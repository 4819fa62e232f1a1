from dataclasses import replace

import numpy as np
import pytest

from tests.support.world import lessons, simulate


@pytest.fixture(scope="session")
def farm():
    return simulate(days=60)


@pytest.fixture(scope="session")
def ordinary(farm):
    return lessons(farm)


@pytest.fixture(scope="session")
def spike(farm):
    """Three hours at 9,000 EUR/MWh on day 20."""
    spread = farm.surplus.copy()
    spread[480:483] = -9000
    return lessons(replace(farm, surplus=spread, shortfall=-spread))


@pytest.fixture(scope="session")
def outage(farm):
    """No output from day 20 to day 50."""
    production = farm.production_mwh.copy()
    production[480:1200] = 0
    return lessons(replace(farm, production_mwh=production))


@pytest.fixture(scope="session")
def constant_year():
    values = {"production_mwh": 45, "forecast_mwh": 50, "forward_price": 60, "surplus": -30, "shortfall": 30}
    table = replace(simulate(days=6), **{name: np.full(144, float(value)) for name, value in values.items()})
    return lessons(table)[-24:] * 365
