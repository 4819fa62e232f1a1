"""The markets in which a period's energy is traded, their gates, and the order in which they close."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import Literal, get_args

from windbid.market.periods import AUCTION_CLOSES, DAY, MINUTE, danish_day, danish_time, floor_to

MarketName = Literal["day_ahead", "ida1", "ida2", "ida3", "continuous"]
MARKETS: tuple[MarketName, ...] = get_args(MarketName)
BEFORE_AREA_FORECASTS = MARKETS[:2]  # these close before Energinet forecasts the next day's wind

# When each auction closes: how long before the day of delivery, and at which Danish time.
AUCTION_GATES: dict[MarketName, tuple[timedelta, time]] = {
    "day_ahead": (DAY, AUCTION_CLOSES),
    "ida1": (DAY, time(15)),
    "ida2": (DAY, time(22)),
    "ida3": (timedelta(0), time(10)),
}
IDA3_DELIVERS_FROM = time(12)


def covers(market: MarketName, delivery_start: datetime) -> bool:
    """Tell whether a market trades the period. `ida3` trades only the afternoon."""
    return market != "ida3" or delivery_start >= danish_time(danish_day(delivery_start), IDA3_DELIVERS_FROM)


def gate_of(market: MarketName, delivery_start: datetime, gate_minutes: int = 60) -> datetime:
    """Return when a market closes for a period. Continuous trading closes `gate_minutes` before it."""
    if market == "continuous":
        return delivery_start - gate_minutes * MINUTE
    before, clock = AUCTION_GATES[market]
    return danish_time(danish_day(delivery_start) - before, clock)


@dataclass(frozen=True)
class MarketGates:
    """The gates of the markets that an asset lists. A period closes with the last of them."""

    markets: tuple[MarketName, ...]
    gate_minutes: int = 60

    @property
    def is_auction(self) -> bool:
        return "continuous" not in self.markets

    def of(self, delivery_start: datetime) -> dict[MarketName, datetime]:
        """Map the markets that cover a period to their gates, earliest first. The result is shared."""
        return _gates(self, delivery_start)

    def closes(self, delivery_start: datetime) -> datetime:
        """Return the period's last gate. One that no market covers closes with the day before's `ida3`."""
        gates = self.of(delivery_start)
        return max(gates.values()) if gates else gate_of("ida3", delivery_start - DAY / 2)

    def first_open(self, now: datetime, period_minutes: int) -> datetime:
        """Return the first period that is still open in some market."""
        return min(self.first_open_in(market, now, period_minutes) for market in self.markets)

    def first_open_in(self, market: MarketName, now: datetime, period_minutes: int) -> datetime:
        if market == "continuous":
            return floor_to(now + self.gate_minutes * MINUTE, period_minutes) + period_minutes * MINUTE
        before, clock = AUCTION_GATES[market]
        today = danish_day(now)
        day = today + before + (DAY if now >= danish_time(today, clock) else timedelta(0))
        return danish_time(day, IDA3_DELIVERS_FROM if market == "ida3" else time.min)

    def next_to_close(
        self, now: datetime, period_minutes: int, delivery_start: datetime | None = None
    ) -> MarketName:
        """Return the market whose gate closes next, for one period or any. If all have closed, return the last."""
        if delivery_start is None:
            gates = {
                market: gate_of(market, self.first_open_in(market, now, period_minutes), self.gate_minutes)
                for market in self.markets
            }
            return min(gates, key=gates.__getitem__)
        closing = self.of(delivery_start)
        still_open: list[MarketName] = [market for market in closing if now < closing[market]]
        return still_open[0] if still_open else (*self.markets, *closing)[-1]

    def next_span(self, market: MarketName, now: datetime, period_minutes: int) -> tuple[datetime, datetime]:
        """Return the start and end of the delivery that the market's next gate closes."""
        first = self.first_open_in(market, now, period_minutes)
        if market == "continuous":
            return first, first + period_minutes * MINUTE
        return first, danish_time(danish_day(first) + DAY)


@lru_cache(maxsize=4096)
def _gates(gates: MarketGates, start: datetime) -> dict[MarketName, datetime]:
    covering = [market for market in MARKETS if market in gates.markets and covers(market, start)]
    closing = {market: gate_of(market, start, gates.gate_minutes) for market in covering}
    return dict(sorted(closing.items(), key=lambda pair: pair[1]))
