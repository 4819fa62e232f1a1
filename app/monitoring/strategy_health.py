"""Whether an asset's strategies from users' packages are working."""

from datetime import datetime

from sqlalchemy import Connection

from app.assets.fleet import FleetAsset
from app.ledger import period_rows
from windbid.market.periods import MINUTE
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.plugins.hosted_strategy import PluginAnswer, lesson_warnings, offer_warnings
from windbid.strategies.plugins.registry import find_plugin

REMEMBERED = 10 * MINUTE  # so that a failure between two surveys is not missed


def strategy_failures(connection: Connection, member: FleetAsset, now: datetime) -> list[str]:
    """Describe an asset's missing strategy packages, or else the failures in its latest offers and updates."""
    names = {
        each["label"] or each["name"]: each["name"]
        for each in (member.config["strategy"], *member.config["shadows"])
        if each["name"] not in SETTINGS_BY_NAME
    }
    if not names:
        return []
    gone = {
        label: PluginAnswer(package=None, failure=fault)
        for label, name in names.items()
        if (fault := find_plugin(name).fault)
    }
    if gone:
        return offer_warnings(gone)

    def failed(answers: list[dict[str, PluginAnswer]]) -> dict[str, PluginAnswer]:
        """Pick the failures, except those of a removed strategy, or of a missing package that is back."""
        return {
            label: answer
            for each in answers
            for label, answer in each.items()
            if label in names and "failure" in answer and answer["package"] is not None
        }

    offered = period_rows.latest_bases(connection, member.id, "offered_at", now - REMEMBERED)
    settled = period_rows.latest_bases(connection, member.id, "settled_at", now - REMEMBERED)
    return [
        *offer_warnings(failed([basis.get("plugin_offers", {}) for basis in offered])),
        *lesson_warnings(failed([basis.get("plugin_lessons", {}) for basis in settled])),
    ]
