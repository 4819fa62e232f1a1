"""The daily loss limit: past it, the asset offers the forecast until the next Danish day."""

from datetime import date, datetime

from app.market.periods import danish_day
from app.trading.book import Book
from app.trading.service import Desk

REMEMBERED_STOPS = 30


def watch_loss(desk: Desk, book: Book, start: datetime) -> None:
    """Record a stop if the day that holds `start` has now lost too much.

    A loss that comes to light after its day, as with a late meter, stops the day on which it does.
    """
    limit_eur, day, stops = book.config.daily_loss_limit_eur, danish_day(start), book.asset.loss_stops or {}
    if limit_eur is None or day.isoformat() in stops:
        return
    if -desk.traded_on(book, day).gain_eur > limit_eur:
        stopped_day = day if book.config.gate_rule is None else danish_day(desk.now)
        kept = list(stops.items())[1 - REMEMBERED_STOPS :]
        book.change(loss_stops=dict([*kept, (day.isoformat(), stopped_day.isoformat())]))


def is_stopped(book: Book, start: datetime, now: datetime) -> bool:
    """At the day-ahead gate a stopped day is already sold, so the stop holds for the offers made on it."""
    day = danish_day(now if book.config.gate == "day_ahead" else start)
    return book.config.daily_loss_limit_eur is not None and is_stopped_day(book.asset.loss_stops, day)


def is_stopped_day(loss_stops: dict[str, str] | None, day: date) -> bool:
    return day.isoformat() in (loss_stops or {}).values()
