"""When a farm's readings reach its offers: the delay that a backtest assumes, and the cycles that would offer."""

from dataclasses import replace

import numpy as np

from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.timeline import (
    Timeline,
    fully_known,
    gate_lead_minutes,
    published_by_period,
    usual_lag,
)
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.arrays import Ints
from windbid.market.periods import DayAheadGate, epoch_s
from windbid.market.schedule import Schedule
from windbid.market.table import Table
from windbid.signals.known_series import LOOKBACK

HOURLY, FREQUENT = Schedule(), Schedule(every_minutes=15, at_minute=12)


def schedule_of(table: Table, options: BacktestOptions) -> Schedule:
    """Return the schedule that the tested asset needs."""
    return FREQUENT if options.gate == "rolling" and table.period_minutes < 60 else HOURLY


def meter_delay_hours(table: Table, options: BacktestOptions) -> float:
    """Return the delay that was given, or else the one at which a live asset's readings have the backtest's lag."""
    if options.meter_delay_hours is not None:
        return options.meter_delay_hours
    if options.gate != "rolling":
        return 0
    minutes, schedule = table.period_minutes, schedule_of(table, options)
    lag = usual_lag(minutes) if options.lag is None else options.lag
    offered_before_minutes = gate_lead_minutes(minutes, lag) + -schedule.at_minute % schedule.every_minutes
    # A meter this quick would bring one more reading in time.
    too_quick_minutes = (lag - 2) * minutes - offered_before_minutes
    return max(too_quick_minutes // QUARTER_MINUTES + 1, 0) * QUARTER_MINUTES / 60


def with_meter_delay(timeline: Timeline, table: Table, options: BacktestOptions) -> Timeline:
    """Return what the farm's offers knew. Unless the delay is given, a rolling gate's readings go by the lag."""
    if options.meter_delay_hours is None and not (options.refit and timeline.lag is None):
        return timeline
    return at_cycles(timeline, table, options, meter_delay_hours(table, options) * 3600)


def at_cycles(timeline: Timeline, table: Table, options: BacktestOptions, delay_s: float) -> Timeline:
    """Return what each gate's cycle knew, where a reading comes `delay_s` after its period ends."""
    cycle_s, period_s = _cycle_s(timeline, table, options), table.period_minutes * 60
    elapsed_s = cycle_s - epoch_s(table.first_start)
    read_end = np.maximum((elapsed_s - round(delay_s)) // period_s, 0)
    priced_end = fully_known(published_by_period("imbalance_price", table, cycle_s), table.prices_known_with)
    return replace(
        timeline,
        first=np.maximum((elapsed_s - int(LOOKBACK.total_seconds())) // period_s, 0),
        production_end=fully_known(read_end, table.production_known_with),
        penalty_end=priced_end if timeline.lag is None else timeline.penalty_end,
    )


def _cycle_s(timeline: Timeline, table: Table, options: BacktestOptions) -> Ints:
    """Return when each row is offered for. An order is renewed up to its gate, and a day-ahead offer is made once."""
    schedule = schedule_of(table, options)
    interval_s, offset_s = schedule.every_minutes * 60, schedule.at_minute * 60
    is_once = timeline.lag is None and not options.markets
    reach_s = int(schedule.reach(DayAheadGate()).total_seconds()) if is_once else interval_s
    cycle_s: Ints = -((reach_s + offset_s - timeline.gate_s) // interval_s) * interval_s + offset_s
    return cycle_s
