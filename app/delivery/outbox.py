"""Messages to webhooks and to people. Each is written in the transaction of the thing that it tells of.

A sender leases the messages that are due in one short transaction, delivers them outside any, and notes the
outcomes in another. So any number of senders can share a database.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

from sqlalchemy import ColumnElement, Connection, bindparam, case, func, insert, select, text, update

from app.tables import assets, outbox
from windbid.history.database import Database
from windbid.history.tables import service

ID_LENGTH = 36  # a longer id extends another's, and its message is sent after that one

Kind = Literal["offer", "advice", "alert"]
State = Literal["pending", "delivered", "expired", "replaced"]


class Message(NamedTuple):
    id: str
    kind: Kind
    asset: str | None
    body: str
    created_at: datetime
    next_attempt_at: datetime
    deadline: datetime
    state: State = "pending"
    attempts: int = 0
    delivered_at: datetime | None = None
    error: str | None = None
    start_s: int | None = None  # of the period that it is about
    attempted_at: datetime | None = None
    unanswered: bool = False  # some attempt got no answer, or has none yet, so it may have arrived


class AttemptOutcome(NamedTuple):
    """How one attempt ended: with `delivered_at`, or with an error that is fit to show."""

    id: str
    delivered_at: datetime | None
    error: str | None
    next_attempt_at: datetime
    in_vain: int = 0  # the message's attempts so far, if none of them can have arrived


class DeliveryRecord(NamedTuple):
    """An asset's delivered and expired offers: the last deadline met, the last missed, and the last arrival."""

    met: datetime | None
    missed: datetime | None
    delivered_at: datetime | None

    def has_recovered(self, since: datetime) -> bool:
        if self.met is None or self.delivered_at is None:
            return False
        return self.delivered_at >= since and (self.missed is None or self.missed < self.met)


@dataclass
class Outcomes:
    """One sender's outcomes that are not yet stored. They outlast a database outage, so that nothing is sent twice."""

    database: Database
    skip_locked: bool
    unnoted: list[AttemptOutcome] = field(default_factory=list)

    @contextmanager
    def noted(self) -> Iterator[Connection]:
        """Store the outcomes, in a transaction in which the sender can lease its next messages."""
        with self.database.write() as connection:
            held = note(connection, self.unnoted, skip_locked=self.skip_locked) if self.unnoted else []
            yield connection
        self.unnoted = held

    def store(self) -> None:
        if self.unnoted:
            with self.noted():
                pass


_c = outbox.c
_ALL = select(*_c[Message._fields])
_IS_PENDING = _c.state == "pending"
_IS_PAUSED = (
    select(service.c.paused).scalar_subquery()
    | select(assets.c.paused).where(assets.c.id == _c.asset).scalar_subquery()
)
_earlier = outbox.alias("earlier")
_EARLIER_STATE = select(_earlier.c.state).where(_earlier.c.id == func.substr(_c.id, 1, ID_LENGTH))
_HAS_ITS_TURN = (func.length(_c.id) <= ID_LENGTH) | _EARLIER_STATE.scalar_subquery().is_distinct_from(
    "pending"
)
_BY_ID = _ALL.where(_c.id.in_(bindparam("ids")))
_NOTE = update(outbox).where(_c.id == bindparam("key"), _c.state != "delivered")
_NOTE_FAILURE = _NOTE.values(
    unanswered=case((_c.attempts == bindparam("in_vain"), False), else_=_c.unanswered)
)
_OFFERS = _ALL.where(
    _c.asset.in_(bindparam("assets")),
    _c.start_s.between(bindparam("first_s"), bindparam("last_s")),
    _c.kind == "offer",
)


def add(connection: Connection, messages: Sequence[Message]) -> None:
    if messages:
        connection.execute(insert(outbox), [message._asdict() for message in messages])


def withdraw(connection: Connection, ids: Sequence[str]) -> None:
    """Stop sending offers that newer ones have replaced."""
    if ids:
        connection.execute(update(outbox).where(_c.id.in_(ids), _IS_PENDING).values(state="replaced"))


def end_by(connection: Connection, message_id: str, deadline: datetime) -> None:
    """Bring a message's deadline forward, if it is still to be sent."""
    later = (_c.id == message_id) & _IS_PENDING & (_c.deadline > deadline)
    connection.execute(update(outbox).where(later).values(deadline=deadline))


def end_all_by(connection: Connection, asset: str, deadline: datetime) -> None:
    """Bring forward the deadlines of an asset's pending offers and advice."""
    later = (_c.asset == asset) & _c.start_s.is_not(None) & _IS_PENDING & (_c.deadline > deadline)
    connection.execute(update(outbox).where(later).values(deadline=deadline))


def get(connection: Connection, message_id: str | None) -> Message | None:
    return None if message_id is None else by_id(connection, [message_id]).get(message_id)


def by_id(connection: Connection, ids: Sequence[str]) -> dict[str, Message]:
    return {row.id: Message._make(row) for row in connection.execute(_BY_ID, {"ids": ids})} if ids else {}


def offers_between(connection: Connection, assets: Sequence[str], first_s: int, last_s: int) -> list[Message]:
    """Return, in no order, all offers for the periods that start in [first_s, last_s]."""
    chosen = {"assets": assets, "first_s": first_s, "last_s": last_s}
    return list(map(Message._make, connection.execute(_OFFERS, chosen)))


def advice_due_between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> list[Message]:
    """Return, in no order, the advice whose deadline is in [first, end)."""
    is_advice = text("kind = 'advice'")  # worded like its index, or SQLite would not use it
    query = _ALL.where(is_advice, _c.asset.in_(assets), _c.deadline >= first, _c.deadline < end)
    return list(map(Message._make, connection.execute(query)))


def undelivered_advice(connection: Connection, since: datetime) -> list[Message]:
    """Return the advice that is pending or has expired, with a deadline after `since`, earliest first."""
    query = _ALL.where(_c.state.in_(["pending", "expired"]), _c.deadline > since, _c.kind == "advice")
    return list(map(Message._make, connection.execute(query.order_by(_c.deadline))))


def assets_with_pending_offers(connection: Connection, now: datetime) -> Sequence[str]:
    """Return the ids of the assets with offers still to be sent, in the order in which assets are locked."""
    query = select(_c.asset).distinct().where(_IS_PENDING, _c.deadline > now, _c.kind == "offer")
    return connection.scalars(query.order_by(_c.asset)).all()


def has_open_offers(connection: Connection, now: datetime) -> bool:
    query = select(_c.id).where(_c.state.in_(["pending", "delivered"]), _c.deadline > now, _c.kind == "offer")
    return connection.scalar(query.limit(1)) is not None


def has_due(connection: Connection, kind: Kind, now: datetime, due_by: datetime) -> bool:
    return connection.scalar(select(_c.id).where(_is_due(kind, now, due_by)).limit(1)) is not None


def claim(
    connection: Connection, kind: Kind, now: datetime, due_by: datetime, limit: int, until: datetime
) -> list[Message]:
    """Lease a webhook's most urgent messages that are due, and return them with what the earlier attempts gave."""
    query = _ALL.where(_is_due(kind, now, due_by))
    query = query.order_by(_c.kind != "advice", _c.deadline, _c.next_attempt_at).limit(limit)
    due = list(map(Message._make, connection.execute(query.with_for_update(of=outbox, skip_locked=True))))
    lease(connection, [message.id for message in due], until, now)
    return [message._replace(attempts=message.attempts + 1) for message in due]


def lease(connection: Connection, ids: Sequence[str], until: datetime, now: datetime | None = None) -> None:
    """Keep other senders from these messages `until` then. Each counts as unanswered, in case its sender dies."""
    if ids:
        attempt = {"attempts": _c.attempts + 1, "attempted_at": now, "unanswered": True}
        connection.execute(update(outbox).where(_c.id.in_(ids)).values(next_attempt_at=until, **attempt))


def back_off(attempts: int, first: timedelta, longest: timedelta) -> timedelta:
    """Return the wait after so many failed attempts. It doubles with each."""
    return min(first * (1 << min(max(attempts - 1, 0), 16)), longest)


def note(
    connection: Connection, outcomes: Sequence[AttemptOutcome], *, skip_locked: bool = True
) -> list[AttemptOutcome]:
    """Store outcomes, and return those whose rows are locked: waiting for an offer's could deadlock with a cycle.

    A message that arrived counts as delivered even if it was replaced or expired on its way.
    """
    wanted = select(_c.id).where(_c.id.in_([outcome.id for outcome in outcomes]))
    free = set(connection.scalars(wanted.with_for_update(skip_locked=skip_locked)))
    arrived, failed = [], []
    for key, delivered_at, error, retry_at, in_vain in outcomes:
        if key in free and error is None:
            arrived.append({"key": key, "state": "delivered", "delivered_at": delivered_at, "error": None})
        elif key in free:
            failed.append({"key": key, "error": error, "next_attempt_at": retry_at, "in_vain": in_vain})
    if arrived:
        connection.execute(_NOTE, arrived)
    if failed:
        connection.execute(_NOTE_FAILURE, failed)
    left = [outcome for outcome in outcomes if outcome.id not in free]
    held = set(connection.scalars(wanted)) if left else set()  # the others went with a restore
    return [outcome for outcome in left if outcome.id in held]


def has_lapsed(connection: Connection, now: datetime) -> bool:
    return connection.scalar(select(_c.id).where(_IS_PENDING, _c.deadline <= now).limit(1)) is not None


def expire(connection: Connection, now: datetime) -> None:
    lapsed = select(_c.id).where(_IS_PENDING, _c.deadline <= now).with_for_update(skip_locked=True)
    connection.execute(update(outbox).where(_c.id.in_(lapsed)).values(state="expired"))


def overdue_offers(
    connection: Connection, made_by: datetime, urgent_by: datetime, now: datetime
) -> dict[str, tuple[datetime, str | None]]:
    """Map assets to the first deadline and an error of their offers that are late.

    One is late if it was made by `made_by`, and has failed or has its deadline by `urgent_by`; or if it has lapsed.
    """
    is_late = (_c.created_at <= made_by) & (_c.error.is_not(None) | (_c.deadline <= urgent_by))
    query = select(_c.asset, func.min(_c.deadline), func.max(_c.error)).group_by(_c.asset)
    query = query.where(_IS_PENDING, _c.kind == "offer", is_late | (_c.deadline <= now))
    return {row[0]: (row[1], row[2]) for row in connection.execute(query)}


def first_pending_start_s(connection: Connection, asset: str, deadline: datetime) -> int | None:
    query = select(func.min(_c.start_s)).where(_IS_PENDING, _c.deadline == deadline, _c.asset == asset)
    start_s: int | None = connection.scalar(query.where(_c.kind == "offer"))
    return start_s


def gone_since(connection: Connection, since: datetime) -> dict[Kind, datetime]:
    """Map each kind to its last attempt that was answered with 410, among the deadlines after `since`."""
    query = select(_c.kind, func.max(_c.attempted_at)).where(_c.kind != "advice").group_by(_c.kind)
    query = query.where(
        _c.state.in_(["pending", "expired", "replaced"]), _c.deadline > since, _c.error == "HTTP 410"
    )
    return {row[0]: row[1] for row in connection.execute(query) if row[1] is not None}


def has_delivered_since(connection: Connection, kind: Kind, since: datetime) -> bool:
    query = select(_c.id).where(_c.state == "delivered", _c.deadline > since, _c.delivered_at > since)
    return connection.scalar(query.where(_goes_with(kind)).limit(1)) is not None


def records(connection: Connection, since: datetime) -> dict[str, DeliveryRecord]:
    """Return each asset's record of offer deliveries, over the deadlines after `since`."""
    query = select(
        _c.asset,
        func.max(_c.deadline).filter(_c.state == "delivered"),
        func.max(_c.deadline).filter(_c.state == "expired"),
        func.max(_c.delivered_at),
    ).where(_c.state.in_(["delivered", "expired"]), _c.deadline > since, _c.kind == "offer")
    return {row[0]: DeliveryRecord._make(row[1:]) for row in connection.execute(query.group_by(_c.asset))}


def count(
    connection: Connection, only: Sequence[str] | None, since: datetime
) -> dict[tuple[Kind, State], int]:
    """Count the messages whose deadline is after `since`, of these assets and of the whole service."""
    query = select(_c.kind, _c.state, func.count()).group_by(_c.kind, _c.state)
    query = query.where(_c.state.in_(get_args(State)), _c.deadline > since)  # the index starts with the state
    query = query if only is None else query.where(_c.asset.in_(only) | _c.asset.is_(None))
    return {(row[0], row[1]): row[2] for row in connection.execute(query)}


def _goes_with(kind: Kind) -> ColumnElement[bool]:
    """Match the messages that go to this kind's webhook. Advice goes to the offers'."""
    return _c.kind.in_(["offer", "advice"] if kind == "offer" else [kind])


def _is_due(kind: Kind, now: datetime, due_by: datetime) -> ColumnElement[bool]:
    may_go = ~_IS_PAUSED if kind == "offer" else _HAS_ITS_TURN
    return _IS_PENDING & (_c.deadline > now) & _goes_with(kind) & (_c.next_attempt_at <= due_by) & may_go
