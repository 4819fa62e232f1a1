"""Risk limits, in a layer outside every strategy."""

import math
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple, Self

from app.assets.asset_config import AssetConfig
from windbid.market.floor import is_below_floor
from windbid.market.periods import HOUR, MINUTE

ROUNDING_LOTS = 1e-9
LIMITS = ("daily_loss", "max_deviation", "availability", "lot", "price_floor")  # in the order applied


class OfferLimits(NamedTuple):
    """One period's limits. `forecast_mwh` is within the asset's capacity."""

    forecast_mwh: float
    available_mwh: float
    max_deviation_mwh: float
    lot_mwh: float | None
    is_below_floor: bool = False

    @classmethod
    def of(
        cls, config: AssetConfig, start: datetime, forecast_mwh: float, day_ahead_price: float | None = None
    ) -> Self:
        deviation_pct = config.max_deviation_pct
        return cls(
            min(max(forecast_mwh, 0.0), config.capacity_mwh),
            available_mwh(config, start),
            math.inf if deviation_pct is None else deviation_pct / 100 * config.capacity_mwh,
            lot_mwh(config),
            is_below_floor(day_ahead_price, config.price_floor_eur_per_mwh),
        )

    def apply(self, strategy_mwh: float, *, loss_stop: bool = False) -> tuple[float, dict[str, float]]:
        """Return the offer, and what it became at each limit that changed it. A later limit overrules.

        >>> OfferLimits(15.0, available_mwh=22.4, max_deviation_mwh=10.0, lot_mwh=1.0).apply(96.0)
        (22.0, {'max_deviation': 25.0, 'availability': 22.4, 'lot': 22.0})
        """
        low, high = self.forecast_mwh - self.max_deviation_mwh, self.forecast_mwh + self.max_deviation_mwh
        stopped = self.forecast_mwh if loss_stop else strategy_mwh
        near = min(max(stopped, low), high)
        possible = min(near, self.available_mwh)
        in_lots = self._in_lots(possible, low, high)
        offer = 0.0 if self.is_below_floor else in_lots
        if strategy_mwh == stopped == near == possible == in_lots == offer:
            return offer, {}
        stages = zip(LIMITS, pairwise((strategy_mwh, stopped, near, possible, in_lots, offer)), strict=True)
        return offer, {name: after for name, (before, after) in stages if after != before}

    def _in_lots(self, offer_mwh: float, low_mwh: float, high_mwh: float) -> float:
        """Round an offer to the nearest whole lots that are available, within the band if possible."""
        if self.lot_mwh is None:
            return offer_mwh
        lots = math.floor(offer_mwh / self.lot_mwh + ROUNDING_LOTS)
        below, above = (round(count * self.lot_mwh, 12) for count in (lots, lots + 1))
        choices = [below, above] if above <= self.available_mwh else [below]
        return min(choices, key=lambda mwh: (not low_mwh <= mwh <= high_mwh, abs(mwh - offer_mwh)))


def lot_mwh(config: AssetConfig) -> float | None:
    return None if config.lot_mw is None else config.lot_mw * config.period_minutes / 60


def available_mwh(config: AssetConfig, start: datetime) -> float:
    """Return the most that the period can yield. Where outages overlap, the lowest holds."""
    end = start + config.period_minutes * MINUTE
    outages = [outage for outage in config.outages if outage.start < end and outage.end > start]
    if not outages:
        return config.capacity_mwh
    edges = {start, end, *(max(o.start, start) for o in outages), *(min(o.end, end) for o in outages)}
    return sum(
        min([config.capacity_mw, *(o.available_mw for o in outages if o.start <= first < o.end)])
        * ((last - first) / HOUR)
        for first, last in pairwise(sorted(edges))
    )
