from datetime import UTC, datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from windbid.market.periods import MINUTE, DayAheadGate, RollingGate
from windbid.market.schedule import Schedule

moments = st.integers(0, 365 * 288).map(lambda step: datetime(2025, 1, 1, tzinfo=UTC) + 5 * step * MINUTE)
gates = st.just(DayAheadGate()) | st.builds(RollingGate, st.integers(0, 1440))
schedules = st.builds(Schedule, every_minutes=st.sampled_from([15, 20, 30, 60]), at_minute=st.integers(0, 59))
seeded = settings(derandomize=True, database=None, max_examples=300)


@seeded
@given(gates, moments, st.sampled_from([5, 15, 30, 60]))
def test_the_first_open_period_is_open_and_the_one_before_is_not(gate, now, minutes):
    start = gate.first_open(now, minutes)
    assert gate.closes(start - minutes * MINUTE) <= now < gate.closes(start)


@seeded
@given(schedules, gates, moments)
def test_every_gate_has_a_first_cycle_in_reach_before_it_closes(schedule, gate, start):
    slot, closes = schedule.offering_slot(gate, start), gate.closes(start)
    assert schedule.last_slot(slot) == slot < closes <= slot + schedule.reach(gate)
    assert closes > slot - schedule.interval + schedule.reach(gate)
