"""A farm's history on a regular grid of periods: what a backtest runs on."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from windbid.market.arrays import Floats, Ints
from windbid.market.markets import MarketName
from windbid.market.periods import MINUTE
from windbid.market.settlement import Rule
from windbid.market.values import Area

ForecastSource = Literal["own", "area", "weather"]


class WindColumns(NamedTuple):
    production_mwh: Floats
    forecast_mwh: Floats


class ActivationColumns(NamedTuple):
    """Each period's mFRR activation, up less down, and its price. NaN if unknown, as is the price of 0 MW."""

    mw: Floats
    price: Floats


class IssuedForecasts(NamedTuple):
    """Every issue of a table's forecast, oldest first. A row is `slots_per_row` slots, since issues may be finer."""

    slots: Ints
    issued_s: Floats
    forecast_mwh: Floats
    slots_per_row: int = 1

    def before(self, gate_s: Ints | Floats) -> tuple[Floats, Floats]:
        """Return each row's newest forecast from before its gate, and when that was issued. NaN if there is none."""
        is_out = self.issued_s < gate_s[self.slots // self.slots_per_row]
        grid = np.full((2, len(gate_s) * self.slots_per_row), np.nan)
        # Of a slot's issues, the last that is written stands.
        grid[:, self.slots[is_out]] = self.forecast_mwh[is_out], self.issued_s[is_out]
        forecast_mwh, issued_s = grid.reshape(2, -1, self.slots_per_row)
        return forecast_mwh.sum(axis=1), issued_s.max(axis=1)


@dataclass(frozen=True)
class Table:
    """A farm's history. Row i starts i periods after `first_start`. Gaps are NaN, so lags go by time.

    `surplus` and `shortfall` are those of `Prices`: signed under a single price, else clipped at zero.
    `forward_price` is all NaN for a table that gives only penalties. `activations` is None without its columns.
    Where one reading or price is spread over several rows, `*_known_with` gives for each the row that it waits for.
    `intraday_prices` has the markets with any price. With `issues`, `forecast_mwh` is the newest of them.
    """

    first_start: datetime
    period_minutes: int
    rule: Rule
    production_mwh: Floats
    forecast_mwh: Floats
    forward_price: Floats
    surplus: Floats
    shortfall: Floats
    neighbours: dict[str, WindColumns] = field(default_factory=dict)
    activations: ActivationColumns | None = None
    forecast_source: ForecastSource = "own"
    production_known_with: Ints | None = None
    prices_known_with: Ints | None = None
    intraday_prices: dict[MarketName, Floats] = field(default_factory=dict)
    issues: IssuedForecasts | None = None
    weather_learned_s: float = np.inf  # when a forecast from the weather first came from a learned model
    area: Area | None = None  # the one that the prices' headings name

    def __len__(self) -> int:
        return len(self.production_mwh)

    def start_of(self, row: int) -> datetime:
        return self.first_start + row * self.period_minutes * MINUTE

    def rows_before(self, moment: datetime) -> int:
        """Count the rows that start before `moment`."""
        rows = -((self.first_start - moment) // (self.period_minutes * MINUTE))
        return min(max(rows, 0), len(self))
