"""Verifying an asset's model by replaying each checkpoint, offer and update, up to today's state."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection

from app.assets import past_models
from app.assets.asset_config import label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.model import AssetModel, inputs_of, stored_lesson
from app.assets.revisions import Revision
from app.audit.differences import (
    AuditCounts,
    DifferenceError,
    expect,
    expect_fields,
    place_of,
    place_of_total,
    reading,
)
from app.ledger import period_rows, streams
from app.ledger.decision import decide
from app.ledger.offers import terms_of
from app.ledger.period import OfferBasis, Period
from app.ledger.totals import TotalKey, traded_keys
from windbid.market.periods import iso
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.plugins.hosted_strategy import why_unlike


class _Event(NamedTuple):
    """A checkpoint, offer or update in the history of an asset's model."""

    revision: int
    version: int
    kind: Literal["offer", "lesson"]
    period: Period


class ModelReplay:
    def __init__(self, connection: Connection, asset: Asset, tally: AuditCounts) -> None:
        self._connection, self._asset, self._tally = connection, asset, tally
        self._model: AssetModel | None = None
        self._revision = self._version = 0
        # None where a user's strategy could not give them.
        self._weights: dict[TotalKey, dict[str, float] | None] = {}
        self._plugins = PluginCheck(asset.id, tally)

    def run(self) -> None:
        events = _events(self._connection, self._asset.id)
        event = next(events, None)
        for revision in streams.checkpoints(self._connection, self._asset.id):
            with reading(f"revision {revision.number}"):
                model = self._model = self._enter(revision)
            while event is not None and event.revision == revision.number:
                with reading(place_of(event.period)):
                    self._repeat(model, event)
                event = next(events, None)
        if event is not None:
            raise DifferenceError(place_of(event.period), f"its revision {event.revision} is missing")
        with reading("model"):
            self._check_present()
        self._check_weights()

    def _enter(self, revision: Revision) -> AssetModel:
        """Check a checkpoint against the replayed model, and go on from it, so that rounding cannot pile up."""
        place, model = f"revision {revision.number} ({revision.kind})", past_models.checkpoint(revision)
        if revision.number != self._revision + 1:
            raise DifferenceError(f"revision {self._revision + 1}", "it is missing")
        due, version = self._due(place, revision, model), self._version
        if label_of(model.config.strategy) in (revision.warmed or ()):
            version = max(version, revision.model_version)  # the warm-up's own lessons count
        expect_fields(place, revision, model_version=version)
        _expect_model(place, model, self._plugins.trusting(due, model, self._model))
        self._revision, self._version = revision.number, version
        self._tally.checkpoints += 1
        return model

    def _due(self, place: str, revision: Revision, stored: AssetModel) -> AssetModel:
        present = self._model
        if present is None:
            expect_fields(place, revision, kind="created", warmed=None)
            return AssetModel(stored.config)
        if revision.kind == "warm_up":
            self._tally.warm_ups += 1
            warmed = {label: stored.states()[label] for label in revision.warmed or ()}
            enhanced = stored if label_of(present.config.strategy) in warmed else present
            return AssetModel(present.config, present.states() | warmed, enhanced.enhancement.state())
        expect_fields(place, revision, warmed=None)
        if revision.kind == "restored" and revision.restored_to is not None:
            past = self._past(place, revision)
            return self._plugins.after_restore(past_models.restored(present, past), stored, present, past)
        expect_fields(place, revision, kind="changed")
        return present.carried_to(stored.config)

    def _past(self, place: str, restored: Revision) -> AssetModel:
        moment, start = restored.restored_to or restored.at, None
        for earlier in streams.checkpoints(self._connection, restored.asset):
            if earlier.number < restored.number and earlier.at <= moment:
                start = earlier
        if start is None:
            raise DifferenceError(place, "it goes back to before the asset was made")
        return past_models.model_at(self._connection, [start], moment)

    def _repeat(self, model: AssetModel, event: _Event) -> None:
        period = event.period
        if event.kind == "offer":
            if event.version != self._version:
                raise DifferenceError(place_of(period), f"no lesson led to its model version {event.version}")
            check_offer(model, period)
            self._plugins.check_offer(model, period)
            self._tally.offers += 1
            return
        if event.version != self._version:
            fault = "was reached twice" if event.version < self._version else "follows a gap"
            raise DifferenceError(place_of(period), f"its model version {event.version + 1} {fault}")
        if (basis := period.basis) is not None and period.lesson is not None:
            model.learn(basis["situation"], stored_lesson(period.lesson), basis.get("plugin_lessons"))
        self._version += 1
        self._tally.lessons += 1
        keys = traded_keys(self._as_learned(period))
        self._weights |= dict.fromkeys(keys, None if is_own_in_doubt(model) else model.weights())

    def _as_learned(self, period: Period) -> Period:
        """Return a period's first settlement, if a correction may have taken it off paper since."""
        if not period.corrections or period.on_paper == period.as_offered().on_paper:
            return period
        earlier = period_rows.superseded_of(self._connection, period.asset, period.delivery_start)
        forms = (streams.period_of(each.period) for each in earlier if each.cause == "corrected")
        return next((form for form in forms if form.on_paper and form.settled_at is not None), period)

    def _check_present(self) -> None:
        asset = self._asset
        if self._model is None or asset.revision > self._revision:
            raise DifferenceError(f"revision {self._revision + 1}", "it is missing")
        expect_fields("model", asset, revision=self._revision, model_version=self._version)
        stored = AssetModel.load(stored_config(asset.config), asset.model)
        _expect_model("model", stored, self._plugins.trusting(self._model, stored, self._model))

    def _check_weights(self) -> None:
        for key, weights in streams.weights(self._connection, self._asset.id):
            if weights is None and key._replace(paper=not key.paper) in self._weights:
                continue  # up to release 0.2.0, a span of both kinds kept only the later one's weights
            if key not in self._weights or self._weights[key] is not None:
                expect(place_of_total(key), {"weights": weights}, {"weights": self._weights.get(key)})


def _events(connection: Connection, asset_id: str) -> Iterator[_Event]:
    """Merge a model's history in order: each version makes its offers, then one update leads to the next."""

    def offer(period: Period) -> _Event:
        return _Event(period.revision, period.model_version, "offer", period)

    def lesson(period: Period) -> _Event:
        return _Event(period.learned_revision or 0, (period.settled_version or 0) - 1, "lesson", period)

    events = heapq.merge(
        map(offer, streams.replaced_by_offering(connection, asset_id)),
        map(offer, streams.by_offering(connection, asset_id)),
        map(lesson, streams.by_learning(connection, asset_id)),
        map(lesson, streams.voided_by_learning(connection, asset_id)),
        key=lambda event: (event.revision, event.version),
    )
    return iter(events)


def _expect_model(place: str, stored: AssetModel, due: AssetModel) -> None:
    """Compare two saved models after loading both, since a later release may add fields to a saved one."""
    expect(place, {"config": stored.config.model_dump()}, {"config": due.config.model_dump()})
    expect(place, orjson.loads(stored.dump()), orjson.loads(due.dump()))


def check_offer(model: AssetModel, period: Period) -> None:
    config, place, start = model.config, place_of(period), period.delivery_start
    period = period.as_offered()
    expect_fields(place, period, **terms_of(config))
    gate, is_offered = config.gate_rule, period.status == "offered" and period.has_offer
    if is_offered and gate is not None and period.offered_at >= gate.closes(start):
        raise DifferenceError(place, f"it was made at {iso(period.offered_at)}, after its gate")
    if (basis := period.basis) is not None:
        _check_inputs(model, period, basis)
        answers = basis.get("plugin_offers", {})
        due = decide(model, start, basis["situation"], loss_stop=basis["loss_stop"], answers=answers)
        expect(place, {"basis": {**basis, "plugin_lessons": None}}, {"basis": due})


def _check_inputs(model: AssetModel, period: Period, basis: OfferBasis) -> None:
    """Check an offer's stored inputs against the caller's values, and against the forecast's source."""
    place, inputs, request = place_of(period), basis["situation"], period.request or {}
    forecast_mwh = inputs["forecast_pct"] * (period.capacity_mwh / FULL_PCT)
    expect_fields(place, period, forecast_mwh=forecast_mwh)
    features = request.get("features", {})
    seen = {
        "forecast_mwh": forecast_mwh,
        "features": {name: inputs["features"][name] for name in features},
    }
    given = {"forecast_mwh": request.get("forecast_mwh", forecast_mwh), "features": features}
    expect(place, {"request": given}, {"request": seen})
    if inputs["forecast_source"] == "weather":
        base_pct = inputs.get("enhancement", {}).get("base", inputs["forecast_pct"])
        due_pct = inputs["weather"]["expected_pct"]
        expect(place, {"the base forecast": base_pct}, {"the base forecast": due_pct})
    if "enhancement" in inputs:
        enhanced_pct = model.enhancement.forecast_pct(inputs["forecast_source"], inputs["enhancement"])
        expect(place, {"forecast_pct": inputs["forecast_pct"]}, {"forecast_pct": enhanced_pct})


class PluginCheck:
    """Verifies users' strategies. What their package cannot reproduce is taken as given, and counted."""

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
        unchanged = [label for label in present.plugins if _are_alike(present, stored, label)]
        due = _with_states(due, stored, unchanged)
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
