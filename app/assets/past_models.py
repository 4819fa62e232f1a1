"""Rebuilding an asset's earlier models from its checkpoints and the ledger."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.assets.asset_config import stored_config
from app.assets.model import AssetModel, Lesson, stored_lesson
from app.assets.revisions import Revision
from app.ledger import period_rows
from app.ledger.period import OfferInputs, Period
from windbid.errors import InvalidInputError
from windbid.market.periods import iso


def checkpoint(revision: Revision) -> AssetModel:
    return AssetModel.load(stored_config(revision.config), revision.model)


def lessons(connection: Connection, revision: Revision) -> Iterator[tuple[Period, OfferInputs, Lesson]]:
    """Yield what was learned from this checkpoint until the next, in order."""
    for period in period_rows.learned_in(connection, revision.asset, revision.number):
        if period.basis is not None and period.lesson is not None:
            yield period, period.basis["situation"], stored_lesson(period.lesson)


def model_at(connection: Connection, revisions: Sequence[Revision], moment: datetime) -> AssetModel:
    earlier = [revision for revision in revisions if revision.at <= moment]
    if not earlier:
        raise InvalidInputError(f"The asset did not exist yet; it was made at {iso(revisions[0].at)}", "at")
    model = checkpoint(earlier[-1])
    for period, inputs, outcome in lessons(connection, earlier[-1]):
        if period.settled_at is not None and period.settled_at <= moment:
            model.learn(inputs, outcome, period.basis and period.basis.get("plugin_lessons"))
    return model


def restored(present: AssetModel, past: AssetModel) -> AssetModel:
    """Return the past model under today's configuration. A strategy added since keeps what it has."""
    carried = past.carried_to(present.config).states()
    labels = present.usable(past.shared_labels(present.config))
    states = present.states() | {label: carried[label] for label in labels}
    return AssetModel(present.config, states, past.enhancement.state())
