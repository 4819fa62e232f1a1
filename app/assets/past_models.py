"""Rebuilding an asset's earlier models from its checkpoints and the ledger."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.assets.asset_config import stored_config
from app.assets.model import Lesson, Model, stored_lesson
from app.errors import InvalidInputError
from app.market.periods import iso
from app.storage import ledger
from app.storage.period import Period, Situation
from app.storage.revisions import Revision


def checkpoint(revision: Revision) -> Model:
    return Model.load(stored_config(revision.config), revision.model)


def lessons(connection: Connection, revision: Revision) -> Iterator[tuple[Period, Situation, Lesson]]:
    """Yield what was learned from this checkpoint until the next, in order."""
    for period in ledger.learned_in(connection, revision.asset, revision.number):
        if period.basis is not None and period.lesson is not None:
            yield period, period.basis["situation"], stored_lesson(period.lesson)


def model_at(connection: Connection, revisions: Sequence[Revision], moment: datetime) -> Model:
    earlier = [revision for revision in revisions if revision.at <= moment]
    if not earlier:
        raise InvalidInputError(f"The asset did not exist yet; it was made at {iso(revisions[0].at)}", "at")
    model = checkpoint(earlier[-1])
    for period, situation, outcome in lessons(connection, earlier[-1]):
        if period.settled_at is not None and period.settled_at <= moment:
            model.learn(situation, outcome, period.basis and period.basis.get("plugin_lessons"))
    return model


def restored(present: Model, past: Model) -> Model:
    """Return the past model under today's configuration. A strategy added since keeps what it has."""
    carried = past.carried_to(present.config).states()
    labels = present.usable(past.shared_labels(present.config))
    states = present.states() | {label: carried[label] for label in labels}
    return Model(present.config, states, past.enhancement.state())
