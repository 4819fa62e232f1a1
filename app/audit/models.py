"""Verifying an asset's model by replaying each checkpoint, offer and update, up to today's state."""

import heapq
from collections.abc import Iterator
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection

from app.assets import past_models
from app.assets.asset_config import label_of, stored_config
from app.assets.asset_rows import Asset
from app.assets.model import AssetModel, stored_lesson
from app.assets.revisions import Revision
from app.audit.differences import DifferenceError, expect, expect_fields, place_of, reading
from app.audit.offers import check_offer
from app.audit.plugins import PluginCheck, is_own_in_doubt
from app.audit.sums import place_of_total
from app.audit.tally import AuditCounts
from app.ledger import streams
from app.ledger.period import Period
from app.ledger.totals import TotalKey, traded_keys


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
        self._weights: dict[
            TotalKey, dict[str, float] | None
        ] = {}  # None if a strategy of a user could not give them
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
        if period.basis is not None and period.lesson is not None:
            model.learn(
                period.basis["situation"], stored_lesson(period.lesson), period.basis.get("plugin_lessons")
            )
        self._version += 1
        self._tally.lessons += 1
        keys = traded_keys(period)
        self._weights |= dict.fromkeys(keys, None if is_own_in_doubt(model) else model.weights())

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
    offers = [
        (
            _Event(period.revision, period.model_version, "offer", period)
            for period in stream(connection, asset_id)
        )
        for stream in (streams.replaced_by_offering, streams.by_offering)
    ]
    lessons = [
        (
            _Event(period.learned_revision or 0, (period.settled_version or 0) - 1, "lesson", period)
            for period in stream(connection, asset_id)
        )
        for stream in (streams.by_learning, streams.voided_by_learning)
    ]
    return iter(heapq.merge(*offers, *lessons, key=lambda event: (event.revision, event.version)))


def _expect_model(place: str, stored: AssetModel, due: AssetModel) -> None:
    """Compare two saved models after loading both, since a later release may add fields to a saved one."""
    expect(place, {"config": stored.config.model_dump()}, {"config": due.config.model_dump()})
    expect(place, orjson.loads(stored.dump()), orjson.loads(due.dump()))
