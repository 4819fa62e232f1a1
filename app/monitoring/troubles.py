"""The conditions that raise alerts. Each finder maps the affected assets or services to a message."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import cached_property
from typing import get_args

import orjson
from sqlalchemy import Connection

from app.assets import fleet
from app.assets.fleet import FleetAsset
from app.controls import alerts
from app.cycle.clock_jumps import has_gone_back, undoes_a_leap
from app.delivery import outbox
from app.exchange import alerts as exchange_alerts
from app.ledger import period_rows
from app.ledger.advice import QUARTER
from app.ledger.loss_limit import running_stop
from app.ledger.sales import Deliveries, received
from app.ledger.service import Service
from app.meters import alerts as meter_alerts
from app.monitoring import order_troubles
from app.monitoring.alert_rows import Alert, Kind
from app.monitoring.gates import gate_rule_of
from app.monitoring.status import feed_health, is_cycling
from app.weather import forecast_report
from windbid.history import coordination
from windbid.history.coordination import ServiceState
from windbid.history.market import Market
from windbid.market.periods import DAY, HOUR, MINUTE, from_epoch_s, iso
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.plugins.hosted_strategy import PluginAnswer, lesson_warnings, offer_warnings
from windbid.strategies.plugins.registry import find_plugin

MISS_SHOWN_FOR = HOUR  # from the start of its period, so to the end of the longest
URGENT_BEFORE_GATE = 3 * MINUTE
METER_GRACE = 2 * HOUR
METER_RECENT = 6 * HOUR
METER_REMEMBERED = 7 * DAY

Troubles = dict[str, str]
Active = Mapping[str, Alert]
STRATEGY_REMEMBERED = 10 * MINUTE  # so that a failure between two checks is not missed


class TroubleCheck:
    """Finds what is wrong at one moment. `patience` is how long an offer may fail before an alert."""

    def __init__(self, connection: Connection, service: Service, patience: timedelta) -> None:
        self.connection, self.service, self._patience = connection, service, patience
        self.now, self.schedule = service.clock(), service.config.schedule

    @property
    def market(self) -> Market:
        return self.service.market(self.connection, self.now)

    @cached_property
    def _state(self) -> ServiceState:
        return coordination.read(self.connection)

    @cached_property
    def members(self) -> list[FleetAsset]:
        return list(fleet.members(self.connection))

    @cached_property
    def trading(self) -> list[FleetAsset]:
        """Return the assets with `markets` that are not paused."""
        members = [] if self._state.paused else self.members
        return [member for member in members if member.config.get("markets") and not member.paused]

    def find(self, kind: Kind, active: Active) -> Troubles:
        """Map the subjects that need an alert of this kind to its message. Archived assets are left out."""
        troubles = FINDERS[kind](self, active)
        if kind in OF_THE_SERVICE:
            return troubles
        is_archived = fleet.archived_by_id(self.connection, list(troubles))
        return {asset: words for asset, words in troubles.items() if not is_archived.get(asset)}

    def missed_gates(self, _: Active) -> Troubles:
        causes = {"missed": "no offer was made before its gate", "no_data": "there is no data to offer from"}
        found = fleet.unsold(self.connection, self.now - MISS_SHOWN_FOR)
        trading = {member.id for member in self.members if member.config.get("markets")}
        last_gates = {
            asset: f"Nothing {'more ' * (asset in trading)}is sold for {iso(start)}: {causes[status]}."
            for asset, status, start in sorted(found, key=lambda unsold: unsold.first_start, reverse=True)
        }
        return (
            order_troubles.without_forecast(self.connection, self.trading, self.now)
            | order_troubles.missed_earlier_gates(self.connection, self.trading, self.now)
            | last_gates
        )

    def undelivered_offers(self, active: Active) -> Troubles:
        """Find assets whose offers are late to the webhook. The alert lasts until a later offer arrives."""
        if self._state.paused:
            return {}
        now = self.now
        late = outbox.overdue_offers(self.connection, now - self._patience, now + URGENT_BEFORE_GATE, now)
        records = outbox.records(self.connection, now - HOUR) if active else {}
        troubles = {
            asset: alert.message
            for asset, alert in active.items()
            if asset not in records or not records[asset].has_recovered(since=alert.started_at)
        } | {
            asset: f"An offer due by {iso(deadline)} has not reached the webhook: {error or 'it was not sent'}."
            + ("" if asset in active else self._what_the_receiver_holds(asset, deadline))
            for asset, (deadline, error) in late.items()
        }
        return {
            member.id: troubles[member.id]
            for member in fleet.members(self.connection, list(troubles))
            if not member.paused and (member.config["send_offers"] or member.id in late)
        }

    def _what_the_receiver_holds(self, asset: str, deadline: datetime) -> str:
        start_s = outbox.first_pending_start_s(self.connection, asset, deadline)
        period = None if start_s is None else period_rows.get(self.connection, asset, from_epoch_s(start_s))
        if period is None:
            return ""
        if period.markets is not None:
            return order_troubles.what_the_receiver_holds(self.connection, period, deadline)
        offers, start = Deliveries(self.connection, [period]).offers(period), iso(period.delivery_start)
        accepted = [sent.offer_mwh for sent in offers if sent.message.state == "delivered"]
        holds = f"holds {accepted[-1]:g} MWh" if accepted else "holds no offer"
        sale = received(period, offers)
        doubt = f", or {sale.sold_mwh:g} MWh if an unanswered attempt arrived" * (sale.confirmed is False)
        return f" For {start} the receiver {holds}{doubt}."

    def undelivered_advice(self, _: Active) -> Troubles:
        """Find advice that has failed, or is unsent as its quarter begins. It shows for an hour after that ends."""
        troubles: Troubles = {}
        for message in outbox.undelivered_advice(self.connection, self.now - HOUR):
            start = message.deadline - QUARTER
            is_failing = message.error is not None or start <= self.now
            has_waited = message.created_at <= self.now - self._patience
            if message.deadline <= self.now or (is_failing and has_waited):
                troubles.setdefault(
                    message.asset or "",
                    f"The advice to {orjson.loads(message.body)['data']['action']} from {iso(start)} has not "
                    f"reached the webhook: {message.error or 'it was not sent'}. Tell the farm another way.",
                )
        return troubles

    def gone_webhooks(self, active: Active) -> Troubles:
        """Find a receiver that has answered 410, and accepted nothing since."""
        raised = {kind: active.get(f"{kind} webhook") for kind in get_args(outbox.Kind)}
        since = {kind: alert.started_at for kind, alert in raised.items() if alert}
        return {
            f"{kind} webhook": f"The {kind} webhook answers 410 Gone: its receiver wants no more messages. "
            "Set another address, or have the receiver take them again."
            for kind, at in (since | outbox.gone_since(self.connection, self.now - HOUR)).items()
            if not outbox.has_delivered_since(self.connection, kind, at)
        }

    def clock_jumps(self, _: Active) -> Troubles:
        state, now = self._state, self.now
        if state.latest_at is not None and has_gone_back(state, now):
            if not undoes_a_leap(state, now, self.schedule):
                return {
                    "clock": f"The clock shows {iso(now)}, but a cycle has run at {iso(state.latest_at)}. Nothing "
                    "is offered until then. Put the clock right; if it is right now, run windbid tick --trust-clock."
                }
            state = state._replace(set_back_from=state.latest_at, set_back_to=now)
        if state.set_back_from is None or state.set_back_to is None or now - state.set_back_to >= HOUR:
            return {}
        return {
            "clock": f"The clock has gone back from {iso(state.set_back_from)} to {iso(state.set_back_to)}. "
            "What was booked ahead of time is undone, and bidding goes on."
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
            for feed in feed_health(self.connection, self.service.config, self.now)
            if feed.stale and (feed.read_at or feed.error)
        }

    def loss_limits(self, _: Active) -> Troubles:
        return {
            member.id: f"Past its daily loss limit of {limit_eur:,.2f} EUR, it offers the forecast for {day}."
            for member in self.members
            if (limit_eur := member.config["daily_loss_limit_eur"]) is not None
            and (day := running_stop(member.loss_stops, self.now)) is not None
        }

    def overdue_meters(self, active: Active) -> Troubles:
        """Find assets whose meter readings are overdue. Older periods are searched only before an alert clears."""
        ids_by_delay = defaultdict(list)
        for member in self.members:
            config = member.config
            if gate_rule_of(member) is not None:  # one on paper may have real periods left
                ids_by_delay[config["period_minutes"], config["meter_delay_hours"]].append(member.id)
        troubles: Troubles = {}
        for (minutes, delay_hours), ids in ids_by_delay.items():
            last = self.now - minutes * MINUTE - delay_hours * HOUR - METER_GRACE
            unread = fleet.first_unread(self.connection, ids, last - METER_RECENT, last)
            recovering = [asset for asset in ids if asset in active and asset not in unread]
            unread |= fleet.first_unread(self.connection, recovering, last - METER_REMEMBERED, last)
            troubles |= {
                asset: f"The meter reading for {iso(start)} has not come; it was due in {delay_hours:g} hours."
                for asset, start in unread.items()
            }
        return troubles

    def refused_meter_token(self, _: Active) -> Troubles:
        return meter_alerts.token_troubles(self.connection, self.now)

    def failing_meter_service(self, _: Active) -> Troubles:
        return meter_alerts.service_troubles(self.connection, self.now)

    def unread_meters(self, _: Active) -> Troubles:
        return meter_alerts.point_troubles(self.connection, self.now)

    def failed_weather(self, _: Active) -> Troubles:
        return forecast_report.service_troubles(self.connection)

    def failed_forecasts(self, _: Active) -> Troubles:
        return forecast_report.forecast_troubles(self.connection, self.members, self.now)

    def failed_cycles(self, _: Active) -> Troubles:
        return {
            member.id: f"Its cycle failed: {member.cycle_error}"
            for member in self.members
            if member.cycle_error is not None
        }

    def failed_strategies(self, _: Active) -> Troubles:
        failures = {
            member.id: strategy_failures(self.connection, member, self.now) for member in self.members
        }
        return {asset: " ".join(warnings) for asset, warnings in failures.items() if warnings}

    def stopped_cycles(self, _: Active) -> Troubles:
        """Find that cycles have stopped. No other alert would: only a later cycle records a gate as missed."""
        finished_at = self._state.cycle_finished_at
        if finished_at is None or finished_at > self.now or is_cycling(self.service, self._state, self.now):
            return {}
        is_needed = any(fleet.bidders(self.connection, None, self.now))
        return {"scheduler": f"No cycle has finished since {iso(finished_at)}."} if is_needed else {}


FINDERS: dict[Kind, Callable[[TroubleCheck, Active], Troubles]] = {
    "missed_gate": TroubleCheck.missed_gates,
    "undelivered_offer": TroubleCheck.undelivered_offers,
    "undelivered_advice": TroubleCheck.undelivered_advice,
    "stale_feed": TroubleCheck.stale_feeds,
    "loss_limit": TroubleCheck.loss_limits,
    "meter_overdue": TroubleCheck.overdue_meters,
    "meter_token": TroubleCheck.refused_meter_token,
    "meter_service": TroubleCheck.failing_meter_service,
    "meter_point": TroubleCheck.unread_meters,
    "shared_meter_point": lambda check, _: alerts.shared_points(check.connection, check.now),
    "offer_too_high": lambda check, _: alerts.offers_too_high(check.connection, check.market, check.members),
    "restored_offers": lambda check, _: alerts.restored_offers(check.connection, check.schedule, check.now),
    "order_held_back": lambda check, _: order_troubles.held_back(check.connection, check.trading, check.now),
    "weather_failed": TroubleCheck.failed_weather,
    "forecast_failed": TroubleCheck.failed_forecasts,
    "cycle_failed": TroubleCheck.failed_cycles,
    "strategy_failed": TroubleCheck.failed_strategies,
    "cycles_stopped": TroubleCheck.stopped_cycles,
    "clock_jump": TroubleCheck.clock_jumps,
    "webhook_gone": TroubleCheck.gone_webhooks,
    "exchange_order": lambda check, _: exchange_alerts.failed_orders(check.connection, check.now),
    "exchange_result": lambda check, _: exchange_alerts.missing_results(check.connection, check.now),
    "exchange_difference": lambda check, _: exchange_alerts.differences(check.connection),
    "exchange_not_real": lambda check, _: exchange_alerts.unreal_sales(check.connection),
}
# Every other kind's subject is an asset.
OF_THE_SERVICE: set[Kind] = {
    "stale_feed",
    "weather_failed",
    "cycles_stopped",
    "clock_jump",
    "webhook_gone",
    "meter_token",
    "meter_service",
    "exchange_order",
    "exchange_result",
    "exchange_difference",
}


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

    offered = period_rows.latest_bases(connection, member.id, "offered_at", now - STRATEGY_REMEMBERED)
    settled = period_rows.latest_bases(connection, member.id, "settled_at", now - STRATEGY_REMEMBERED)
    return [
        *offer_warnings(failed([basis.get("plugin_offers", {}) for basis in offered])),
        *lesson_warnings(failed([basis.get("plugin_lessons", {}) for basis in settled])),
    ]
