"""Makes the working folder a project with a package `app` of its own, and uses Windbid from it."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from tests.faults.feed import Feed, serving
from tests.support.examples import pages_in
from tests.support.processes import environment
from tests.support.weather import WeatherServer
from windbid.market.periods import DAY, HOUR, iso

ROOT = Path(__file__).parents[2]
FIRST, HOURS = datetime(2025, 10, 6, 6, tzinfo=UTC), 8
PROGRAM = """
import pickle, sys
from pathlib import Path

order, *pages = sys.argv[1:]
if order == "before":
    import app
import examples, windbid

for page in pages:
    examples.run_examples(Path(page))
for place in ({}, {"latitude": 56.4, "longitude": 8.3}):
    result = windbid.backtest("måler.csv", capacity_mw=17, area="DK1", **place)
    assert result.summary()["periods"] == 8
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
assert "Open-Meteo" in repr(result)
assert [name for name in sys.modules if name.partition(".")[0] == "app"] == ["app"] * (order == "before")

import app.settings
assert app.settings.OWNER == "the project"
assert windbid.backtest("måler.csv", capacity_mw=17, area="DK1").summary()["periods"] == 8
"""


@contextmanager
def project():
    """Yield a function that runs a command in the project, with a simulated Energinet and weather."""
    Path("app").mkdir(exist_ok=True)
    Path("app/__init__.py").touch()
    Path("app/settings.py").write_text("OWNER = 'the project'")
    shutil.copy(Path(__file__).with_name("examples.py"), ".")
    for name, column in (("måler.csv", "production_mwh"), ("forecast.csv", "forecast_mwh")):
        rows = (f"{iso(FIRST + hour * HOUR)},{(hour + len(column)) % 7 + 3}" for hour in range(HOURS))
        Path(name).write_text("\n".join([f"time,{column}", *rows]))
    feed = Feed(lambda: FIRST + (HOURS + 1) * HOUR)
    with serving(feed) as energinet_url, WeatherServer(lambda: FIRST + 30 * DAY) as weather:
        env = environment("sqlite:///windbid.db", energinet_url=energinet_url, weather_url=weather.url)

        def run(*command):
            ran = subprocess.run(command, capture_output=True, text=True, check=False, env=env)
            assert ran.returncode == 0, ran.stdout + ran.stderr
            return ran.stdout

        yield run


def check_library(python, order, *, examples=True):
    with project() as run:
        run(python, "-c", PROGRAM, order, *(pages_in(ROOT) if examples else ()))


def check_command(*windbid):
    arguments = re.search(r"^windbid (backtest .*--area.*)", (ROOT / "README.md").read_text(), re.MULTILINE)[
        1
    ]
    with project() as run:
        assert "would have earned" in run(*windbid, *arguments.split())
