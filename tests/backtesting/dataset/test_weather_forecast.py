from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.weather import daily_runs, production_pct
from tests.support.weather_rig import WeatherRig
from windbid.backtesting.dataset.weather_forecast import fetch_runs, forecast_from_runs
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import InvalidInputError, UnavailableError
from windbid.market.markets import MARKETS, covers, gate_of
from windbid.market.periods import DAY, HOUR, MINUTE, DayAheadGate, RollingGate, epoch_s
from windbid.market.table import Table
from windbid.market.weather import Place
from windbid.signals.known_series import LOOKAHEAD_MINUTES

FIRST, DAYS, PLACE = datetime(2025, 3, 18, 23, 15, tzinfo=UTC), 16, Place.at(56.4, 8.3)
STARTS_S = epoch_s(FIRST) + 900 * np.arange(DAYS * 96)
PRICES = np.ones(len(STARTS_S))
TABLE = Table(
    FIRST, 15, "single_price", production_pct(STARTS_S, 15) / 20, PRICES * np.nan, PRICES, PRICES, -PRICES
)
RUNS = daily_runs(datetime(2025, 3, 17, tzinfo=UTC), DAYS + 2)


@pytest.mark.parametrize(("name", "gate"), [("day_ahead", DayAheadGate()), ("rolling", RollingGate(60))])
def test_nothing_from_after_a_gate_moves_the_forecasts_that_its_offer_reads(name, gate):
    options, cut_s = BacktestOptions(20, gate=name), RUNS[-4].known_at_s
    runs = [
        *RUNS[:-4],
        *(run._replace(wind=run.wind._replace(speed_100m=run.wind.speed_100m + 3)) for run in RUNS[-4:]),
    ]
    halved = replace(TABLE, production_mwh=np.where(cut_s > STARTS_S + 900, 1, 0.5) * TABLE.production_mwh)
    (honest, notes), (changed, _) = (
        forecast_from_runs(TABLE, options, RUNS),
        forecast_from_runs(halved, options, runs),
    )
    last_closed = max(row for row in range(len(TABLE)) if epoch_s(gate.closes(TABLE.start_of(row))) <= cut_s)
    first_moved = np.flatnonzero(honest.forecast_mwh != changed.forecast_mwh)[0]
    assert first_moved == last_closed + 1 + (LOOKAHEAD_MINUTES // 15 if name == "rolling" else 0)
    assert np.corrcoef(honest.forecast_mwh, TABLE.production_mwh)[0, 1] > 0.9
    assert "Weather data by Open-Meteo.com" in notes[0]
    assert "generic power curve" in notes[1]


def test_each_market_sees_the_run_that_was_out_at_its_own_gate():
    options, cut_s = BacktestOptions(20, markets=MARKETS), RUNS[-4].known_at_s
    windier = [run._replace(wind=run.wind._replace(speed_100m=run.wind.speed_100m + 3)) for run in RUNS[-4:]]
    honest, changed = (
        forecast_from_runs(TABLE, options, runs).table for runs in (RUNS, [*RUNS[:-4], *windier])
    )
    seen = []
    for market in MARKETS:
        gate_s = np.array([epoch_s(gate_of(market, TABLE.start_of(row))) for row in range(len(TABLE))])
        (forecast_mwh, issued_s), moved_mwh = honest.issues.before(gate_s), changed.issues.before(gate_s)[0]
        is_traded = [covers(market, TABLE.start_of(row)) for row in range(len(TABLE))]
        newest_s = [
            max(run.known_at_s for run in RUNS if run.known_at_s < each) for each in gate_s[is_traded]
        ]
        assert issued_s[is_traded].tolist() == newest_s
        assert (forecast_mwh == moved_mwh)[gate_s <= cut_s].all()
        seen.append(forecast_mwh)
    assert (seen[0] != seen[-1]).any()


def test_a_span_without_runs_is_refused():
    with pytest.raises(InvalidInputError, match="its runs begin on 2024-03-14"):
        forecast_from_runs(TABLE, BacktestOptions(20), [])


def test_runs_are_fetched_once_through_a_minutes_limit_and_a_failure(sqlite_url):
    with WeatherRig(sqlite_url) as rig:

        def fetch():
            def sleep(seconds):
                rig.clock.now += seconds * MINUTE / 60

            return fetch_runs(rig.service, rig.client, PLACE, FIRST, FIRST + 6 * DAY + HOUR, sleep=sleep)

        faults = {3: (429, {"error": True, "reason": "Minutely"}), 6: (500, b""), 7: (500, b"")}
        rig.weather.fault = lambda call: faults.get(len(rig.weather.calls))
        with pytest.raises(
            UnavailableError, match=r"2025-03-21T00:00:00Z could not be read: HTTP 500.*is kept"
        ):
            fetch()
        assert [run.known_at_s - run.start_s for run in fetch()] == [7 * 3600] * 10
        fetch()
        assert len(rig.weather.calls) == 10 + len(faults)
        assert rig.weather.calls[3].at >= rig.weather.calls[2].at + MINUTE
