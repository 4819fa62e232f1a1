import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.assets.offer_limits import OfferLimits
from app.audit.verify import verify
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, PENALTIES, ok
from windbid.market.periods import MINUTE

BOLD = {"strategy": {"initial_weights": {"intercept": 30}}}
energy = st.floats(0, 100)


@settings(derandomize=True, max_examples=300, database=None)
@given(energy, energy, energy, energy, st.sampled_from([None, 0.025, 0.1, 1.0, 7.0]))
def test_an_offer_is_available_whole_lots_and_in_the_band_where_it_can_be(
    wanted, forecast, available, band, lot
):
    offer, steps = OfferLimits(forecast, available, band, lot).apply(wanted)
    assert 0 <= offer <= available + 1e-6
    assert [wanted, *steps.values()][-1] == offer
    if lot is not None:
        assert abs(math.remainder(offer, lot)) < 1e-9
    if available >= forecast and band >= (lot or 0):
        assert abs(offer - forecast) <= band + 1e-6


def test_an_offer_records_the_strategys_figure_and_each_limit(quick_rig):
    outage = {"start": NOON + 30 * MINUTE, "end": NOON + 2 * HOUR, "available_mw": 0}
    quick_rig.put_asset(**BOLD, max_deviation_pct=15, lot_mw=3, outages=[outage])
    offer = ok(quick_rig.offer(forecast_mwh=40))
    assert (offer["strategy_mwh"], offer["offer_mwh"]) == (70, 48)
    assert offer["limits"] == {"max_deviation": 55, "availability": 50, "lot": 48}
    assert sum(quick_rig.line()["parts_mwh"].values()) == pytest.approx(70)
    assert [ok(quick_rig.offer(NOON + hours * HOUR, forecast_mwh=40))["offer_mwh"] for hours in (1, 2)] == [
        0,
        54,
    ]


def test_an_outage_is_no_gain_over_the_forecast_and_no_lesson(quick_rig):
    quick_rig.put_asset(outages=[{"start": NOON, "end": NOON + HOUR, "available_mw": 10}])
    ok(quick_rig.offer(forecast_mwh=40))
    settled = ok(quick_rig.settle(production_mwh=9, **PENALTIES))
    assert (settled["deviation_cost_eur"], settled["forecast_cost_eur"], settled["learned"]) == (4, 4, False)


def test_a_new_outage_replaces_the_schedulers_open_offer(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.put_asset("farm", ON_PAPER, outages=[{"start": NOON, "end": NOON + HOUR}])
    line = quick_rig.line("farm")
    assert (line["offer_mwh"], line["offer_number"], list(line["limits"])) == (0, 2, ["availability"])


def test_past_the_daily_loss_it_offers_the_forecast_until_the_next_danish_day(rig):
    rig.put_asset(**BOLD, daily_loss_limit_eur=200, shadows=[{"name": "forecast"}])

    def offer_mwh(hours):
        return round(ok(rig.offer(NOON + hours * HOUR, forecast_mwh=40))["offer_mwh"])

    for hours in (0, 1):
        assert offer_mwh(hours) == 70
        ok(rig.settle(NOON + hours * HOUR, production_mwh=40, **PENALTIES))  # loses 120 EUR
    assert [offer_mwh(hours) for hours in (2, 10, 11)] == [40, 40, 70]
    assert rig.line(start=NOON + 2 * HOUR)["limits"] == {"daily_loss": 40}


def test_a_loss_that_a_late_meter_reveals_stops_the_day_on_which_it_does(quick_rig):
    quick_rig.put_asset(**BOLD, daily_loss_limit_eur=100, gate_minutes=60)
    ok(quick_rig.offer(forecast_mwh=40))
    quick_rig.clock.now += DAY
    ok(quick_rig.settle(production_mwh=40, **PENALTIES))
    assert ok(quick_rig.offer(NOON + DAY, forecast_mwh=40))["offer_mwh"] == 40
    assert ok(quick_rig.offer(NOON + 2 * DAY, forecast_mwh=40))["offer_mwh"] > 60


def test_an_outage_entered_after_the_gate_is_no_lesson(rig):
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.run(hours=1)
    rig.clock.now = NOON + 30 * MINUTE
    rig.put_asset("farm", METERED, outages=[{"start": NOON, "end": NOON + HOUR}])
    rig.tick(NOON + 3 * HOUR)
    report = {"asset": "farm", "production_mwh": 0, "curtailed": False}
    learned = [ok(rig.settle(NOON + hours * HOUR, **report))["learned"] for hours in (0, 0, 1)]
    assert learned == [False, False, True]
    assert [line["in_outage"] for line in rig.ledger("farm")[:2]] == [True, False]
    assert verify(rig.database).lessons == 1


def test_a_loss_in_a_days_last_hour_does_not_stop_the_next_day(quick_rig):
    last_hour = NOON + 10 * HOUR
    quick_rig.put_asset(**BOLD, daily_loss_limit_eur=100, gate_minutes=60)
    ok(quick_rig.offer(last_hour, forecast_mwh=40))
    quick_rig.clock.now = last_hour + 110 * MINUTE
    ok(quick_rig.settle(last_hour, production_mwh=40, **PENALTIES))
    assert ok(quick_rig.offer(NOON + DAY, forecast_mwh=40))["offer_mwh"] > 60


def test_a_loss_that_shows_after_the_days_auction_stops_the_next_auction(quick_rig):
    quick_rig.put_asset(**BOLD, daily_loss_limit_eur=100, gate="day_ahead")
    ok(quick_rig.offer(NOON + DAY, forecast_mwh=40))
    quick_rig.clock.now = NOON + DAY + 2 * HOUR
    ok(quick_rig.settle(NOON + DAY, production_mwh=40, **PENALTIES))
    assert "loss limit" in quick_rig.get("/status")["assets"][0]["notes"][0]
    assert ok(quick_rig.offer(NOON + 3 * DAY, forecast_mwh=40))["offer_mwh"] == 40
    assert ok(quick_rig.offer(NOON + 4 * DAY, forecast_mwh=40))["offer_mwh"] > 60


def test_a_late_loss_that_shows_after_the_days_last_gate_stops_the_next_day(quick_rig):
    quick_rig.put_asset(**BOLD, daily_loss_limit_eur=100, gate_minutes=60)
    ok(quick_rig.offer(forecast_mwh=40))
    quick_rig.clock.now = NOON + 9 * HOUR + 10 * MINUTE
    ok(quick_rig.settle(production_mwh=40, **PENALTIES))
    assert ok(quick_rig.offer(None, forecast_mwh=40))["offer_mwh"] == 40
