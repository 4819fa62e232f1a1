"""The totals against the periods that they sum, one month at a time."""

from collections import defaultdict
from datetime import date

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect
from app.ledger import totals
from app.ledger.money import sums_of
from app.ledger.period import Period
from app.ledger.totals import Grain, Sums, TotalKey
from windbid.market.periods import danish_day

# Sums depend on the order of adding, and a correction takes a period out again.
SUM_NOISE = {"relative": 1e-12, "absolute": 1e-5}
GRAINS: tuple[Grain, ...] = ("day", "month")


class SumCheck:
    """Takes an asset's periods by delivery time."""

    def __init__(self, connection: Connection, asset_id: str) -> None:
        self._connection, self._asset_id = connection, asset_id
        self._checked_until = date.min
        self._due: dict[TotalKey, Sums] = defaultdict(Sums)

    def add(self, period: Period) -> None:
        day = danish_day(period.delivery_start)
        if day.replace(day=1) > self._checked_until:
            self._check_until(day.replace(day=1))
        for strategy, sums in sums_of(period).items():
            for key in keys_of(self._asset_id, day, strategy):
                self._due[key] = self._due[key].plus(sums)

    def finish(self) -> None:
        self._check_until(date.max)

    def _check_until(self, end: date) -> None:
        for grain in GRAINS:
            for key, sums, _ in totals.read(
                self._connection, self._asset_id, grain, self._checked_until, end
            ):
                expect(place_of_total(key), sums._asdict(), self._due.pop(key, Sums())._asdict(), **SUM_NOISE)
        if self._due:
            raise DifferenceError(place_of_total(min(self._due)), "they are missing")
        self._checked_until = end


def keys_of(asset_id: str, day: date, strategy: str) -> tuple[TotalKey, TotalKey]:
    return TotalKey(asset_id, "day", day, strategy), TotalKey(asset_id, "month", day.replace(day=1), strategy)


def place_of_total(key: TotalKey) -> str:
    span = key.day.isoformat() if key.grain == "day" else f"{key.day:%Y-%m}"
    return f"totals of {span} for {key.strategy}"
