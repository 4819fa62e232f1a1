import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from windbid.market.periods import DAY, HOUR, MINUTE, epoch_s
from windbid.sources.rate_limits import CallPause, MustWaitError, RateLimiter, ServicePausedError

NOW = datetime(2025, 11, 10, 12, tzinfo=UTC)


@pytest.mark.parametrize("limits", [{MINUTE: 5}, {MINUTE: 5, HOUR: 40}])
def test_the_service_never_sees_more_calls_than_a_limit_allows(limits):
    draw, now, calls, seen = random.Random(1), NOW, [], []
    for _ in range(1500):
        now += timedelta(seconds=draw.randrange(15))
        with suppress(MustWaitError):
            calls = RateLimiter(limits, calls).counted(now)
            seen.append(now)
    for span, most in limits.items():
        assert max(sum(first <= at <= first + span for at in seen) for first in seen) == most


def test_reserved_calls_are_left_and_the_longest_full_span_is_named():
    limiter = RateLimiter({MINUTE: 5, DAY: 10}, [[epoch_s(NOW), 4]], reserved={DAY: 6})
    assert limiter.room(NOW) == 0
    with pytest.raises(MustWaitError, match="10 calls a day"):
        limiter.counted(NOW, 2)


def test_a_clock_a_little_behind_heeds_calls_and_pauses_but_one_far_behind_does_not():
    limiter = RateLimiter({MINUTE: 5}, [[epoch_s(NOW), 2]])
    assert [limiter.room(NOW - behind) for behind in (MINUTE, HOUR)] == [3, 5]
    paused = RateLimiter({MINUTE: 5}, [], CallPause(NOW, NOW + HOUR))
    assert [paused.room(at) for at in (NOW - HOUR, NOW - MINUTE, NOW + HOUR)] == [5, 0, 5]
    with pytest.raises(ServicePausedError, match="until 2025-11-10T13:00"):
        paused.counted(NOW)
