"""What a farm has told the service, in bulk or with offers and settlements, as known at a given moment."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from app.assets.asset_config import AssetConfig
from app.assets.asset_rows import Asset
from app.ledger import advice_rows, period_rows
from app.ledger.period_rows import CallerReport
from app.uploads import farm_values
from app.uploads.farm_values import FarmQuantity
from app.weather import forecast_issues
from windbid.forecasting.weather.forecasts import Forecasts
from windbid.market.arrays import Floats
from windbid.market.given_prices import prices_of
from windbid.market.periods import DAY, epoch_s
from windbid.market.series import Series, Window
from windbid.market.settlement import Penalties, penalties
from windbid.signals.known_series import FULL_PCT

# Energy is in percent of capacity. `forecast` was uploaded; `given_forecast` came with an offer.
# An activation stands at the period whose offer it came with.
Column = Literal[
    "forecast",
    "given_forecast",
    "production",
    "forward",
    "surplus",
    "shortfall",
    "activation_mw",
    "activation_price",
]
_Entry = tuple[Column, int, float, float]  # and its start, value, and when it became known


class Farm:
    """A farm's own series, read on first use. With `backdated`, each value is known when it usually comes."""

    def __init__(
        self, connection: Connection, asset: Asset, config: AssetConfig, *, backdated: bool = False
    ) -> None:
        self.asset, self.config = asset, config
        self._connection, self._backdated = connection, backdated
        self._span_s = range(0)
        self._series: dict[Column, Series] = {}

    def known(self, column: Column, window: Window) -> Floats:
        if window.first_s < self._span_s.start or window.end_s > self._span_s.stop:
            load_farms(self._connection, [self], window.first, window.end + DAY)
        series = self._series.get(column)
        return np.full(window.periods, np.nan) if series is None else series.means(window)

    @cached_property
    def from_weather(self) -> Forecasts:
        """The farm's forecasts from the weather. A warm-up puts its own here."""
        return Forecasts(forecast_issues.of(self._connection, self.asset.id))

    def has(self, column: Column) -> bool:
        """Tell whether the span last read holds any value of this column."""
        return column in self._series

    def latest_penalties(self, before: datetime) -> Penalties | None:
        """Return the penalties of the latest earlier period that the caller has priced, however old."""
        given = self.asset.last_prices
        if self.asset.last_priced is not None and self.asset.last_priced >= before:
            given = period_rows.latest_given_prices(self._connection, self.asset.id, before)
        return None if given is None else penalties([prices_of(given, self.config.settlement)])

    def hold(
        self,
        span_s: range,
        uploaded: Mapping[FarmQuantity, Floats],
        reported: Sequence[CallerReport],
        stopped_s: Sequence[int] = (),
    ) -> None:
        """Keep the farm's values for a span. Readings of the quarters in `stopped_s` say nothing of the wind."""
        minutes, told = self.config.period_minutes, defaultdict(list)
        for column, *row in self._entries(reported):
            told[column].append(row)
        parts: dict[Column, list[Floats]] = {
            quantity: [self._in_pct(quantity, rows)] for quantity, rows in uploaded.items() if len(rows)
        }
        for column, entries in told.items():
            parts.setdefault(column, []).append(np.array(entries, dtype=float))
        if stopped_s and "production" in parts:
            starts_s = np.add.outer(stopped_s, np.arange(0, advice_rows.QUARTER_S, minutes * 60)).ravel()
            parts["production"].append(np.column_stack([starts_s, starts_s * np.nan, starts_s * 0]))
        self._span_s = span_s
        self._series = {
            column: Series.on_grid(np.concatenate(rows), minutes) for column, rows in parts.items()
        }

    def _in_pct(self, quantity: FarmQuantity, uploaded: Floats) -> Floats:
        config = self.config
        rows: Floats = uploaded * np.array([1.0, FULL_PCT / config.capacity_mwh, 1.0])
        if self._backdated:
            delay_s = config.period_minutes * 60 + config.meter_delay_hours * 3600
            rows[:, 2] = np.minimum(rows[:, 2], rows[:, 0] + delay_s if quantity == "production" else 0)
        return rows

    def _entries(self, reported: Sequence[CallerReport]) -> Iterator[_Entry]:
        config, pct_per_mwh = self.config, FULL_PCT / self.config.capacity_mwh
        for row in reported:
            start_s, request = epoch_s(row.delivery_start), row.request or {}
            if "forecast_mwh" in request:
                yield (
                    "given_forecast",
                    start_s,
                    request["forecast_mwh"] * pct_per_mwh,
                    epoch_s(row.offered_at),
                )
            if "forward_price" in request:
                yield "forward", start_s, request["forward_price"], epoch_s(row.offered_at)
            if "activation_mw" in request:
                yield "activation_mw", start_s, request["activation_mw"], epoch_s(row.offered_at)
            if "activation_price" in request:
                yield "activation_price", start_s, request["activation_price"], epoch_s(row.offered_at)
            if row.production_mwh is not None and row.production_at is not None:
                yield "production", start_s, row.production_mwh * pct_per_mwh, epoch_s(row.production_at)
            if row.given_prices is not None and row.prices_at is not None:
                prices, known_at_s = prices_of(row.given_prices, config.settlement), epoch_s(row.prices_at)
                surplus, shortfall = penalties([prices])
                yield "surplus", start_s, surplus, known_at_s
                yield "shortfall", start_s, shortfall, known_at_s
                if prices.forward is not None:
                    yield "forward", start_s, prices.forward, known_at_s


def load_farms(connection: Connection, farms: Sequence[Farm], first: datetime, end: datetime) -> None:
    """Read many farms' forecasts, readings and given prices for [first, end), in a few queries."""
    values = farm_values.between(connection, [farm.asset.id for farm in farms], first, end)
    metered = [farm.asset.id for farm in farms if not farm.config.on_paper]
    reported = period_rows.reported(connection, metered, first, end) if metered else {}
    advised = [farm.asset.id for farm in farms if farm.asset.advised and not farm.config.on_paper]
    stopped_s = advice_rows.stopped(connection, advised, first, end) if advised else {}
    for farm in farms:
        farm.hold(
            range(epoch_s(first), epoch_s(end)),
            values.get(farm.asset.id, {}),
            reported.get(farm.asset.id, ()),
            stopped_s.get(farm.asset.id, ()),
        )
