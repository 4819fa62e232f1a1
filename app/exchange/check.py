"""Trying the exchange for one farm: the sign-in, the portfolio's rights and the next auction. Nothing is placed."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from app.assets.asset_config import AssetConfig
from app.exchange.curve_rows import CurveKey
from app.exchange.member import LOGIN_SETTINGS, ExchangeMember, own_order
from app.exchange.placement import by_contract, limits_of
from app.exchange.portfolio_curves import delivery_of
from windbid.errors import ConflictError
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.markets import AUCTION_GATES, MarketGates, gate_of
from windbid.market.periods import iso, period_starts
from windbid.sources.nordpool import Auction, ExchangeError

SIGN_IN, PORTFOLIO, NEXT_AUCTION = "Nord Pool", "Portfolio", "Next auction"
WAIT_S = 20.0


class ExchangeFinding(NamedTuple):
    name: str
    outcome: Literal["works", "warning", "failed", "skipped"]
    message: str


def check_exchange(member: ExchangeMember | None, config: AssetConfig) -> Iterator[ExchangeFinding]:
    if config.nordpool_portfolio is not None:
        if config.on_paper:
            yield ExchangeFinding(SIGN_IN, "skipped", "The asset trades on paper, and places no order.")
        elif member is None:
            yield ExchangeFinding(SIGN_IN, "failed", f"There is no sign-in. Set {LOGIN_SETTINGS}.")
        elif member.is_told_to_wait():
            yield ExchangeFinding(
                SIGN_IN, "failed", "Nord Pool has asked for a pause. Try again in some minutes."
            )
        else:
            with member.client.waiting_at_most(WAIT_S):
                yield from _tried(member, config, config.nordpool_portfolio)
    if set(config.markets) - {"day_ahead"} and config.max_intraday_spread_eur_per_mwh is None:
        advice = "Its corrections trade at any price, in thin markets. Set max_intraday_spread_eur_per_mwh."
        yield ExchangeFinding("Intraday price", "warning", advice)


def _tried(member: ExchangeMember, config: AssetConfig, portfolio: str) -> Iterator[ExchangeFinding]:
    gates = MarketGates(tuple(market for market in config.markets if market in AUCTION_GATES))
    market = gates.next_to_close(now := member.service.clock(), QUARTER_MINUTES)
    gate = gate_of(market, gates.first_open_in(market, now, QUARTER_MINUTES))
    key, step = CurveKey(member.environment, config.area, portfolio, market, gate), SIGN_IN
    try:
        member.client.sign_in()
        if member.environment == "production":
            yield ExchangeFinding(step, "works", "Signed in to production. Its orders are real.")
        else:
            yield ExchangeFinding(
                step, "warning", "Signed in to the test environment, where nothing real is sold."
            )
        step = PORTFOLIO
        auction = member.auction_of(key)
        yield _rights(auction, key, config.capacity_mw)
        step = NEXT_AUCTION
        yield _readiness(member, auction, key)
    except (ConflictError, ExchangeError) as error:
        member.heed(error)
        yield ExchangeFinding(step, "failed", f"No order could be placed: {error.message}.")


def _rights(auction: Auction, key: CurveKey, capacity_mw: float) -> ExchangeFinding:
    most_mw, rights = (
        limits_of(auction, key).most_sold_mw,
        f"{key.portfolio!r} may be written to in {key.area}",
    )
    if most_mw < capacity_mw:
        return ExchangeFinding(
            PORTFOLIO, "warning", f"{rights}, but sells at most {most_mw:g} MW. Orders are cut to that."
        )
    return ExchangeFinding(PORTFOLIO, "works", f"{rights}.")


def _readiness(member: ExchangeMember, auction: Auction, key: CurveKey) -> ExchangeFinding:
    quarters = by_contract(
        auction, key, {start: [] for start in period_starts(*delivery_of(key), QUARTER_MINUTES)}
    )
    listed = [
        each
        for each in member.client.orders(auction.id)
        if (each.portfolio, each.area) == (key.portfolio, key.area)
    ]
    ours = own_order(listed)
    if any(each.curves is not None and not each.is_cancelled and each is not ours for each in listed):
        raise ConflictError(f"the portfolio has a curve order in {key.market} that is not Windbid's")
    found = f"{key.market} closes at {iso(auction.gate)}, for {len(quarters)} quarters. It is {auction.state.lower()}."
    return ExchangeFinding(NEXT_AUCTION, "works" if auction.state == "Open" else "warning", found)
