"""A metering point that passes from an archived asset to a new one. The meter is simulated."""

from tests.support.rig import DAY, HOUR, NOON, SENDING, ok
from windbid.market.periods import iso

PRICES = {"forward_price": 50, "imbalance_price": 20}


def test_a_reading_goes_to_one_asset_and_the_archived_ones_sale_is_an_alert(metering_on_each_database):
    metering, shared = metering_on_each_database, NOON + HOUR
    rig = metering.rig
    metering.add("old", base=SENDING)
    for start in (NOON, shared):
        ok(rig.offer(start, asset="old", forecast_mwh=5))
    ok(rig.http.delete("/assets/old"))
    metering.add("new", base=SENDING, period_minutes=30)
    ok(rig.offer(shared + HOUR / 2, asset="new", forecast_mwh=2))
    assert f"booked {iso(shared)} to {iso(shared + HOUR)}." in metering.alerts()["shared_meter_point", "new"]
    rig.clock.now += 3 * DAY
    metering.read()
    assert [rig.line("old", start)["production_mwh"] is None for start in (NOON, shared)] == [False, True]
    assert rig.ledger("new")[0]["production_mwh"] is not None
    ok(rig.settle(shared, asset="old", production_mwh=0, **PRICES))
    rig.clock.now += DAY
    metering.read()
    assert rig.line("old", shared)["production_mwh"] == 0
    assert ("shared_meter_point", "new") not in metering.alerts()
