"""An asset's totals with paper apart from real money. The stored ones add both, for an asset that has changed kind."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cached_property

from sqlalchemy import Connection

from app.ledger import period_rows, statement_sums, totals
from app.ledger.money import sums_of
from app.ledger.period import Period
from app.ledger.totals import Grain, Sums, Total, TotalKey
from windbid.market.periods import DAY, danish_day, danish_time


class OneKind:
    """Covers the days in [first, end). Only a month that holds both kinds is added up again from the ledger."""

    def __init__(self, connection: Connection, asset_id: str, first: date, end: date, *, paper: bool) -> None:
        self._connection, self._asset_id, self._paper = connection, asset_id, paper
        self._first, self._end = first, end
        settled = statement_sums.settled_months(connection, asset_id, first, end)
        self._other_months = {key.month for key in settled if key.paper != paper}
        self._mixed_months = self._other_months & {key.month for key in settled if key.paper == paper}

    @property
    def leaves_out(self) -> bool:
        """Tell whether the span's months have money of the other kind."""
        return bool(self._other_months)

    def sums_of(self, period: Period) -> dict[str, Sums]:
        return sums_of(period) if (period.paper_technology is not None) == self._paper else {}

    def read(self, grain: Grain, first: date, end: date) -> list[Total]:
        """Return the totals for the days in [first, end), oldest first."""
        again: dict[TotalKey, Sums] = defaultdict(Sums)
        for (day, strategy), sums in self._mixed_days.items():
            key = TotalKey(self._asset_id, grain, day if grain == "day" else day.replace(day=1), strategy)
            if first <= key.day < end:
                again[key] = again[key].plus(sums)
        stored = totals.read(self._connection, self._asset_id, grain, first, end)
        kept = [total for total in stored if total.key.day.replace(day=1) not in self._other_months]
        return sorted([*kept, *map(Total, again, again.values())], key=lambda total: total.key)

    def count_days(self) -> Counter[str]:
        """Count, for each strategy, the days that have a settled period."""
        if self.leaves_out:
            return Counter(total.key.strategy for total in self.read("day", self._first, self._end))
        return Counter(totals.count_days(self._connection, self._asset_id, self._first, self._end))

    @cached_property
    def _mixed_days(self) -> dict[tuple[date, str], Sums]:
        days: dict[tuple[date, str], Sums] = defaultdict(Sums)
        for period in self._mixed_periods():
            day = danish_day(period.delivery_start)
            for strategy, sums in self.sums_of(period).items():
                days[day, strategy] = days[day, strategy].plus(sums)
        return days

    def _mixed_periods(self) -> Iterator[Period]:
        for month in sorted(self._mixed_months):
            first, end = max(month, self._first), min((month + 31 * DAY).replace(day=1), self._end)
            yield from period_rows.page(
                self._connection, self._asset_id, danish_time(first), danish_time(end)
            )
