"""The totals against the periods that they sum, one month at a time."""

from datetime import date
from itertools import product

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect
from app.ledger import totals
from app.ledger.money import Sums
from app.ledger.period import Period
from app.ledger.totals import Grain, TotalKey
from windbid.market.periods import danish_day

# Sums depend on the order of adding, and a correction takes a period out again.
SUM_NOISE = {"relative": 1e-12, "absolute": 1e-5}
GRAINS: tuple[Grain, ...] = ("day", "month", "market_month")


class SumCheck:
    """Checks an asset's stored totals. Give it every period, by delivery time, and then call `finish`."""

    def __init__(self, connection: Connection, asset_id: str) -> None:
        self._connection, self._asset_id = connection, asset_id
        self._checked_until = date.min
        self._due: dict[TotalKey, Sums] = {}

    def add(self, period: Period) -> None:
        day = danish_day(period.delivery_start)
        if day.replace(day=1) > self._checked_until:
            self._check_until(day.replace(day=1))
        totals.add_period(self._due, period)

    def finish(self) -> None:
        self._check_until(date.max)

    def _check_until(self, end: date) -> None:
        for grain, paper in product(GRAINS, (False, True)):
            for key, sums, _ in totals.read(
                self._connection, self._asset_id, grain, self._checked_until, end, paper=paper
            ):
                expect(place_of_total(key), sums._asdict(), self._due.pop(key, Sums())._asdict(), **SUM_NOISE)
        if self._due:
            raise DifferenceError(place_of_total(min(self._due)), "they are missing")
        self._checked_until = end


def place_of_total(key: TotalKey) -> str:
    span = key.day.isoformat() if key.grain == "day" else f"{key.day:%Y-%m}"
    return f"{'paper ' * key.paper}totals of {span} for {key.strategy}"
