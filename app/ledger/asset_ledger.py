"""A locked asset's working copy. Changes gather here, and many ledgers are written in a few statements."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import Any

from sqlalchemy import Connection

from app import tables
from app.assets import revisions
from app.assets.asset_config import AssetConfig, stored_config
from app.assets.asset_rows import Asset
from app.assets.model import AssetModel, Lesson, dump_and_keep, take_or_load
from app.assets.revisions import Kind, Revision
from app.delivery import outbox
from app.delivery.outbox import Message
from app.ledger import order_rows, period_rows, totals
from app.ledger.money import Sums
from app.ledger.order_rows import Order
from app.ledger.period import OfferInputs, Period
from app.ledger.period_rows import Superseded
from app.ledger.totals import Total, TotalKey
from app.writes import Write, saving, write
from windbid.errors import ConflictError
from windbid.strategies.plugins.hosted_strategy import PluginAnswer


class AssetLedger:
    """A locked asset with its loaded periods, and the changes that are not yet written to the database."""

    def __init__(self, asset: Asset, *, all_paused: bool) -> None:
        self.asset, self.all_paused = asset, all_paused
        self.periods: dict[datetime, Period] = {}
        self.unjudged: dict[date, Period] = {}  # each day's last new money, until the loss limit has seen it
        self.mark_saved()

    def mark_saved(self) -> None:
        self.stored = self.asset
        self.stored_periods: dict[datetime, Period | None] = {}  # of those that changed
        self.added_sums: dict[TotalKey, Sums] = {}
        self.weights_after: dict[datetime, dict[str, float]] = {}  # by the period learned from, in order
        self.superseded: list[Superseded] = []
        self.revisions: list[Revision] = []
        self.orders: list[Order] = []
        self.messages: list[Message] = []
        self.withdrawn_ids: list[str] = []

    @cached_property
    def config(self) -> AssetConfig:
        return stored_config(self.asset.config)

    @cached_property
    def model(self) -> AssetModel:
        return take_or_load(self.asset.id, self.config, self.asset.model)

    def has_closed(self, start: datetime, now: datetime) -> bool:
        """Tell whether the period's gate has closed: today's, or one that the asset had before a change."""
        gate, first, end = self.config.gate_rule, self.asset.closed_from, self.asset.closed_until
        return (
            (gate is not None and now >= gate.closes(start))
            or (first is not None and end is not None and first <= start < end)
            or self.was_traded_otherwise(start)
        )

    def was_traded_otherwise(self, start: datetime) -> bool:
        """Tell whether the period has orders though the asset now makes offers, or the reverse. Both would sell it."""
        period = self.periods.get(start)
        if period is None or (period.markets is not None) == bool(self.config.markets):
            return False
        may_be_sold = period.offer_number > 1 or (period.has_offer and period.offer_mwh != 0)
        return period.markets is not None or may_be_sold

    @property
    def paused(self) -> bool:
        return self.asset.paused or self.all_paused

    @property
    def bids(self) -> bool:
        """Tell whether the scheduler offers for the asset."""
        return self.config.autonomous and not self.asset.archived

    def check_not_archived(self) -> None:
        if self.asset.archived:
            raise ConflictError(f"The asset {self.asset.id!r} is archived; unarchive it first", "asset")

    def change(self, **fields: Any) -> None:  # noqa: ANN401 - those of `Asset`
        self.asset = self.asset._replace(**fields)
        if "config" in fields:
            self.config = stored_config(self.asset.config)

    def put(self, period: Period) -> None:
        """Enter a new or changed period, and move the totals by the difference."""
        start = period.delivery_start
        before = self.periods.get(start)
        self.stored_periods.setdefault(start, before)
        self.periods[start] = period
        if period.given_prices is not None and start >= (self.asset.last_priced or start):
            self.change(last_priced=start, last_prices=period.given_prices)
        for version, times in ((before, -1), (period, 1)):
            if version is not None and version.intervals is not None:
                totals.add_period(self.added_sums, version, times)

    def remove(self, start: datetime) -> None:
        """Take an unsettled period out of the ledger."""
        self.stored_periods.setdefault(start, self.periods.pop(start))

    def learn(self, start: datetime, situation: OfferInputs, outcome: Lesson) -> dict[str, PluginAnswer]:
        answers = self.model.learn(situation, outcome)
        self.change(model_version=self.asset.model_version + 1)
        self.weights_after[start] = self.model.weights()
        return answers

    def revise(
        self,
        kind: Kind,
        model: AssetModel,
        now: datetime,
        restored_to: datetime | None = None,
        warmed: list[str] | None = None,
    ) -> None:
        """Replace the asset's model and configuration, and keep a checkpoint of both."""
        self.model = model
        self.change(
            revision=self.asset.revision + 1, config=model.config.model_dump_json(), model=model.dump()
        )
        asset = self.asset
        kept = Revision(asset.id, asset.revision, now, kind, asset.config, asset.model, asset.model_version)
        self.revisions.append(kept._replace(restored_to=restored_to, warmed=warmed))

    def writes(self) -> Iterator[Write]:
        """Yield the statements that store the changes to the asset, its periods and its totals."""
        if self.asset.model_version != self.stored.model_version:
            self.change(model=dump_and_keep(self.asset.id, self.model))
            del self.model
        yield from saving(tables.assets, self.stored, self.asset)
        for start, before in self.stored_periods.items():
            if start in self.periods:
                yield from saving(tables.periods, before, self.periods[start])
            elif before is not None:
                yield period_rows.removing(before)
        weights = {
            key: learned
            for start, learned in self.weights_after.items()
            if start in self.periods
            for key in totals.traded_keys(self.periods[start])
        }
        for key, sums in self.added_sums.items():
            yield totals.adding(Total(key, sums, weights.get(key)))
        for order in self.orders:
            yield from order_rows.adding(order)


def save_books(connection: Connection, books: Sequence[AssetLedger]) -> None:
    write(connection, _joined(ledger.writes() for ledger in books))
    configs_before = {ledger.asset.id: ledger.stored.config for ledger in books if ledger.revisions}
    revisions.add(connection, _joined(ledger.revisions for ledger in books), configs_before)
    period_rows.keep_superseded(connection, _joined(ledger.superseded for ledger in books))
    outbox.add(connection, _joined(ledger.messages for ledger in books))
    outbox.withdraw(connection, _joined(ledger.withdrawn_ids for ledger in books))
    for ledger in books:
        ledger.mark_saved()


def _joined(parts: Iterable[Iterable[Any]]) -> list[Any]:
    return [item for part in parts for item in part]
