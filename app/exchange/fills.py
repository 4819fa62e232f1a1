"""What the exchange filled of a curve order, and where the ledger differs from that."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from app.assets import asset_rows, fleet
from app.assets.asset_config import AssetConfig, stored_config
from app.exchange.curve_rows import CurveKey, CurveShares, is_exchange_trade
from app.exchange.member import CurveTurn, own_order
from app.exchange.portfolio_curves import QUARTER, delivery_of, no_shares
from app.ledger import trade_rows
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.periods import HOUR, floor_to, iso, period_starts
from windbid.sources.nordpool import Fill, ListedOrder

TOLERANCE_MWH, TOLERANCE_EUR = 1e-6, 0.005


def own_fills(key: CurveKey, listed: Sequence[ListedOrder], fills: Sequence[Fill]) -> list[Fill]:
    """Keep the fills of our order, and with it those of no order at all, such as a rounding residual."""
    if (order := own_order(list(listed))) is None:
        return []
    if others_fills(key, listed, fills):  # then a residual is that order's
        return [fill for fill in _in_portfolio(key, fills) if fill.order_id == order.id]
    others = {each.id for each in listed if each is not order}
    return [fill for fill in _in_portfolio(key, fills) if fill.order_id not in others]


def others_fills(key: CurveKey, listed: Sequence[ListedOrder], fills: Sequence[Fill]) -> list[Fill]:
    """Keep the fills of a curve order that stood in the place of ours."""
    order = own_order(list(listed))
    others = {each.id for each in listed if each is not order and each.curves is not None}
    return [fill for fill in _in_portfolio(key, fills) if fill.order_id in others and fill.volume_mw]


def _in_portfolio(key: CurveKey, fills: Sequence[Fill]) -> list[Fill]:
    return [fill for fill in fills if (fill.portfolio, fill.area) == (key.portfolio, key.area)]


def filled_by_quarter(fills: Sequence[Fill]) -> dict[datetime, tuple[float, float]]:
    """Return each quarter's net volume in MW, and the price that gives its money."""
    in_quarter = defaultdict(list)
    for fill in fills:
        for start in period_starts(*fill.delivery, QUARTER_MINUTES):
            in_quarter[start].append(fill)
    found = {}
    for start, own in in_quarter.items():
        volume_mw, prices = round(sum(fill.volume_mw for fill in own), 9), {fill.price for fill in own}
        has_mean = len(prices) > 1 and volume_mw != 0
        found[start] = (
            volume_mw,
            sum(f.volume_mw * f.price for f in own) / volume_mw if has_mean else min(prices),
        )
    return found


def sharing_configs(turn: CurveTurn, shares: CurveShares) -> dict[str, AssetConfig]:
    """Return the assets that have a share in the curve, or if none is on record those of the portfolio."""
    key = turn.row.key
    with turn.member.service.database.read() as connection:
        ids = sorted(shares.numbers) or [
            asset_id
            for asset_id, config in fleet.exchange_configs(connection).items()
            if (config["nordpool_portfolio"], config["area"], config["production"])
            == (key.portfolio, key.area, "metered")
            and key.market in config["markets"]
        ]
        return {
            asset.id: stored_config(asset.config)
            for some in fleet.chunks(ids)
            for asset in asset_rows.page(connection, only=some)
        }


def difference_from(turn: CurveTurn, fills: Sequence[Fill]) -> str | None:
    """Describe the first hour in which the assets' trades in this market do not add up to the exchange's."""
    theirs, ours = _sums(), _sums()
    for start, (volume_mw, price) in filled_by_quarter(fills).items():
        _add(theirs, start, volume_mw * (QUARTER / HOUR), price)
    for start, volume_mwh, price in _booked(turn):
        _add(ours, start, volume_mwh, price)
    hours = [
        hour
        for hour in sorted({*theirs, *ours})
        if not math.isclose(theirs[hour][0], ours[hour][0], abs_tol=TOLERANCE_MWH)
        or not math.isclose(theirs[hour][1], ours[hour][1], abs_tol=TOLERANCE_EUR)
    ]
    if not hours:
        return None
    (their_mwh, their_eur), (our_mwh, our_eur) = theirs[hours[0]], ours[hours[0]]
    return (
        f"For the hour from {iso(hours[0])} the exchange has {their_mwh:g} MWh at {their_eur:,.2f} EUR, "
        f"and the ledger {our_mwh:g} MWh at {our_eur:,.2f} EUR. Hours that differ: {len(hours)}."
    )


def _sums() -> dict[datetime, list[float]]:
    return defaultdict(lambda: [0.0, 0.0])


def _add(sums: dict[datetime, list[float]], start: datetime, volume_mwh: float, price: float) -> None:
    hour = sums[floor_to(start, 60)]
    hour[0], hour[1] = hour[0] + volume_mwh, hour[1] + volume_mwh * price


def _booked(turn: CurveTurn) -> Iterator[tuple[datetime, float, float]]:
    """Yield, by quarter, the market's standing trades of the assets in the curve, whoever reported them."""
    key, (first, end) = turn.row.key, delivery_of(turn.row.key)
    shares = CurveShares(*turn.row.standing) if turn.row.standing else no_shares(key)
    for some in fleet.chunks(sorted(sharing_configs(turn, shares))):
        with turn.member.service.database.read() as connection:
            rows = trade_rows.overlapping(connection, some, first, end)
        # After a restore the shares may be unknown, and then the fills tell who was in the curve.
        filled = {row.asset for row in rows if row.volume_mwh and row.id.startswith(key.trade_id_prefix)}
        for row in rows:
            has_share = row.asset in shares.numbers or row.asset in filled
            is_of_curve = row.id.startswith(key.trade_id_prefix) if is_exchange_trade(row.id) else has_share
            if (
                row.market == key.market
                and not row.cancelled
                and row.paper == (key.environment == "test")
                and is_of_curve
            ):
                quarters = list(period_starts(row.delivery_start, row.delivery_end, QUARTER_MINUTES))
                yield from (
                    (q, row.volume_mwh / len(quarters), row.price or 0.0)
                    for q in quarters
                    if first <= q < end
                )
