"""What is wrong at one moment. Each finder maps the subjects in trouble to the words for it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import cached_property

from sqlalchemy import Connection

from app.market.periods import DAY, HOUR, MINUTE, iso
from app.reporting.feed_health import feed_health
from app.reporting.status import is_cycling
from app.storage import coordination, fleet, outbox
from app.storage.alerts import Alert, Kind
from app.storage.coordination import ServiceState
from app.storage.fleet import Member
from app.trading.loss_limit import running_stop
from app.trading.service import Service

MISS_SHOWN_FOR = HOUR  # from the start of its period, so to the end of the longest
URGENT_BEFORE_GATE = 3 * MINUTE
METER_GRACE = 2 * HOUR
METER_RECENT = 6 * HOUR
METER_REMEMBERED = 7 * DAY

Troubles = dict[str, str]
Active = Mapping[str, Alert]


class Survey:
    """`patience` is how long an offer may fail before anyone is told."""

    def __init__(self, connection: Connection, service: Service, patience: timedelta) -> None:
        self._connection, self._service, self._patience = connection, service, patience
        self.now = service.clock()

    @cached_property
    def _state(self) -> ServiceState:
        return coordination.read(self._connection)

    @cached_property
    def _members(self) -> list[Member]:
        return list(fleet.members(self._connection))

    def missed_gates(self, _: Active) -> Troubles:
        causes = {"missed": "no offer was made before its gate", "no_data": "there is no data to offer from"}
        found = fleet.unsold(self._connection, self.now - MISS_SHOWN_FOR)
        return {
            asset: f"Nothing is sold for {iso(start)}: {causes[status]}."
            for asset, status, start in sorted(found, key=lambda unsold: unsold.first_start, reverse=True)
        }

    def undelivered_offers(self, active: Active) -> Troubles:
        """Find late offers. That one has expired is no cure: the trouble lasts until a later one arrives."""
        if self._state.paused:
            return {}
        now = self.now
        late = outbox.overdue_offers(self._connection, now - self._patience, now + URGENT_BEFORE_GATE, now)
        records = outbox.records(self._connection, now - HOUR) if active else {}
        troubles = {
            asset: alert.message
            for asset, alert in active.items()
            if asset not in records or not records[asset].has_recovered(since=alert.started_at)
        } | {
            asset: f"An offer due by {iso(deadline)} has not reached the webhook: {error or 'it was not sent'}."
            for asset, (deadline, error) in late.items()
        }
        return {
            member.id: troubles[member.id]
            for member in fleet.members(self._connection, list(troubles))
            if not member.paused and (member.config["send_offers"] or member.id in late)
        }

    def stale_feeds(self, active: Active) -> Troubles:
        if self._state.pulling_until is not None and self.now < self._state.pulling_until:
            return {dataset: alert.message for dataset, alert in active.items()}  # about to be known
        return {
            feed.dataset: (
                "Nothing has been read from it."
                if feed.covers_until is None
                else f"Its values end at {iso(feed.covers_until)}, and the next is overdue."
            )
            + (f" The last attempt failed: {feed.error}." if feed.error else "")
            for feed in feed_health(self._connection, self._service.config, self.now)
            if feed.stale and (feed.read_at or feed.error)
        }

    def loss_limits(self, _: Active) -> Troubles:
        return {
            member.id: f"Past its daily loss limit of {limit_eur:,.2f} EUR, it offers the forecast for {day}."
            for member in self._members
            if (limit_eur := member.config["daily_loss_limit_eur"]) is not None
            and (day := running_stop(member.loss_stops, self.now)) is not None
        }

    def overdue_meters(self, active: Active) -> Troubles:
        """Look at the readings that have just fallen due, and further back only before an alert is cleared."""
        ids_by_delay = defaultdict(list)
        for member in self._members:
            config = member.config
            has_gate = config["gate"] == "day_ahead" or config["gate_minutes"] is not None
            if config["production"] == "metered" and has_gate:
                ids_by_delay[config["period_minutes"], config["meter_delay_hours"]].append(member.id)
        troubles: Troubles = {}
        for (minutes, delay_hours), ids in ids_by_delay.items():
            last = self.now - minutes * MINUTE - delay_hours * HOUR - METER_GRACE
            unread = fleet.first_unread(self._connection, ids, last - METER_RECENT, last)
            recovering = [asset for asset in ids if asset in active and asset not in unread]
            unread |= fleet.first_unread(self._connection, recovering, last - METER_REMEMBERED, last)
            troubles |= {
                asset: f"The meter reading for {iso(start)} has not come; it was due in {delay_hours:g} hours."
                for asset, start in unread.items()
            }
        return troubles

    def failed_cycles(self, _: Active) -> Troubles:
        return {
            member.id: f"Its cycle failed: {member.cycle_error}"
            for member in self._members
            if member.cycle_error is not None
        }

    def stopped_cycles(self, _: Active) -> Troubles:
        """Find work that never ran: a gate is booked as missed only by a later cycle."""
        finished_at = self._state.cycle_finished_at
        if finished_at is None or is_cycling(self._service, self._state, self.now):
            return {}
        is_needed = any(fleet.bidders(self._connection, None, self.now))
        return {"scheduler": f"No cycle has finished since {iso(finished_at)}."} if is_needed else {}


FINDERS: dict[Kind, Callable[[Survey, Active], Troubles]] = {
    "missed_gate": Survey.missed_gates,
    "undelivered_offer": Survey.undelivered_offers,
    "stale_feed": Survey.stale_feeds,
    "loss_limit": Survey.loss_limits,
    "meter_overdue": Survey.overdue_meters,
    "cycle_failed": Survey.failed_cycles,
    "cycles_stopped": Survey.stopped_cycles,
}
OF_THE_SERVICE: set[Kind] = {"stale_feed", "cycles_stopped"}  # every other kind's subject is an asset
