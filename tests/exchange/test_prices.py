"""The prices of auctions in which Windbid had no order. The stand-in's intraday prices are simulated."""

from app.exchange.member import signed_in
from app.exchange.prices import collect_prices
from app.server.scheduler import send_and_watch
from tests.support.exchange import QUARTER, SmallExchange
from tests.support.markets import AFTERNOON, CYCLES
from tests.support.rig import DAY, HOUR
from windbid.market.periods import MINUTE, danish_day, danish_time, epoch_s, iso


def stored(trading, market):
    rows = trading.rig.dump()["market_values"]
    return {row.start_s: row.value for row in rows if (row.quantity, row.area) == (f"{market}_price", "DK1")}


def collected(trading, now):
    trading.at(now)
    with signed_in(trading.rig.service, trading.settings) as member:
        collect_prices(member)


def test_a_tick_stores_the_price_that_an_order_would_have_got(trading, open_rig, tmp_path):
    trading.farm(markets=["day_ahead"])
    ordering = type(trading)(open_rig(f"sqlite:///{tmp_path}/other.db"), trading.url, trading.controls)
    ordering.farm()
    ordering.at(CYCLES["ida1"])
    ordering.order("ida1", 2.5)
    ordering.sync()

    trading.at(CYCLES["ida1"] + HOUR)
    send_and_watch(trading.rig.service, trading.settings)

    assert stored(trading, "ida1")[epoch_s(AFTERNOON)] == trading.book()["ida1", iso(AFTERNOON)]["price"]
    assert [len(stored(trading, each)) for each in ("ida1", "ida2", "ida3")] == [7 * 96, 7 * 96, 7 * 48]
    assert epoch_s(AFTERNOON) not in stored(trading, "ida2")  # it has yet to close
    assert trading.rig.get("/exchange/orders")["items"] == []


def test_the_exchange_is_asked_only_while_a_price_is_missing(trading):
    collected(trading, CYCLES["ida1"])
    trading.faults(results_late_minutes=90)
    trading.controls.get("/_calls")
    collected(trading, CYCLES["ida1"] + 15 * MINUTE)
    assert trading.controls.get("/_calls").json() == []

    collected(trading, CYCLES["ida1"] + HOUR)
    assert epoch_s(AFTERNOON) not in stored(trading, "ida1")
    trading.faults(status=503)
    collected(trading, CYCLES["ida1"] + 3 * HOUR)
    assert epoch_s(AFTERNOON) not in stored(trading, "ida1")
    trading.faults()
    collected(trading, CYCLES["ida1"] + 3 * HOUR)
    assert epoch_s(AFTERNOON) in stored(trading, "ida1")


def test_the_test_environment_is_not_asked_for_prices(trading):
    trading.sign_in("test")
    collected(trading, CYCLES["ida1"] + HOUR)
    assert trading.controls.get("/_calls").json() == []
    assert stored(trading, "ida1") == {}


def test_an_auction_is_stored_only_once_all_its_prices_are_final(member):
    first = danish_time(danish_day(AFTERNOON))
    with SmallExchange(member.rig.clock, CYCLES["ida1"] + 10 * MINUTE, first) as exchange:
        member.url = exchange.url
        member.sign_in("production")
        exchange.preliminary = {first + QUARTER}
        collected(member, CYCLES["ida1"] + HOUR)
        assert stored(member, "ida1") == {}

        exchange.preliminary.clear()
        collected(member, CYCLES["ida1"] + DAY)
    assert stored(member, "ida1") == {epoch_s(first + number * QUARTER): 50 for number in range(96)}
