from contextlib import ExitStack

import pytest

from tests.support.weather_rig import WeatherRig


@pytest.fixture
def open_rig():
    with ExitStack() as opened:
        yield lambda url, **options: opened.enter_context(WeatherRig(url, **options))
