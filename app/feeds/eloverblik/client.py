"""What Windbid asks of Eloverblik. Of a point's details, names and addresses never leave this module."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from app.feeds.eloverblik.faults import (
    MALFORMED_OR_UNKNOWN,
    NO_DATA,
    NO_SUCH_AGGREGATION,
    NOT_AUTHORISED,
    NOT_LINKED,
    TOO_EARLY,
    MeterError,
    PointFault,
    UnreachableError,
)
from app.feeds.eloverblik.readings import Answer, Days, Readings, answer_of
from app.feeds.eloverblik.session import Limits, Session
from app.market.periods import DAY

POINTS_IN_A_CALL = 10  # as Energinet advises
LONGEST_DELAY = 5 * DAY
ABOUT_POINTS = {NO_DATA, *MALFORMED_OR_UNKNOWN, *NOT_LINKED, *NOT_AUTHORISED, *TOO_EARLY}


class Details(NamedTuple):
    kind: str | None  # E18 is production
    parent: str | None
    capacity_kw: float | None
    asset_type: str | None  # D12 is wind


class Eloverblik:
    """With `by_hour` it asks for hours, which are a quarter of the data."""

    def __init__(self, session: Session, limits: Limits, *, by_hour: bool = False) -> None:
        self._session, self._limits = session, limits
        self._aggregation = "Hour" if by_hour else "Quarter"

    def read(self, points: Sequence[str], days: Days) -> dict[str, Answer]:
        """Read any number of points. One of an owner's that is not linked yet is linked, and read again."""
        answers: dict[str, Answer] = {}
        for some in _in_calls(points):
            answers |= self._time_series(some, days)
            unlinked = [point for point in some if has_fault(answers[point], NOT_LINKED)]
            if unlinked and self._session.role == "owner" and (linked := self._link(unlinked)):
                answers |= self._time_series(linked, days)
        return answers

    def read_from_its_start(self, point: str, days: Days, today: date) -> tuple[date, Answer] | None:
        """Find the first day of a point that refuses `days` as too early, and read from there.

        Return None if it refuses recent days too.
        """
        for allowed in (days.end - DAY, days.end - LONGEST_DELAY):
            if allowed > days.first and not is_too_early(answer := self._one(point, allowed, days.end)):
                break
        else:
            is_old = days.end < today - LONGEST_DELAY
            begins_later = is_old and not is_too_early(self._one(point, today - LONGEST_DELAY, today))
            return (days.end, Readings.none(days)) if begins_later else None
        refused = days.first
        while allowed - refused > DAY:
            middle = refused + (allowed - refused).days // 2 * DAY
            if is_too_early(tried := self._one(point, middle, days.end)):
                refused = middle
            else:
                allowed, answer = middle, tried
        if isinstance(answer, Readings):
            answer = Readings.joined([Readings.none(Days(days.first, allowed)), answer])
        return allowed, answer

    def details(self, points: Sequence[str]) -> dict[str, Details]:
        self._session.sign_in(self._limits)  # which tells the role
        prefix = "/meteringpoints" if self._session.role == "owner" else ""
        return {
            str(item.get("id")): _details(item["result"])
            for some in _in_calls(points)
            for item in self._session.call(self._limits, f"{prefix}/meteringpoint/getdetails", _body(some))
            if isinstance(item.get("result"), dict)
        }

    def _one(self, point: str, first: date, end: date) -> Answer:
        return self._time_series([point], Days(first, end))[point]

    def _time_series(self, points: Sequence[str], days: Days) -> dict[str, Answer]:
        path = f"/meterdata/gettimeseries/{days.first}/{days.end}/{self._aggregation}"
        try:
            items = self._session.call(self._limits, path, _body(points))
        except MeterError as failure:
            if failure.error_code == NO_SUCH_AGGREGATION and self._aggregation != "Actual":
                self._aggregation = "Actual"
                return self._time_series(points, days)
            if failure.error_code not in ABOUT_POINTS:
                raise
            if len(points) > 1:  # it does not say which of them is at fault
                return {point: self._one(point, *days) for point in points}
            items = [{"id": points[0], "errorCode": failure.error_code}]
        by_point = defaultdict(list)
        for item in items:
            by_point[str(item.get("id"))].append(item)
        return {point: answer_of(by_point[point], days) for point in points}

    def _link(self, points: Sequence[str]) -> list[str]:
        try:
            items = self._session.call(
                self._limits, "/meteringpoints/meteringpoint/relation/add", _body(points)
            )
        except UnreachableError:
            raise
        except MeterError:
            return []
        return [
            point
            for point in points
            if any(item.get("id") == point and item.get("success") for item in items)
        ]


def is_too_early(answer: Answer) -> bool:
    return has_fault(answer, TOO_EARLY)


def has_fault(answer: Answer, codes: set[int]) -> bool:
    return isinstance(answer, PointFault) and answer.error_code in codes


def _in_calls(points: Sequence[str]) -> list[Sequence[str]]:
    return [points[first : first + POINTS_IN_A_CALL] for first in range(0, len(points), POINTS_IN_A_CALL)]


def _body(points: Sequence[str]) -> dict[str, Any]:
    return {"meteringPoints": {"meteringPoint": list(points)}}


def _details(result: dict[str, Any]) -> Details:
    def matching(name: str, pattern: str) -> str | None:
        found = re.fullmatch(pattern, str(result.get(name)), re.ASCII)
        return None if found is None else found[0]

    capacity_kw = matching("mpCapacity", r"\d{1,9}(\.\d+)?")
    return Details(
        kind=matching("typeOfMP", r"[A-Z]\d\d"),
        parent=matching("parentMeteringPointId", r"\d{18}"),
        capacity_kw=None if capacity_kw is None else float(capacity_kw),
        asset_type=matching("assetType", r"[A-Z]\d\d"),
    )
