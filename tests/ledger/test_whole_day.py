"""A farm with only coordinates and a meter, through a whole day of markets. The intraday prices are simulated."""

from collections import Counter
from datetime import UTC, date, datetime

import pytest

from app.audit.verify import verify
from app.cycle.runner import CycleHooks
from app.server.scheduler import cycles
from app.settings import Settings
from tests.support.markets import AFTERNOON, ALL_MARKETS, CYCLES, held_orders, report, trade, volume_at
from tests.support.processes import IS_LONG, stand_in
from tests.support.receiver import send_to
from tests.support.rig import DAY, HOUR, ok
from tests.support.weather_rig import FARM, WeatherRig
from windbid.history import market_values
from windbid.market.periods import MINUTE, danish_time, epoch_s, iso, period_starts
from windbid.market.values import INTRADAY_PRICE, MarketValue, Publication

TRADING = FARM | {"markets": ALL_MARKETS, "price_floor_eur_per_mwh": 0}
LONGEST_DAY = date(2025, 10, 26)
LAST_CYCLES = [
    datetime(2025, 10, day, hour, 50, tzinfo=UTC) for day, hour in ((25, 8), (25, 12), (25, 19), (26, 8))
]


@pytest.mark.skipif(not IS_LONG, reason="a long trial: set WINDBID_TEST_LONG=1")
def test_the_longest_day_is_ordered_in_every_auction_and_settled_on_the_reported_trades(
    shared, open_rig, sqlite_url, receiver
):
    starts = [
        iso(each) for each in period_starts(danish_time(LONGEST_DAY), danish_time(LONGEST_DAY + DAY), 15)
    ]
    rig = open_rig(sqlite_url, now=LAST_CYCLES[0], has_webhook=True)
    rig.put_asset(base=TRADING, period_minutes=15, metering_points=["570000000000000004"])
    book = {start: [0.0, 0.0] for start in starts}
    clock = ("--now", "2025-10-25T00:00")
    with stand_in(shared, *clock) as market, stand_in(shared, *clock, tool="farm_standin.py") as farm:
        urls = {
            "energinet_url": market.base_url,
            "weather_url": farm.base_url,
            "eloverblik_url": farm.base_url,
        }
        settings = Settings(eloverblik_token="refresh", **{name: str(url) for name, url in urls.items()})

        def tick(now):
            rig.clock.now = now
            for controls in (market, farm):
                controls.put("/_clock", json={"now": f"{now:%Y-%m-%dT%H:%M}"}).raise_for_status()
            with cycles(rig.service, settings, CycleHooks(), trial=True) as cycle:
                cycle(None)
            send_to(receiver.url, rig)

        for price, auction, now in zip((40, 30, 55, 45), ALL_MARKETS, LAST_CYCLES, strict=False):
            tick(now)
            rig.clock.now += 2 * HOUR
            orders = {
                start: order
                for (start, name), order in held_orders(receiver).items()
                if name == auction and start in book
            }
            fills = [
                trade(f"{auction} {s}", auction, 0.8 * volume_at(orders[s], price), price, s) for s in orders
            ]
            ok(report(rig, *fills))
            for fill in fills:
                book[fill["delivery_start"]][0] += fill["volume_mwh"]
                book[fill["delivery_start"]][1] += fill["volume_mwh"] * price
        whole_day = {"delivery_end": danish_time(LONGEST_DAY + DAY)}
        ok(report(rig, trade("unfilled", "continuous", 0, None, starts[0], **whole_day)))
        tick(LAST_CYCLES[0] + 2 * DAY)

    sent = Counter(call.data["market"] for call in receiver.calls if call.data.get("delivery_start") in book)
    assert [sent[auction] for auction in ALL_MARKETS[:4]] == [100, 100, 100, 48]
    for start, (position_mwh, trades_eur) in book.items():
        line = rig.get(f"/assets/default/offers/{start}")
        (interval,) = line["intervals"]
        imbalance_eur = (line["production_mwh"] - position_mwh) * (
            interval["forward_price"] - interval["surplus_penalty"]
        )
        assert (line["sold_mwh"], line["revenue_eur"]) == pytest.approx(
            (position_mwh, trades_eur + imbalance_eur)
        )
        assert line["confirmed"]
    assert sum(position_mwh for position_mwh, _ in book.values()) > 50
    assert verify(rig.database).orders >= 348


def orders_until(url, last_cycle, changed_after):
    """Return a paper farm's orders, with all that becomes known after `changed_after` made different."""

    def usual_time(value):
        return Publication().usual_time(value.quantity, value.start, value.minutes)

    def changed(value):
        return value._replace(value=-0.5 * value.value - 9) if usual_time(value) > changed_after else value

    def changed_wind(wind, run_s):
        return wind._replace(speed_100m=wind.speed_100m + 3 * (run_s + 7 * 3600 > epoch_s(changed_after)))

    with WeatherRig(url, now=CYCLES["day_ahead"] - 2 * HOUR, history=DAY) as rig:
        rig.market.edit, rig.weather.edit = changed, changed_wind
        prices = [MarketValue(quantity, "DK1", AFTERNOON, 60, 30.0) for quantity in INTRADAY_PRICE.values()]
        with (
            rig.database.write() as connection
        ):  # stored ahead, so that only their time keeps them out of sight
            market_values.store(connection, map(changed, prices), usual_time, rig.clock.now)
        rig.put_asset(
            base=TRADING,
            production="area",
            strategy={"name": "quantile"},
            max_intraday_spread_eur_per_mwh=500,
        )
        for now in (rig.clock.now, *(each for each in CYCLES.values() if each <= last_cycle)):
            rig.tick(now)
        return rig.line(start=AFTERNOON)["orders"]


@pytest.fixture(scope="module")
def usual_orders(tmp_path_factory):
    return orders_until(
        f"sqlite:///{tmp_path_factory.mktemp('usual')}/windbid.db", AFTERNOON, AFTERNOON + DAY
    )


def test_no_order_moves_with_what_was_unknown_at_its_gate(usual_orders, tmp_path):
    for count, (market, now) in enumerate(CYCLES.items(), 1):
        assert orders_until(f"sqlite:///{tmp_path}/{market}.db", now, now) == usual_orders[:count]
    known = orders_until(f"sqlite:///{tmp_path}/known.db", CYCLES["ida2"], CYCLES["ida1"] + MINUTE)
    assert known[:2] == usual_orders[:2]
    assert (known[2]["position_mwh"], known[2]["target_mwh"] != usual_orders[2]["target_mwh"]) == (0, True)
