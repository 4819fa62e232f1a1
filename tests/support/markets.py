"""A day of trading in the rig: its gates, set prices, and a separate model of whoever fills the orders."""

from collections import defaultdict
from datetime import UTC, datetime

from tests.support.receiver import send_to
from tests.support.rig import HOUR, METERED, ok
from windbid.history import market_values
from windbid.market.periods import MINUTE, iso
from windbid.market.values import MarketValue

AUCTIONS = ["day_ahead", "ida1", "ida2", "ida3"]
ALL_MARKETS = [*AUCTIONS, "continuous"]
TRADING = METERED | {"strategy": {"name": "forecast"}, "markets": ALL_MARKETS}

# An afternoon hour, and the last cycle before each of its gates. Danish time is an hour ahead.
AFTERNOON = datetime(2025, 11, 11, 14, tzinfo=UTC)
CYCLES = {
    "day_ahead": datetime(2025, 11, 10, 10, 50, tzinfo=UTC),
    "ida1": datetime(2025, 11, 10, 13, 50, tzinfo=UTC),
    "ida2": datetime(2025, 11, 10, 20, 50, tzinfo=UTC),
    "ida3": datetime(2025, 11, 11, 8, 50, tzinfo=UTC),
    "continuous": AFTERNOON - 70 * MINUTE,
}
AFTERWARDS = AFTERNOON + 2 * HOUR


def set_prices(rig, day_ahead=50.0, imbalance=20.0):
    prices = {"forward_price": day_ahead, "fallback_price": day_ahead, "imbalance_price": imbalance}
    rig.market.edit = lambda value: value._replace(value=prices.get(value.quantity, value.value))


def store_prices(rig, start=AFTERNOON, **by_market):
    """Store intraday prices for an hour, as known from now."""
    values = [MarketValue(f"{market}_price", "DK1", start, 60, price) for market, price in by_market.items()]
    with rig.database.write() as connection:
        market_values.store(connection, values, lambda _: rig.clock.now, rig.clock.now)


def forecast(rig, forecast_mwh, start=AFTERNOON):
    ok(rig.post("/assets/default/data", rows=[{"delivery_start": start, "forecast_mwh": forecast_mwh}]))


def order_in(rig, receiver, market, forecast_mwh=None, start=AFTERNOON):
    """Run the market's last cycle, and return the order that the receiver then holds for the period."""
    rig.clock.now = CYCLES[market]
    if forecast_mwh is not None:
        forecast(rig, forecast_mwh, start)
    rig.tick()
    send_to(receiver.url, rig)
    return held_orders(receiver).get((iso(start), market))


def held_orders(receiver):
    """Map each period and market to its order with the highest number that came, even if its answer was lost."""
    came = [call.data for call in receiver.calls if call.type == "order.made" and call.status < 300]
    return {
        (each["delivery_start"], each["market"]): each
        for each in sorted(came, key=lambda o: o["order_number"])
    }


def trade(trade_id, market, volume_mwh, price, start=AFTERNOON, **more):
    return {
        "id": trade_id,
        "delivery_start": start,
        "market": market,
        "volume_mwh": volume_mwh,
        "price": price,
    } | more


def report(rig, *trades, asset="default", **more):
    return rig.post(f"/assets/{asset}/trades", items=list(trades), **more)


def volume_at(order, price):
    """Read an order as its receiver does."""
    is_below = order["limit_price"] is not None and price < order["limit_price"]
    volume_mwh = order["volume_below_limit_mwh"] if is_below else order["volume_mwh"]
    if price > order.get("max_buy_price", price):
        return max(volume_mwh, 0)
    return min(volume_mwh, 0) if price < order.get("min_sell_price", price) else volume_mwh


class Broker:
    """Fills the receiver's real orders once their gates have closed, and keeps its own book.

    Fills are whole, partial or none. They are reported late, more than once, and some are cancelled afterwards.
    """

    def __init__(self, rig, receiver, dice):
        self.rig, self.receiver, self.dice = rig, receiver, dice
        self.trades, self.cancelled, self.unreported, self._filled = [], [], [], set()

    def act(self):
        self.clear()
        if self.unreported and self.dice.random() < 0.6:
            count = self.dice.randint(1, len(self.unreported))
            again = self.dice.sample(self.trades, 1)
            self._report([*self.unreported[:count], *again])
            del self.unreported[:count]
        standing = [each for each in self.trades if each not in self.unreported + self.cancelled]
        if standing and self.dice.random() < 0.3:
            self.cancelled.append(self.dice.choice(standing))
            self._cancel(self.cancelled[-1])

    def clear(self):
        for key, order in held_orders(self.receiver).items():
            if (
                key not in self._filled
                and not order["paper"]
                and order["gate_closes"] <= iso(self.rig.clock.now)
            ):
                self._filled.add(key)
                price = round(self.dice.uniform(-20, 120), 2)
                shares = self.dice.choice([[1], [1], [0.5], [0.25, 0.75], [0]])
                fills = [
                    trade(
                        f"{key[0]}/{key[1]}/{number}", key[1], share * volume_at(order, price), price, key[0]
                    )
                    for number, share in enumerate(shares)
                ]
                self.trades += fills
                self.unreported += fills

    def report_all(self):
        """Send the whole book, as one does after a restore."""
        if self.trades:
            self._report(self.trades)
        for each in self.cancelled:
            self._cancel(each)

    def book(self):
        """Map each period to its position and to what its trades brought in."""
        book = defaultdict(lambda: [0.0, 0.0])
        for each in self.trades:
            volume_mwh = 0 if each in self.cancelled else each["volume_mwh"]
            book[each["delivery_start"]][0] += volume_mwh
            book[each["delivery_start"]][1] += volume_mwh * each["price"]
        return book

    def _report(self, trades):
        ok(report(self.rig, *trades, correction=True))

    def _cancel(self, cancelled):
        answer = self.rig.http.delete(f"/assets/default/trades/{cancelled['id']}?correction=true")
        assert answer.status_code in {200, 404}, answer.text  # a restore may have wiped it out
