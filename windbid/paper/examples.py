"""The paper's two synthetic examples (section 4). The wind is simulated; its forecast is the one feature."""

import numpy as np

from windbid.backtesting.engine.benchmarks import offers_pct
from windbid.backtesting.engine.history import Samples
from windbid.backtesting.engine.newsvendor_lp import NewsvendorLp
from windbid.errors import InvalidInputError
from windbid.market.arrays import Floats
from windbid.market.settlement import Penalties, imbalance_cost_eur
from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.olnv import OlnvSettings

YEAR_HOURS = 8760
MONTH_HOURS = 720
ALPHAS = {"subgradient": None, "α = 0.05": 0.05, "α = 5": 5.0, "α = 20": 20.0}


def smoothing_example(seed: int, penalties: tuple[Floats, Floats] | None = None) -> dict[str, float]:
    """Return each gradient's improvement in percent, by default on simulated penalties."""
    random = np.random.default_rng(seed)
    samples = _with_wind(random, *(_simulated_penalties(random) if penalties is None else penalties))
    return {name: _improvement_pct(samples, _olnv_offers(samples, alpha)) for name, alpha in ALPHAS.items()}


def alternating_example(seed: int) -> dict[str, float]:
    """Return the improvement in percent over the last four of eight months, as penalties swap every two."""
    surplus = np.repeat([1.0, 3.0, 1.0, 3.0], 2 * MONTH_HOURS)
    samples = _with_wind(np.random.default_rng(seed), surplus, 4.0 - surplus)
    test_from = 4 * MONTH_HOURS
    offers = {"OLNV": _olnv_offers(samples.take(slice(test_from - MONTH_HOURS, None)))[MONTH_HOURS:]}
    for months in (1, 2, 3, 4):
        lp = NewsvendorLp(samples)
        offers[f"LP-{months}M"] = np.concatenate(
            [
                offers_pct(samples.x[hour : hour + 24], lp.solve(hour - months * MONTH_HOURS, hour))
                for hour in range(test_from, len(surplus), 24)
            ]
        )
    test = samples.take(slice(test_from, None))
    return {name: _improvement_pct(test, offer_pct) for name, offer_pct in offers.items()}


def _with_wind(random: np.random.Generator, surplus: Floats, shortfall: Floats) -> Samples:
    forecast_pct = random.uniform(10, 90, len(surplus))
    return Samples(forecast_pct[:, None], random.normal(forecast_pct, 6), surplus, shortfall)


def _simulated_penalties(random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a system that is long, balanced or short for four hours on average, at a mean 7 EUR/MWh."""
    spell = np.cumsum(random.random(YEAR_HOURS) < 1 / 4)
    direction = random.integers(-1, 2, spell[-1] + 1)[spell]
    size = random.exponential(7.0, YEAR_HOURS)
    return size * (direction < 0), size * (direction > 0)


def _olnv_offers(samples: Samples, alpha: float | None = None) -> Floats:
    olnv = OlnvSettings(eta=0.005, mu=1, alpha=alpha).build(["forecast"], 60)
    offers = []
    for x, *outcome in zip(samples.x, *(column.tolist() for column in samples[1:]), strict=True):
        inputs = Inputs(x.item(0), x, {})
        offers.append(olnv.offer_pct(inputs))
        olnv.learn(inputs, Outcome(*outcome))
    return np.array(offers)


def _improvement_pct(samples: Samples, offer_pct: Floats) -> float:
    penalties = list(map(Penalties, samples.surplus_penalty.tolist(), samples.shortfall_penalty.tolist()))
    cost, forecast_cost = (
        sum(map(imbalance_cost_eur, (samples.production_pct - offered).tolist(), penalties))
        for offered in (offer_pct, samples.x[:, 0])
    )
    if forecast_cost == 0:
        raise InvalidInputError("The table's first year has too few penalties for the paper's first example")
    return float(100 * (1 - cost / forecast_cost))
