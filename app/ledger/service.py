"""The service's database, configuration and clock, and the unit of work that holds one transaction's changes."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property

from sqlalchemy import Connection

from app.assets import asset_rows, fleet
from app.assets.asset_rows import LockedAsset
from app.assets.config import Config
from app.controls import actions
from app.delivery import outbox
from app.exchange import curve_rows
from app.exchange.curve_rows import DELIVERED_WITHIN, CurveRow
from app.ledger import period_rows, restores, totals
from app.ledger.asset_ledger import AssetLedger, save_books
from app.ledger.money import TRADED, Sums
from app.ledger.order_rows import PeriodOrders, TrackedOrder
from app.ledger.period import Period
from app.ledger.positions import held_orders, on_traded_terms, stored_prices, with_position
from app.ledger.restores import Restore
from app.ledger.sales import Deliveries
from app.ledger.totals import TotalKey
from app.offer_inputs.farm import Farm
from windbid.history import coordination
from windbid.history.market import Market, MarketCache
from windbid.history.store import DataNeeds, HistoryStore
from windbid.market.periods import DAY, MINUTE
from windbid.sources.nordpool import Environment


@dataclass
class Service(HistoryStore):
    config: Config
    has_webhook: bool = False
    simulated: bool = False  # the market is made up, and every page says so
    market_cache: MarketCache = field(default_factory=MarketCache)
    exchange_environment: Environment = "test"

    @contextmanager
    def desk(self, *, dry_run: bool = False) -> Iterator["UnitOfWork"]:
        """Open a unit of work. Its changes are all committed if the block ends well, but never in a dry run."""
        with self.database.write() as connection:
            work = UnitOfWork(self, connection)
            yield work
            if dry_run:
                connection.rollback()
            else:
                work.save()

    def market(self, connection: Connection, now: datetime) -> Market:
        return Market(connection, self.market_cache, self.config.wind_capacity_mw, now)

    def data_needs(self, connection: Connection, now: datetime, /) -> DataNeeds:
        configs = list(fleet.stored_configs(connection))
        return DataNeeds(
            any(config.reads_activations for config in configs),
            any(asset.reads_activations for asset in self.config.assets.values()),
            fleet.until_next_gate(configs, now),
        )

    def oldest_awaiting_market(self, connection: Connection, since: datetime, /) -> datetime | None:
        return fleet.oldest_awaiting_market(connection, since)


class UnitOfWork:
    """One transaction, with the ledgers of the assets that it has locked."""

    def __init__(self, service: Service, connection: Connection) -> None:
        self.service, self.connection = service, connection
        self.now = service.clock()
        self.books: dict[str, AssetLedger] = {}
        self._farms: dict[str, Farm] = {}
        self._loaded: list[tuple[datetime, datetime]] = []
        self._deliveries: Deliveries | None = None
        self._traded_by_day: dict[date, dict[tuple[str, bool], Sums]] = {}  # of every locked asset
        self.period_orders = PeriodOrders(connection)

    @cached_property
    def market(self) -> Market:
        return self.service.market(self.connection, self.now)

    def lock(self, asset_ids: Sequence[str], *, skip_locked: bool = False) -> None:
        """Lock those of the assets that exist, and keep their ledgers. Lock all that the work needs in one call."""
        self._hold(asset_rows.lock(self.connection, asset_ids, skip_locked=skip_locked))

    def book(self, asset_id: str) -> AssetLedger:
        """Return an asset's ledger, and lock the asset first if that is not done yet."""
        if asset_id not in self.books:
            self.lock([asset_id])
        if asset_id not in self.books:
            raise asset_rows.unknown(asset_id)
        return self.books[asset_id]

    def book_with_period(self, asset_id: str, start: datetime) -> AssetLedger:
        """Lock an asset and load a period that is likely to be in the ledger, which saves a query."""
        if asset_id not in self.books and (
            found := asset_rows.lock_with_period(self.connection, asset_id, start)
        ):
            self._hold([found[0]])
            self.books[asset_id].periods[start] = found[1]
        return self.book(asset_id)

    def _hold(self, locked: Sequence[LockedAsset]) -> None:
        # The lock may have waited for a general resume, which the statement that took it could not see.
        all_paused = any(held.all_paused for held in locked) and coordination.read(self.connection).paused
        for held in locked:
            self.books.setdefault(held.asset.id, AssetLedger(held.asset, all_paused=all_paused))
        self._loaded.clear()
        self._traded_by_day.clear()
        self.now = self.service.clock()  # a gate may have closed during the wait

    def farm(self, book: AssetLedger) -> Farm:
        farm = self._farms.get(book.asset.id)
        if farm is None or (farm.config is not book.config and farm.config != book.config):
            farm = self._farms[book.asset.id] = Farm(self.connection, book.asset, book.config)
        return farm

    def period(self, book: AssetLedger, start: datetime) -> Period | None:
        if start not in book.periods and (stored := period_rows.get(self.connection, book.asset.id, start)):
            book.periods[start] = stored
        return book.periods.get(start)

    def load(self, first: datetime, end: datetime, *, awaiting_market: bool = False) -> None:
        """Bring the periods that start in [first, end) into every locked asset's ledger."""
        if any(held_first <= first and end <= held_end for held_first, held_end in self._loaded):
            return
        ids = list(self.books)
        for period in period_rows.between(self.connection, ids, first, end, awaiting_market=awaiting_market):
            self.books[period.asset].periods.setdefault(period.delivery_start, period)
        if not awaiting_market:
            self._loaded.append((first, end))

    def traded_on(self, book: AssetLedger, day: date) -> Sums:
        """Sum an asset's settled periods of one Danish day, paper and real, unsaved changes included."""
        return self._traded(book, day, paper=False).plus(self._traded(book, day, paper=True))

    def gain_on_eur(self, ledger: AssetLedger, day: date) -> float:
        """Return an asset's gain on the forecast for one day, with unsaved changes: on paper or real, as it now is."""
        return self._traded(ledger, day, paper=ledger.config.on_paper).gain_eur

    def _traded(self, ledger: AssetLedger, day: date, *, paper: bool) -> Sums:
        if day not in self._traded_by_day:
            self._traded_by_day[day] = totals.traded(self.connection, list(self.books), "day", day, day + DAY)
        stored = self._traded_by_day[day].get((ledger.asset.id, paper), Sums())
        unsaved = ledger.added_sums.get(TotalKey(ledger.asset.id, "day", day, TRADED, paper), Sums())
        return stored.plus(unsaved)

    def was_delivered(self, message_id: str) -> bool:
        message = outbox.get(self.connection, message_id)
        return message is not None and message.state == "delivered"

    def deliveries(self, period: Period) -> Deliveries:
        """Return the offers that were queued for a loaded period. One query serves all that ended unsettled."""
        if self._deliveries is None or not self._deliveries.covers(period):
            self._deliveries = Deliveries(self.connection, [period, *self._awaited()])
        return self._deliveries

    def _awaited(self) -> list[Period]:
        """Return the loaded periods that have begun and are not settled."""
        loaded = (each for ledger in self.books.values() for each in ledger.periods.values())
        return [each for each in loaded if each.settled_at is None and each.delivery_start < self.now]

    def load_orders(self, first: datetime, last: datetime) -> None:
        """Read the orders of the periods that start from `first` to `last`, for every locked asset with `markets`."""
        ids = [asset_id for asset_id, ledger in self.books.items() if ledger.config.markets]
        if lacking := [asset_id for asset_id in ids if not self.period_orders.has(asset_id, first, last)]:
            self.period_orders.load(lacking, first, last + MINUTE)

    def orders(self, period: Period) -> list[TrackedOrder]:
        """Return a loaded period's orders. One query answers for all that have ended unsettled."""
        start = period.delivery_start
        has_begun_with_orders = period.markets is not None and start < self.now
        if has_begun_with_orders and not self.period_orders.has(period.asset, start, start):
            near = (each for each in self._awaited() if abs(each.delivery_start - start) < DAY)
            self.period_orders.load_for([period, *near])
        return self.period_orders.of(period)

    def on_held_terms(self, period: Period) -> Period:
        """Return an unsettled period on the terms of what was traded, or else of what its receiver holds."""
        if period.settled_at is not None:
            return period
        if period.markets is not None:
            return on_traded_terms(period.as_offered(), held_orders(self.orders(period), self.now))
        if period.offer_number > 1:
            period = self.deliveries(period).on_held_terms(period, self.now)
        return on_traded_terms(period, {}) if period.reported_trades else period

    def with_position(self, period: Period) -> Period:
        """Return a period that is to be settled or restated, with the position that its money follows."""
        if period.markets is None:
            return period._replace(**self.deliveries(period).final(period, self.now)._asdict())
        held = held_orders(self.orders(period), self.now)
        return with_position(period, held, stored_prices(self.market, period, ordered=held), self.restores)

    @cached_property
    def restores(self) -> list[Restore]:
        return restores.read(self.connection)

    @cached_property
    def traded_by_others(self) -> list[CurveRow]:
        """Return the auctions, still to deliver, in which another's order traded in a portfolio of ours."""
        return curve_rows.traded_by_others(self.connection, self.now - DELIVERED_WITHIN)

    @cached_property
    def first_offer_number(self) -> int:
        """Return the lowest offer number that outranks whatever was sent before the last restore."""
        return max((restore.first_offer_number for restore in self.restores), default=1)

    def is_paused_since_restore(self, ledger: AssetLedger) -> bool:
        """Tell whether the general pause has held ever since the last restore."""
        if not ledger.all_paused or not (restored := self.restores):
            return False
        pauses = actions.pauses(self.connection, ledger.asset.id)
        return not any(
            each.kind == "resume" and each.asset is None and each.at > restored[-1].restored_at
            for each in pauses
        )

    def save(self, books: Sequence[AssetLedger] | None = None) -> None:
        """Write the ledgers' changes so far, so that later queries in this transaction see them."""
        save_books(self.connection, books or list(self.books.values()))
        self._farms.clear()
        self._traded_by_day.clear()


def desk_for(service: Service, *, dry_run: bool) -> AbstractContextManager[UnitOfWork]:  # a released name
    return service.desk(dry_run=dry_run)
