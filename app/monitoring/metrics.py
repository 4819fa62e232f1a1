"""Prometheus metrics. All are read from the database, so every worker and replica gives the same answer.

No series is labelled by asset, so a fleet has as few as one farm.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from sqlalchemy import Connection

from app.assets import fleet
from app.assets.fleet import FleetAsset
from app.delivery import notices, outbox
from app.ledger import totals
from app.ledger.money import Sums
from app.ledger.service import Service
from app.monitoring import alert_rows
from app.monitoring.status import feed_health, is_cycling
from windbid.history import coordination
from windbid.market.periods import HOUR, danish_day

ByLabels = Mapping[tuple[str], float] | Mapping[tuple[str, str], float]
ASSET_STATES = ("autonomous", "on_request", "paused", "failing")
MONTH_SUMS = {
    "periods": "Settled periods",
    "unsold_periods": "Settled periods that were missed, paused or without data",
    "unconfirmed_periods": "Settled periods whose offer is not known to have reached anyone",
    "production_mwh": "Production",
    "revenue_eur": "Revenue",
    "gain_eur": "Gain against offering the forecast",
}


@dataclass(frozen=True)
class Metrics:
    """A Prometheus collector. With `only`, what belongs to assets is counted over those alone."""

    service: Service
    only: Sequence[str] | None = None

    def collect(self) -> Iterator[Metric]:
        now = self.service.clock()
        with self.service.database.snapshot() as connection:
            yield from self._of_cycles(connection, now)
            yield from self._of_feeds(connection, now)
            yield from self._of_alerts_and_messages(connection, now)
            yield from self._of_assets(connection, now)

    def _of_cycles(self, connection: Connection, now: datetime) -> Iterator[Metric]:
        state = coordination.read(connection)
        started, finished = state.cycle_started_at, state.cycle_finished_at
        yield CounterMetricFamily("windbid_cycles", "Cycles begun.", state.cycle_number)
        yield _gauge("cycling", "1 while cycles finish on time.", is_cycling(self.service, state, now))
        yield _gauge("paused", "1 under the general pause.", state.paused)
        yield _gauge("simulated", "1 if the market is made up.", self.service.simulated)
        if finished is not None:
            yield _gauge("last_cycle_timestamp_seconds", "When a cycle last finished.", finished.timestamp())
        if started is not None:
            until = finished if finished is not None and state.is_finished else now
            took_s = (until - started).total_seconds()
            yield _gauge("cycle_duration_seconds", "What the latest cycle took, or has so far.", took_s)

    def _of_feeds(self, connection: Connection, now: datetime) -> Iterator[Metric]:
        feeds = feed_health(connection, self.service.config, now)
        stale = {(feed.dataset,): feed.stale for feed in feeds}
        ages_s = {(feed.dataset,): feed.age_minutes * 60 for feed in feeds if feed.age_minutes is not None}
        yield _gauges("feed_stale", "1 if the next value is overdue.", ["dataset"], stale)
        yield _gauges("feed_age_seconds", "Since the newest value's usual publication.", ["dataset"], ages_s)

    def _of_alerts_and_messages(self, connection: Connection, now: datetime) -> Iterator[Metric]:
        active = alert_rows.count_active(connection, self.only)
        by_kind = {(kind,): active.get(kind, 0) for kind in get_args(alert_rows.Kind)}
        yield _gauges("alerts_active", "Active alerts.", ["kind"], by_kind)
        waited_s = (now - (notices.oldest_waiting(connection, now) or now)).total_seconds()
        yield _gauge(
            "alert_wait_seconds", "How long the oldest unsent mail or chat message has waited.", waited_s
        )
        counts = outbox.count(connection, self.only, now - HOUR)
        yield _gauges(
            "webhook_messages",
            "Messages whose deadline is ahead, or within the last hour.",
            ["kind", "state"],
            {key: counts.get(key, 0) for key in product(get_args(outbox.Kind), get_args(outbox.State))},
        )

    def _of_assets(self, connection: Connection, now: datetime) -> Iterator[Metric]:
        states = Counter(map(_state_of, fleet.members(connection, self.only)))
        yield _gauges("assets", "Assets.", ["state"], {(state,): states[state] for state in ASSET_STATES})
        month = danish_day(now).replace(day=1)
        sums = {False: Sums(), True: Sums()}
        # As in the statement, the month's money does not leave with an asset that is archived.
        for ids in fleet.chunks(list(fleet.archived_by_id(connection, self.only))):
            for paper, account in totals.traded_by_paper(connection, ids, month).items():
                sums[paper] = sums[paper].plus(account)
        for name, meaning in MONTH_SUMS.items():
            values = {(str(paper).lower(),): getattr(each, name) for paper, each in sums.items()}
            yield _gauges(f"month_{name}", f"{meaning}, for delivery this Danish month.", ["paper"], values)


def _state_of(member: FleetAsset) -> str:
    if member.paused:
        return "paused"
    if member.cycle_error is not None:
        return "failing"
    return "autonomous" if member.config["autonomous"] else "on_request"


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"windbid_{name}", meaning, value)


def _gauges(name: str, meaning: str, labels: list[str], values: ByLabels) -> Metric:
    family = GaugeMetricFamily(f"windbid_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family
