"""What Windbid asks of Eloverblik. Of a point's details, names and addresses never leave this module."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from windbid.market.periods import DAY
from windbid.sources.eloverblik.faults import (
    COUNTS_TWICE,
    DENIED,
    MALFORMED_OR_UNKNOWN,
    NO_DATA,
    NO_SUCH_AGGREGATION,
    NOT_AUTHORISED,
    NOT_LINKED,
    PLAIN_400,
    TOO_EARLY,
    MeterError,
    PointFault,
    UnreachableError,
)
from windbid.sources.eloverblik.readings import Answer, Days, Readings, answer_of, error_code_of
from windbid.sources.eloverblik.session import CallLimits, Session

POINTS_IN_A_CALL = 10  # as Energinet advises
LONGEST_DELAY = 5 * DAY
ABOUT_POINTS = (
    {NO_DATA, NO_SUCH_AGGREGATION} | MALFORMED_OR_UNKNOWN | NOT_LINKED | NOT_AUTHORISED | TOO_EARLY | DENIED
)


class Details(NamedTuple):
    kind: str | None  # E18 is production
    parent: str | None
    capacity_kw: float | None
    asset_type: str | None  # D12 is wind


class FirstReadings(NamedTuple):
    first_day: date | None  # None if no earlier one was refused
    answers: dict[str, Answer]


class Eloverblik:
    """Reads metering points from Eloverblik. With `by_hour` it asks for hourly readings: a quarter of the data."""

    def __init__(self, session: Session, limits: CallLimits, *, by_hour: bool = False) -> None:
        self._session, self._limits = session, limits
        self._aggregation = "Hour" if by_hour else "Quarter"

    def read(self, points: Sequence[str], days: Days) -> dict[str, Answer]:
        """Return each metering point's readings or fault. An owner's point that is not linked yet is linked first."""
        answers: dict[str, Answer] = {}
        for some in _in_calls(points):
            answers |= self._time_series(some, days)
            unlinked = [point for point in some if has_fault(answers[point], {PLAIN_400, *NOT_LINKED})]
            if unlinked and self._session.role == "owner" and (linked := self._link(unlinked)):
                answers |= self._time_series(linked, days)
        return answers

    def from_their_start(self, answers: Mapping[str, Answer], days: Days, today: date) -> FirstReadings:
        """Read again, from a later day, those of a farm's metering points that refuse `days` as too early.

        Only the youngest point's first day is sought, since no earlier period has all of them.
        """
        mended, first = dict(answers), days.first
        while early := [point for point, answer in mended.items() if has_fault(answer, TOO_EARLY)]:
            if (allowed := self._first_allowed(early[0], Days(first, days.end), today)) is None:
                break
            first, skipped = allowed, Readings.none(Days(days.first, allowed))
            if first == days.end:
                return FirstReadings(first, mended | dict.fromkeys(early, skipped))
            for point, answer in self.read(early, Days(first, days.end)).items():
                mended[point] = Readings.joined([skipped, answer]) if isinstance(answer, Readings) else answer
        return FirstReadings(None if first == days.first else first, mended)

    def details(self, points: Sequence[str]) -> dict[str, Details]:
        self._session.sign_in(self._limits)  # which tells the role
        prefix = "/meteringpoints" if self._session.role == "owner" else ""
        results = {
            str(item.get("id")): item["result"]
            for some in _in_calls(points)
            for item in self._session.call(self._limits, f"{prefix}/meteringpoint/getdetails", _body(some))
            if isinstance(item.get("result"), dict)
        }
        # A child point may be told of only by its parent.
        children = {
            str(child.get("meteringPointId")): child
            for result in results.values()
            if isinstance(listed := result.get("childMeteringPoints"), list)
            for child in listed
            if isinstance(child, dict)
        }
        return {
            point: _details(results.get(point, {}) | children.get(point, {}))
            for point in points
            if point in results or point in children
        }

    def _first_allowed(self, point: str, days: Days, today: date) -> date | None:
        """Bisect for a metering point's first readable day after `days.first`. None if it refuses recent days too."""

        def allows(first: date, end: date = days.end) -> bool:
            return not has_fault(self._time_series([point], Days(first, end))[point], TOO_EARLY)

        # The newest days can be refused too, while they have no data.
        refused, tried = days.first, (days.end - DAY, days.end - LONGEST_DELAY)
        if (allowed := next((day for day in tried if day > refused and allows(day)), None)) is None:
            recent = today - LONGEST_DELAY
            return days.end if days.end < recent and allows(recent, today) else None
        while allowed - refused > DAY:
            middle = refused + (allowed - refused).days // 2 * DAY
            refused, allowed = (refused, middle) if allows(middle) else (middle, allowed)
        return allowed

    def _time_series(
        self, points: Sequence[str], days: Days, aggregation: str | None = None
    ) -> dict[str, Answer]:
        """Read metering points in one call. Those that lack the aggregation are read in their own resolution."""
        aggregation = aggregation or self._aggregation
        path = f"/meterdata/gettimeseries/{days.first}/{days.end}/{aggregation}"
        try:
            items = self._session.call(self._limits, path, _body(points))
        except MeterError as failure:
            if failure.error_code == NO_SUCH_AGGREGATION and aggregation != "Actual":
                self._aggregation = "Actual"
                return self._time_series(points, days)
            if failure.error_code not in ABOUT_POINTS:
                raise
            if len(points) > 1:  # it does not say which of them is at fault
                return {point: self._time_series([point], days, aggregation)[point] for point in points}
            if failure.error_code in DENIED:
                return {points[0]: PointFault.of(failure.error_code)}
            items = [{"id": points[0], "errorCode": failure.error_code}]
        by_point = defaultdict(list)
        for item in items:
            by_point[str(item.get("id"))].append(item)
        answers = {point: answer_of(by_point[point], days) for point in points}
        lacking = [point for point in points if NO_SUCH_AGGREGATION in map(error_code_of, by_point[point])]
        if lacking and aggregation != "Actual":
            answers |= self._time_series(lacking, days, "Actual")
        return answers

    def _link(self, points: Sequence[str]) -> list[str]:
        path = "/meteringpoints/meteringpoint/relation/add"
        try:
            items = self._session.call(self._limits, path, _body(points))
        except UnreachableError:
            raise
        except MeterError as failure:
            if len(points) > 1 and failure.error_code in ABOUT_POINTS:
                return [point for point in points if self._link([point])]
            return []
        linked = [item.get("id") for item in items if item.get("success")]
        return [point for point in points if point in linked]


def counted_twice(points: Sequence[str], details: Mapping[str, Details]) -> dict[str, PointFault]:
    """Find the metering points whose energy is also in their parent, or in a sibling that measures otherwise."""
    found, first_children = {}, dict[str, str]()
    for point, (kind, parent, *_) in details.items():
        if parent is None or parent == point:
            continue
        sibling = first_children.setdefault(parent, point)
        if parent in points:
            found[point] = PointFault(f"is a child of {parent}, {COUNTS_TWICE}")
        elif details[sibling].kind != kind:
            found[point] = PointFault(f"measures the same plant as {sibling}, {COUNTS_TWICE}")
    return found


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
