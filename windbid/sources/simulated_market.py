"""A simulated market in Energinet's datasets. It is made up: no figure from it says anything of real money."""

import math
from datetime import datetime
from functools import cache

import numpy as np

from windbid.market.arrays import Floats, Ints
from windbid.market.capacity import WindCapacities
from windbid.market.periods import from_epoch_s
from windbid.market.series import Window
from windbid.market.values import ACTIVATION, AREAS, Area, MarketValue, Quantity, Technology
from windbid.sources.energinet.datasets import FORECAST_TYPES, Dataset

WAVES = 12


class SimulatedMarket:
    """A market source whose every value follows from its time alone, so a span always reads the same.

    It answers for the future too: read it through a `Pull` with `trial`, which holds back the unpublished.
    """

    def read(
        self,
        dataset: Dataset,
        first: datetime,
        end: datetime,
        budget_s: float = 0.0,  # noqa: ARG002
    ) -> list[MarketValue]:
        starts_s = Window.between(first, end, dataset.minutes, end).starts_s
        starts = list(map(from_epoch_s, starts_s.tolist()))
        quantities = [each for each in dataset.columns.values() if each] or FORECAST_TYPES.values()
        return [
            MarketValue(quantity, area, start, dataset.minutes, value)
            for quantity in dict.fromkeys(quantities)
            for area in AREAS
            for start, value in zip(starts, simulate(quantity, area, starts_s).round(2).tolist(), strict=True)
            if not math.isnan(value)
        ]


def simulate(quantity: Quantity, area: Area, starts_s: Ints) -> Floats:
    hours, seed = starts_s / 3600, 100 * AREAS.index(area)
    if quantity in ACTIVATION:
        # The request is made ahead, so it misses some of what the quarter brings.
        expected = _system_shortage(hours, seed) + 0.3 * _waves(hours, seed + 5, 0.3, 2)
        request_mw = np.where(np.abs(expected) < 0.15, 0.0, (120 * expected).round())
        if quantity == "activation_mw":
            return request_mw
        return np.where(request_mw == 0, np.nan, _forward_price(hours, seed) + _spread(expected))
    if quantity in {"forward_price", "fallback_price"}:
        return _forward_price(hours, seed)
    if quantity.endswith("_price"):
        forward, spread = _forward_price(hours, seed), _spread(_system_shortage(hours, seed))
        bounds = {"up_price": (0, None), "down_price": (None, 0)}
        price: Floats = forward + np.clip(spread, *bounds.get(quantity, (-np.inf, np.inf)))
        return price
    technology: Technology = "offshore" if quantity.startswith("offshore") else "onshore"
    seed += 10 if technology == "offshore" else 0
    if quantity.endswith("_forecast"):
        wind = _weather(hours + 0.5, seed)
    else:
        wind = (
            _weather(hours, seed)
            + 0.05
            + 0.3 * _waves(hours, seed + 3, 5, 70)
            + 0.05 * _waves(hours, seed + 4, 0.3, 4)
        )
    return _share(wind) * WindCapacities().in_mw(area, technology, starts_s)


def _forward_price(hours: Floats, seed: int) -> Floats:
    price: Floats = 120 - 130 * _share(_weather(hours, seed)) + 25 * np.sin((hours - 3) * np.pi / 6)
    return price


def _system_shortage(hours: Floats, seed: int) -> Floats:
    # The system's direction lasts for hours.
    return 0.9 * _waves(hours, seed + 1, 6, 60) + 0.7 * _waves(hours, seed + 2, 0.5, 3)


def _spread(shortage: Floats) -> Floats:
    return 14 * np.sinh(shortage)  # with heavy tails


def _weather(hours: Floats, seed: int) -> Floats:
    return 1.2 * _waves(hours, 999, 30, 300) + 0.4 * _waves(hours, seed, 10, 100) - 0.8


def _share(wind: Floats) -> Floats:
    return 0.92 / (1 + np.exp(-wind))


def _waves(hours: Floats, seed: int, shortest_h: float, longest_h: float) -> Floats:
    """Return smooth noise of unit variance."""
    periods_h, phases = _draw(seed, shortest_h, longest_h)
    total: Floats = np.sin(2 * np.pi * (hours[:, None] / periods_h + phases)).sum(axis=1)
    return total * float(np.sqrt(2 / WAVES))


@cache
def _draw(seed: int, shortest_h: float, longest_h: float) -> tuple[Floats, Floats]:
    random = np.random.default_rng(seed)
    return shortest_h * (longest_h / shortest_h) ** random.random(WAVES), random.random(WAVES)
