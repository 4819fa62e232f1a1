"""The service's forecast for a simulated farm that holds back at negative prices."""

import numpy as np

from tests.support.rig import DAY, ok
from tests.support.weather import production_pct
from tests.support.weather_rig import FARM, MORNING, TOMORROW
from windbid.market.periods import epoch_s, period_starts


def is_negative(start):
    return 9 <= start.hour < 15 and start.day % 3 != 0


def test_a_history_cut_at_negative_prices_forecasts_as_one_without_those_hours(open_rig, sqlite_url):
    rig, end = open_rig(sqlite_url, history=10 * DAY), MORNING.replace(minute=0)
    rig.market.edit = lambda value: (
        value._replace(value=-10.0 if is_negative(value.start) else 50.0)
        if value.quantity == "forward_price"
        else value
    )
    starts = list(period_starts(end - 10 * DAY, end, 60))
    wind_mwh = production_pct(np.array([epoch_s(start) for start in starts]), 60) / 5
    for asset in ("unread", "cut"):
        rig.put_asset(asset, FARM, strategy={"name": "forecast"})
        rows = [
            {"delivery_start": start, "production_mwh": mwh / 6 if is_negative(start) else mwh}
            for start, mwh in zip(starts, wind_mwh.tolist(), strict=True)
            if asset == "cut" or not is_negative(start)
        ]
        ok(rig.post(f"/assets/{asset}/data", rows=rows))
    rig.tick()
    unread, cut = ([line["forecast_mwh"] for line in rig.ledger(asset)] for asset in ("unread", "cut"))
    assert cut == unread
    rig.run(1)  # the warm-up follows the weather's history
    assert rig.model("cut")["model_version"] == rig.model("unread")["model_version"] > 100
    assert rig.line("cut", TOMORROW)["weather"]["model"] == "learned"
