"""Windbid as a member of the exchange: its sign-in, its auctions, and its turn at each curve order."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from uuid import uuid4

from app.assets import fleet
from app.exchange import curve_rows
from app.exchange.curve_rows import CurveKey, CurveRow
from app.exchange.portfolio_curves import delivery_of
from app.ledger.service import Service
from app.settings import Settings
from windbid.errors import ConflictError, UnavailableError, WindbidError
from windbid.market.markets import AUCTION_GATES, MarketName, gate_of
from windbid.market.periods import DAY, HOUR, MINUTE, danish_day, danish_time, iso
from windbid.sources.nordpool import Auction, Environment, ExchangeError, ListedOrder, NordPool
from windbid.sources.rate_limits import CLOCKS_DIFFER_BY

log = logging.getLogger(__name__)

MARK = "Windbid "  # begins the comment of each of our orders; the request's own mark follows
MARKED = re.compile(MARK + "([0-9a-f]{32})")  # a person's comment may begin with our name too
LOGIN_SETTINGS = "WINDBID_NORDPOOL_USERNAME, _PASSWORD, _CLIENT_ID, _CLIENT_SECRET and _ENVIRONMENT"
LEASE = MINUTE  # longer than any two calls
GATE_MAY_MOVE = 45 * MINUTE
KEEPS_RESULTS_FOR = 7 * DAY  # the exchange may keep no older ones
NOT_GIVEN = {HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND}  # of one auction, and not of all
LONGEST_PAUSE = 10 * MINUTE
SHORTEST_REST, LONGEST_REST = MINUTE / 4, 5 * MINUTE  # after a failure


@dataclass
class ExchangeMember:
    service: Service
    client: NordPool
    environment: Environment

    def is_told_to_wait(self) -> bool:
        with self.service.database.read() as connection:
            until = curve_rows.read_state(connection).paused_until
        return until is not None and until - LONGEST_PAUSE < self.service.clock() < until

    def auction_of(self, key: CurveKey, auction_id: str | None = None) -> Auction:
        """Find a curve's auction by its gate, delivery, portfolio and area. An id is never built."""
        if auction_id is None:
            listed = self.client.auctions(key.gate_closes - GATE_MAY_MOVE, key.gate_closes + GATE_MAY_MOVE)
            timely = [each for each in listed if each.delivery == delivery_of(key)]
            fitting = [each for each in timely if (key.portfolio, key.area) in each.portfolios]
            if not timely:
                raise ConflictError(f"Nord Pool lists no auction that closes at {iso(key.gate_closes)}")
            if not fitting:
                raise ConflictError(f"this sign-in has no portfolio {key.portfolio!r} in {key.area}")
            if len(fitting) > 1:
                raise ConflictError(f"several auctions fit: {', '.join(each.id for each in fitting)}")
            auction_id = fitting[0].id
        return self.client.auction(auction_id)

    def curve_keys(self, first_gate: datetime, last_gate: datetime) -> list[CurveKey]:
        """Return the curves that today's assets would have in the auctions that close in the span."""
        with self.service.database.read() as connection:
            wanted = {
                (config["area"], config["nordpool_portfolio"], market)
                for config in fleet.exchange_configs(connection).values()
                for market in config["markets"]
                if market in AUCTION_GATES and config["production"] != "area"
            }
        keys = (
            CurveKey(self.environment, area, portfolio, market, gate)
            for area, portfolio, market in wanted
            for gate in gates_between(market, first_gate, last_gate)
        )
        return sorted(keys, key=lambda key: key[::-1])

    def in_turn(self, key: CurveKey, work: Callable[["CurveTurn"], None]) -> CurveRow | None:
        """Work on a curve and return its row, with any failure noted. Return None if another process has the turn."""
        lease, now = uuid4().hex, self.service.clock()
        with self.service.database.write() as connection:
            turn = CurveTurn(self, curve_rows.get_or_add(connection, key)._replace(lease=lease))
            until = turn.row.leased_until
            if until is not None and until - LEASE - CLOCKS_DIFFER_BY <= now < until:
                return None
            curve_rows.change(connection, key, lease=lease, leased_until=now + LEASE)
        ending: dict[str, object] = {"lease": None, "leased_until": None}
        try:
            work(turn)
        except (ConflictError, ExchangeError) as error:
            ending |= self._failed(key, now, error.message)
            self.heed(error)
        except UnavailableError:
            raise
        except Exception as error:  # one curve's failure must stop no other
            log.exception("Work on a curve order failed", extra={"portfolio": key.portfolio})
            ending |= self._failed(key, now, f"{type(error).__name__}; see the log")
        finally:
            with self.service.database.write() as connection:
                curve_rows.change(connection, key, holding=lease, **ending)
                row = curve_rows.get(connection, key)
        return row

    def _failed(self, key: CurveKey, began: datetime, cause: str) -> dict[str, object]:
        """Return a failed turn's fields. One after the gate casts no doubt on the order that was read back."""
        return {
            "fault": cause,
            "retry_at": retry_time(self.service.clock(), key.gate_closes),
            **({"checked_for": None} if began < key.gate_closes else {}),
        }

    def heed(self, error: WindbidError) -> None:
        """Let every process wait as long as the exchange has asked."""
        if isinstance(error, ExchangeError) and error.pause is not None:
            with self.service.database.write() as connection:
                curve_rows.change_state(connection, paused_until=self.service.clock() + error.pause)


@dataclass
class CurveTurn:
    """One process's lease on a curve order. Nobody else writes the order, or books its trades, meanwhile."""

    member: ExchangeMember
    row: CurveRow

    def note(self, request: curve_rows.ExchangeRequest | None = None, **fields: object) -> None:
        """Change the curve's row and renew the lease, or raise if that has passed to another process."""
        service, key = self.member.service, self.row.key
        with service.database.write() as connection:
            until = service.clock() + LEASE
            if not curve_rows.change(connection, key, holding=self.row.lease, leased_until=until, **fields):
                raise ConflictError("another process has taken the order over")
            if request is not None:
                curve_rows.add_request(connection, request)
            self.row = curve_rows.get(connection, key) or self.row

    def auction(self) -> Auction:
        auction = self.member.auction_of(self.row.key, self.row.auction_id)
        self.note(auction_id=auction.id)
        return auction

    def orders(self, auction: Auction) -> list[ListedOrder]:
        """List the portfolio's orders in the area, ours and others'."""
        listed = self.member.client.orders(auction.id)
        return [each for each in listed if (each.portfolio, each.area) == (self.row.portfolio, self.row.area)]

    def request_behind(self, order: ListedOrder | None) -> curve_rows.ExchangeRequest | None:
        """Return the request of ours that an order's comment names. A restore may have wiped it out."""
        if order is None or (marked := MARKED.match(order.comment)) is None:
            return None
        with self.member.service.database.read() as connection:
            return curve_rows.request_marked(connection, marked[1])


def retry_time(now: datetime, gate: datetime) -> datetime:
    """Return when to try again after a failure. The nearer the gate, the sooner."""
    return now + min(max(abs(gate - now) / 20, SHORTEST_REST), LONGEST_REST)


def gates_between(market: MarketName, first: datetime, last: datetime) -> list[datetime]:
    """Return an auction's gates from `first` to `last`, both included."""
    delivery_days = (danish_day(first) + days * DAY for days in range((last - first).days + 3))
    gates = (gate_of(market, danish_time(day) + 13 * HOUR) for day in delivery_days)
    return [gate for gate in gates if first <= gate <= last]


def own_order(listed: list[ListedOrder]) -> ListedOrder | None:
    """Return our curve order, one that stands before one that is cancelled."""
    ours = [each for each in listed if each.curves is not None and MARKED.match(each.comment)]
    return min(ours, key=lambda each: each.is_cancelled, default=None)


@contextmanager
def signed_in(service: Service, settings: Settings | None) -> Iterator[ExchangeMember | None]:
    """Yield the member that the settings describe, or None without a sign-in. Nothing is called until it is needed."""
    if settings is None or (login := settings.nordpool_login) is None:
        yield None
        return
    with closing(
        NordPool(login, settings.nordpool_environment, service.clock, settings.nordpool_url)
    ) as client:
        yield ExchangeMember(service, client, settings.nordpool_environment)


def needed(member: ExchangeMember | None) -> ExchangeMember:
    if member is None:
        raise ConflictError(f"There is no sign-in to Nord Pool. Set {LOGIN_SETTINGS}")
    return member
