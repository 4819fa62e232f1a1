"""All that an asset has learned: its strategy, its shadows and its forecast enhancement."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import orjson

from app.assets.asset_config import CACHED_ASSETS, AssetConfig, StrategyChoice, label_of
from app.ledger.period import OfferInputs
from windbid.errors import ConflictError
from windbid.forecasting.enhancement import FarmEnhancement
from windbid.market.settlement import Penalties
from windbid.strategies.base import Inputs, OnlineStrategy, Outcome
from windbid.strategies.builtin.mean import MeanSettings
from windbid.strategies.builtin.nowcast import Nowcast
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.builtin.quantile import QuantileSettings
from windbid.strategies.plugins.hosted_strategy import HostedStrategy, PluginAnswer

FORMAT = 1
MAX_KEPT_CHARACTERS = 12_000  # of a model that stays in memory
MEAN_STATE = MeanSettings().build([], 60).state().keys()

Lesson = Outcome | Penalties  # a stopped period teaches only its prices


def stored_lesson(values: Sequence[float]) -> Lesson:
    return Penalties(*values) if len(values) == len(Penalties._fields) else Outcome(*values)


def inputs_of(situation: OfferInputs, features: Sequence[str]) -> Inputs:
    """Turn an offer's stored inputs into a strategy's. A feature gained since is 0, which leaves its weight alone."""
    x = np.array([situation["features"].get(name, 0.0) for name in features])
    return Inputs(situation["forecast_pct"], x, situation["signals"])


def _means_within_quantiles(
    chosen: Mapping[str, StrategyChoice], states: Mapping[str, Any]
) -> dict[str, str]:
    """Map each `mean` to a `quantile` whose own mean has learned just the same, so that it is learned once."""
    return {
        mean: quantile
        for mean, state in states.items()
        if type(chosen.get(mean)) is MeanSettings and state.keys() == MEAN_STATE
        for quantile, whole in states.items()
        if type(chosen.get(quantile)) is QuantileSettings and state.items() <= whole.items()
    }


class AssetModel:
    def __init__(
        self,
        config: AssetConfig,
        states: dict[str, Any] | None = None,
        enhancement: dict[str, Any] | None = None,
    ) -> None:
        self.config = config
        chosen, states = config.strategies, states or {}
        self._parts = _means_within_quantiles(chosen, states)
        built: dict[str, Any] = {
            label: settings.build(config.features, config.period_minutes, states.get(label))
            for label, settings in chosen.items()
            if label not in self._parts
        }
        self.strategies: dict[str, OnlineStrategy] = {
            label: built[self._parts[label]].mean if label in self._parts else built[label]
            for label in chosen
        }
        self.plugins = {
            label: each for label, each in self.strategies.items() if isinstance(each, HostedStrategy)
        }
        self.price_learners = [each for each in self.strategies.values() if isinstance(each, Nowcast)]
        self.enhancement = FarmEnhancement(config.period_minutes, enhancement or {})

    @classmethod
    def load(cls, config: AssetConfig, text: str) -> Self:
        saved = orjson.loads(text)
        if saved["format"] != FORMAT:
            raise ConflictError(
                f"The model has format {saved['format']}, from a newer Windbid. Upgrade Windbid."
            )
        return cls(config, saved["strategies"], saved["enhancement"])

    def dump(self) -> str:
        saved = {"format": FORMAT, "strategies": self.states(), "enhancement": self.enhancement.state()}
        return orjson.dumps(saved).decode()

    def states(self) -> dict[str, Any]:
        return {label: strategy.state() for label, strategy in self.strategies.items()}

    def weights(self) -> dict[str, float]:
        return self.strategies[label_of(self.config.strategy)].weights()

    def learn(
        self, situation: OfferInputs, outcome: Lesson, recorded: Mapping[str, PluginAnswer] | None = None
    ) -> dict[str, PluginAnswer]:
        """Update every strategy on one outcome, and return the plug-ins' answers. A replay passes those back in."""
        inputs, answers = inputs_of(situation, self.config.features), {}
        if isinstance(outcome, Penalties):
            for learner in self.price_learners:
                learner.learn_prices(inputs, outcome)
            return {}
        for label, strategy in self.strategies.items():
            if label in self._parts:
                continue
            if label not in self.plugins:
                strategy.learn(inputs, outcome)
            elif recorded is None:
                answers[label] = self.plugins[label].take_lesson(inputs, outcome)
            else:
                self.plugins[label].repeat_lesson(inputs, outcome, recorded[label])
        if "enhancement" in situation:
            self.enhancement.learn(
                situation["forecast_source"], situation["enhancement"], outcome.production_pct
            )
        return answers

    def usable(self, labels: Iterable[str]) -> list[str]:
        """Return the labels whose strategy is installed. The state of a missing plug-in must not be replaced."""
        return [label for label in labels if label not in self.plugins or self.plugins[label].plugin.kind]

    def shared_labels(self, config: AssetConfig) -> list[str]:
        """Return the strategies that keep what they have learned under `config`: same label, same kind."""
        before = self.config.strategies
        return [
            label
            for label, settings in config.strategies.items()
            if label in before and before[label].name == settings.name
        ]

    def carried_to(self, config: AssetConfig) -> "AssetModel":
        """Return this model under another configuration. A changed initial weight restarts that weight."""
        states = {}
        for label in self.shared_labels(config):
            old, new = self.config.strategies[label], config.strategies[label]
            state = self.strategies[label].state()
            if isinstance(old, OlnvSettings) and isinstance(new, OlnvSettings):
                state = {
                    name: kept
                    for name, kept in state.items()
                    if old.initial_weight(name) == new.initial_weight(name)
                }
            states[label] = state
        return AssetModel(config, states, self.enhancement.state())


_kept: dict[str, tuple[int, AssetModel]] = {}  # by asset, with the hash of the text that it was dumped as


def dump_and_keep(asset_id: str, model: AssetModel) -> str:
    """Dump a model, and keep it to spare the asset's next load. The caller must let go of it."""
    text = model.dump()
    if len(_kept) < CACHED_ASSETS and len(text) <= MAX_KEPT_CHARACTERS and not model.plugins:
        _kept[asset_id] = hash(text), model
    return text


def take_or_load(asset_id: str, config: AssetConfig, text: str) -> AssetModel:
    """Return an asset's stored model. A kept one is handed out once, so a rollback leaves no lesson behind."""
    text_hash, model = _kept.pop(asset_id, (None, None))
    if model is not None and model.config is config and text_hash == hash(text):
        return model
    return AssetModel.load(config, text)
