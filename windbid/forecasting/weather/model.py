"""From an hour's weather to its expected production and percentiles, all in percent of capacity.

expected = generic curve(speed) + boosted trees(features)
percentiles = those of the outcomes that followed like forecasts, made by trees that had not seen them
"""

import re
from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Self

import numpy as np
import orjson

from windbid.errors import ConflictError, UnavailableError
from windbid.forecasting.weather import power_curve
from windbid.forecasting.weather.faults import shows_the_wind
from windbid.forecasting.weather.power_curve import PERCENTILES
from windbid.forecasting.weather.wind import speed_ms
from windbid.market.arrays import Floats, Ints
from windbid.signals.known_series import FULL_PCT

if TYPE_CHECKING:
    from lightgbm import Booster

FORMAT = 1  # covers the features and the generic curve too, since the trees rest on both
MIN_HOURS = 7 * 24
MAX_TREES, HOURS_PER_TREE = 150, 20
BOOSTING = {
    "objective": "l2",
    "extra_trees": True,  # random thresholds smooth the steps of a curve that has none
    "learning_rate": 0.05,
    "num_leaves": 24,
    "min_data_in_leaf": 20,
    "feature_fraction": 0.5,
    "max_bin": 63,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "seed": 1,
    "verbose": -1,
}
FOLDS, FOLD_HOURS = 3, 72  # errors last for hours, so neighbours stay in one fold
LIKE_SHARE, MIN_LIKE_HOURS = 0.08, 40
KNOTS = 31
GENERIC_SPREAD_HOURS = 500  # the weight that the generic percentiles keep beside the farm's own
_LONG_NUMBER = re.compile(r"\d+\.\d{6,}(e[+-]\d+)?")
_TRAINING_RECORDS = re.compile(
    r"^(tree_sizes|split_gain|leaf_weight|leaf_count|internal_value|internal_weight|internal_count)=.*\n",
    re.MULTILINE,
)


@dataclass(frozen=True)
class ForecastModel:
    """A farm's model of production, generic without `trees`. `outcomes_pct` has percentiles for each of `knots_pct`."""

    knots_pct: Floats
    outcomes_pct: Floats
    trees: str | None = None
    learned_hours: int = 0

    @classmethod
    def load(cls, text: str) -> Self:
        saved = orjson.loads(text)
        if saved["format"] != FORMAT:
            raise ConflictError(f"The forecast model has format {saved['format']}, from a newer Windbid.")
        return cls(
            np.array(saved["knots_pct"]),
            np.array(saved["outcomes_pct"]),
            saved["trees"],
            saved["learned_hours"],
        )

    def dump(self) -> str:
        saved = {
            "format": FORMAT,
            "learned_hours": self.learned_hours,
            "knots_pct": self.knots_pct.tolist(),
            "outcomes_pct": self.outcomes_pct.tolist(),
            "trees": self.trees,
        }
        return orjson.dumps(saved).decode()

    def expected_pct(self, x: Floats) -> Floats:
        """Return the expected production for each hour's features, or NaN for an hour without weather."""
        generic_pct = power_curve.expected_pct(speed_ms(x))
        if self.trees is None or len(x) == 0:
            return generic_pct
        return np.clip(generic_pct + _predict(self._booster, x), 0.0, FULL_PCT)

    def percentiles_pct(self, expected_pct: Floats, percentiles: Ints = PERCENTILES) -> Floats:
        """Return the production that each forecast may come to, with a column for each percentile from 1 to 99."""
        return np.column_stack(
            [np.interp(expected_pct, self.knots_pct, self.outcomes_pct[:, each - 1]) for each in percentiles]
        )

    @cached_property
    def _booster(self) -> "Booster":
        booster: Booster = _lightgbm().Booster(model_str=self.trees)
        return booster


@cache
def generic_model() -> ForecastModel:
    return ForecastModel(*power_curve.like_outcomes())


def fit(x: Floats, production_pct: Floats, *, learns_percentiles: bool = True) -> ForecastModel:
    """Fit a forecast model on consecutive hours, with NaN for those to leave out. Too few give the generic one.

    The percentiles take two thirds of the time. A model that does not learn them keeps the generic ones.
    """
    sound, generic = shows_the_wind(production_pct, speed_ms(x)), generic_model()
    x, outcomes_pct = x[sound], np.clip(production_pct[sound], 0.0, FULL_PCT)
    if len(x) < MIN_HOURS:
        return generic
    generic_pct = generic.expected_pct(x)
    errors_pct, trees = outcomes_pct - generic_pct, min(len(x) // HOURS_PER_TREE, MAX_TREES)
    model = replace(generic, trees=_as_text(_boost(x, errors_pct, trees)), learned_hours=len(x))
    if not learns_percentiles:
        return model

    unseen_pct, folds = generic_pct.copy(), np.arange(len(x)) // FOLD_HOURS % FOLDS
    for held_out in (folds == fold for fold in range(FOLDS)):
        unseen_pct[held_out] += _predict(_boost(x[~held_out], errors_pct[~held_out], trees), x[held_out])
    knots_pct, like_pct = _like_outcomes(np.clip(unseen_pct, 0.0, FULL_PCT), outcomes_pct)
    own_share = len(x) / (len(x) + GENERIC_SPREAD_HOURS)
    blended_pct = own_share * like_pct + (1 - own_share) * generic.percentiles_pct(knots_pct)
    return replace(model, knots_pct=knots_pct.round(3), outcomes_pct=blended_pct.round(2))


def _like_outcomes(forecasts_pct: Floats, outcomes_pct: Floats) -> tuple[Floats, Floats]:
    """Return rising forecasts, and for each the percentiles of the outcomes of those nearest to it."""
    order = forecasts_pct.argsort(kind="stable")
    width = max(round(LIKE_SHARE * len(order)), MIN_LIKE_HOURS)
    alike = order[np.linspace(0, len(order) - width, KNOTS).astype(int)[:, None] + np.arange(width)]
    knots_pct, like_pct = (
        forecasts_pct[alike].mean(axis=1),
        np.percentile(outcomes_pct[alike], PERCENTILES, axis=1).T,
    )
    # Beyond the forecasts that were seen, the spread is the generic one, moved to join the farm's own.
    ends_pct, generic = np.array([0.0, FULL_PCT]), generic_model().percentiles_pct
    moved_pct = like_pct[[0, -1]] + generic(ends_pct) - generic(knots_pct[[0, -1]])
    lowest_pct, highest_pct = np.sort(np.clip(moved_pct, 0.0, FULL_PCT), axis=1)
    return np.array([0.0, *knots_pct, FULL_PCT]), np.vstack([lowest_pct, like_pct, highest_pct])


def _boost(x: Floats, targets: Floats, trees: int) -> "Booster":
    lightgbm = _lightgbm()
    booster: Booster = lightgbm.train(BOOSTING, lightgbm.Dataset(x, targets), trees)
    return booster


def _as_text(booster: "Booster") -> str:
    """Write trees in LightGBM's format at a third of its size: without the training's records, in fewer digits."""
    trees, end, _ = booster.model_to_string().partition("end of trees\n")
    return _LONG_NUMBER.sub(lambda found: f"{float(found[0]):.5g}", _TRAINING_RECORDS.sub("", trees)) + end


def _predict(booster: "Booster", x: Floats) -> Floats:
    return np.asarray(booster.predict(x, num_threads=1), dtype=float)


def _lightgbm() -> ModuleType:
    try:
        import lightgbm  # noqa: PLC0415 - slow to import, and only a learned model needs it
    except OSError as error:
        raise UnavailableError(
            f"LightGBM cannot start ({error}). It needs OpenMP: the package libgomp1, or libomp on macOS."
        ) from None
    return lightgbm
