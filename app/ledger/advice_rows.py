"""The advice to run or stop, for each asset and quarter. A row changes only until its quarter begins."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, delete, select

from app.delivery import outbox
from app.delivery.outbox import Message
from app.tables import advice
from windbid.market.floor import Action
from windbid.market.periods import epoch_s

QUARTER_S = 15 * 60
UNQUEUED = ""  # the `message_id` of a stop that is to go by webhook when its quarter is near


class AdviceRow(NamedTuple):
    asset: str
    start_s: int
    action: Action
    price: float | None
    reason: str
    warning: str | None
    given_at: datetime
    sent_action: Action | None = None  # in the last message about this quarter
    message_id: str | None = None
    advice_number: int = 0


_c = advice.c
_IN_SPAN = (
    _c.asset.in_(bindparam("assets"))
    & (_c.start_s >= bindparam("first_s"))
    & (_c.start_s < bindparam("end_s"))
)
_BETWEEN = select(*_c[AdviceRow._fields]).where(_IN_SPAN).order_by(_c.asset, _c.start_s)
_MAY_STOP = select(_c.asset, _c.start_s, _c.action, _c.message_id).where(
    _IN_SPAN, (_c.action == "stop") | _c.message_id.is_not(None)
)


def between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime, limit: int | None = None
) -> list[AdviceRow]:
    """Return, by asset and time, the advice for the quarters that start in [first, end)."""
    return list(map(AdviceRow._make, connection.execute(_BETWEEN.limit(limit), _span(assets, first, end))))


def stopped(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[str, list[int]]:
    """Return the starts, in seconds, of the quarters in [first, end) in which each asset may have been stopped.

    Advice that was to go by webhook counts as its receiver holds it. Other advice counts as it was given.
    """
    rows = connection.execute(_MAY_STOP, _span(assets, first, end)).all()
    sending = list({row.asset for row in rows if row.message_id})
    messages = messages_between(connection, sending, first, end) if sending else {}
    found = defaultdict(list)
    for asset, start_s, action, message_id in rows:
        real = [message for message in messages.get((asset, start_s), []) if not _is_paper(message)]
        if "stop" in ([action] if message_id is None else maybe_held(real)):
            found[asset].append(start_s)
    return found


def sent_on_paper(connection: Connection, rows: Iterable[AdviceRow]) -> set[int]:
    """Return the starts, in seconds, of one asset's quarters whose last message was marked as paper."""
    starts_s = {row.message_id: row.start_s for row in rows if row.message_id}
    messages = outbox.by_id(connection, list(starts_s)) if starts_s else {}
    return {starts_s[message.id] for message in messages.values() if _is_paper(message)}


def _is_paper(message: Message) -> bool:
    return bool(orjson.loads(message.body)["data"]["paper"])


def messages_between(
    connection: Connection, assets: Sequence[str], first: datetime, end: datetime
) -> dict[tuple[str, int], list[Message]]:
    """Return the messages that were queued for each asset and quarter that starts in [first, end)."""
    quarter = timedelta(seconds=QUARTER_S)
    found = defaultdict(list)
    for message in outbox.advice_due_between(connection, assets, first + quarter, end + quarter):
        found[message.asset or "", epoch_s(message.deadline) - QUARTER_S].append(message)
    return found


def maybe_held(messages: Sequence[Message]) -> list[Action]:
    """Return the actions that the receiver of one quarter's messages may hold, newest first."""
    told = [(orjson.loads(message.body)["data"], message) for message in messages]
    actions = []
    for data, message in sorted(told, key=lambda pair: pair[0]["advice_number"], reverse=True):
        if message.state == "delivered" or message.unanswered:
            actions.append(data["action"])
        if message.state == "delivered":
            break
    return actions


def forget(connection: Connection, asset: str, starts_s: Sequence[int]) -> None:
    connection.execute(delete(advice).where(_c.asset == asset, _c.start_s.in_(starts_s)))


def _span(assets: Sequence[str], first: datetime, end: datetime) -> dict[str, object]:
    return {"assets": assets, "first_s": epoch_s(first), "end_s": epoch_s(end)}
