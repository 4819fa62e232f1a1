"""Verifying users' strategies. What their package cannot reproduce is taken as given, and counted."""

from collections import defaultdict

from app.assets.asset_config import label_of
from app.assets.model import AssetModel, inputs_of
from app.audit.differences import expect, place_of
from app.audit.tally import AuditCounts
from app.ledger.period import Period
from windbid.strategies.plugins.hosted_strategy import why_unlike


class PluginCheck:
    def __init__(self, asset_id: str, tally: AuditCounts) -> None:
        self._asset_id, self._tally = asset_id, tally

    def check_offer(self, model: AssetModel, period: Period) -> None:
        """Check that users' strategies repeat their offers. One that failed is skipped: the forecast stood in."""
        if period.basis is None or not model.plugins:
            return
        inputs = inputs_of(period.basis["situation"], model.config.features)
        for label, plugin in model.plugins.items():
            recorded = period.basis["plugin_offers"][label]
            if "offer_pct" not in recorded:
                continue
            repeated = plugin.answer(inputs, explained="parts_pct" in recorded)
            if (doubt := plugin.doubt or why_unlike(recorded, repeated)) is None:
                expect(place_of(period), {label: {**recorded, "failure": None}}, {label: repeated})
            else:
                self._tally.unchecked[self._asset_id, label, doubt, "offers"] += 1

    def trusting(self, due: AssetModel, stored: AssetModel, replayed: AssetModel | None) -> AssetModel:
        """Return the model `due`, with the stored state of each user's strategy that `replayed` could not reproduce."""
        plugins = {} if replayed is None else replayed.plugins
        labels = [label for label, each in plugins.items() if each.doubt and label in stored.plugins]
        for label in labels:
            self._tally.unchecked[self._asset_id, label, plugins[label].doubt or "", "states"] += 1
        return _with_states(due, stored, labels)

    def after_restore(
        self, due: AssetModel, stored: AssetModel, present: AssetModel, past: AssetModel
    ) -> AssetModel:
        """Allow for a user's strategy that a model's restore left unchanged, because its package was missing."""
        due = _with_states(
            due, stored, [each for each in present.plugins if _are_alike(present, stored, each)]
        )
        for label, plugin in present.plugins.items():
            if label in past.plugins and not _are_alike(due, stored, label):
                plugin.doubt = plugin.doubt or plugin.plugin.fault or past.plugins[label].doubt
        return due


def is_own_in_doubt(model: AssetModel) -> bool:
    own = model.plugins.get(label_of(model.config.strategy))
    return own is not None and own.doubt is not None


def unchecked_lines(tally: AuditCounts) -> list[str]:
    counts = defaultdict(list)
    for (asset, label, cause, what), count in tally.unchecked.items():
        counts[asset, label, cause].append(f"{what}: {count:,}")
    return [
        f"Could not check the strategy {label} of {asset}: {cause}. Taken as given: {'; '.join(taken)}."
        for (asset, label, cause), taken in counts.items()
    ]


def _are_alike(one: AssetModel, other: AssetModel, label: str) -> bool:
    return one.strategies[label].state() == other.strategies[label].state()


def _with_states(model: AssetModel, source: AssetModel, labels: list[str]) -> AssetModel:
    if not labels:
        return model
    states = model.states() | {label: source.strategies[label].state() for label in labels}
    return AssetModel(model.config, states, model.enhancement.state())
