"""Settling a period and stepping the learner, once, in one transaction."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from app.assets.checks import check_energy, check_on_grid, most_capacity_mwh
from app.assets.offer_limits import available_mwh
from app.ledger import advice_rows
from app.ledger.asset_ledger import AssetLedger
from app.ledger.autonomous_offers import book_if_missed, offer_open_periods
from app.ledger.loss_limit import judge_losses
from app.ledger.period import Period
from app.ledger.period_rows import Superseded
from app.ledger.positions import stored_prices
from app.ledger.sales import OPEN_SPAN
from app.ledger.service import UnitOfWork
from app.uploads import farm_values
from windbid.errors import ConflictError, InvalidInputError, NotFoundError
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.given_prices import check_form, prices_of
from windbid.market.periods import MINUTE, danish_day, floor_to, iso
from windbid.market.series import Window
from windbid.market.settlement import DeliveredPeriod, Penalties, Prices, penalties
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.builtin import Outcome
from windbid.strategies.plugins.hosted_strategy import lesson_warnings

# If one of these terms differs, the newest offer's forecast was not for the outcome that the period settles on.
OF_ANOTHER_FARM = frozenset({"market_area", "paper_technology", "capacity_mwh"})


class SettlementInput(NamedTuple):
    """What a caller reports to settle a period. Any part may come alone, and `prices` may be just `forward_price`."""

    production_mwh: float | None = None
    prices: dict[str, float] | None = None
    curtailed: bool | None = None
    correction: bool = False
    sold_mwh: float | None = None

    @property
    def traded_price(self) -> float | None:
        is_alone = self.prices is not None and self.prices.keys() == {"forward_price"}
        return self.prices["forward_price"] if self.prices is not None and is_alone else None

    @property
    def whole_prices(self) -> dict[str, float] | None:
        return self.prices if self.traded_price is None else None

    @property
    def tells_of_delivery(self) -> bool:
        """Tell whether the report holds more than a trade, which is known before the period ends."""
        return any(each is not None for each in (self.production_mwh, self.whole_prices, self.curtailed))


def settle(desk: UnitOfWork, asset_id: str, start: datetime, report: SettlementInput) -> Period:
    period = settle_in_batch(desk, asset_id, start, report)
    apply_loss_limit(desk, desk.book(asset_id))
    return period


def settle_in_batch(desk: UnitOfWork, asset_id: str, start: datetime, report: SettlementInput) -> Period:
    """Enter a caller's report on a period, but leave the loss limit to be judged after the whole batch."""
    ledger = desk.book_with_period(asset_id, start)
    check_on_grid(ledger.config, start)
    period = desk.period(ledger, start)
    period = period and desk.on_held_terms(period)
    _check_report(ledger, period, report, is_lost_sale=_is_lost_sale(desk, ledger, period, report))
    end = start + ledger.config.period_minutes * MINUTE
    if ledger.config.gate_rule is not None and desk.now < end and report.tells_of_delivery:
        raise ConflictError(f"The period has not ended; it can be settled from {iso(end)}", "delivery_start")
    period = period or book_if_missed(desk, ledger, start, is_sold=report.sold_mwh is not None)
    if period is None:
        raise NotFoundError(f"The asset {asset_id!r} has no offer for {iso(start)}", "delivery_start")
    return take_report(desk, ledger, with_uploaded_reading(desk, ledger, period), report, by_upload=False)


def apply_loss_limit(desk: UnitOfWork, book: AssetLedger) -> None:
    if judge_losses(desk, book):
        desk.save()
        offer_open_periods(desk, book, again=True)


def with_uploaded_reading(work: UnitOfWork, ledger: AssetLedger, period: Period) -> Period:
    """Give a period the meter reading that was uploaded before it was in the ledger, as happens without a gate."""
    if not ledger.asset.has_uploads or period.production_mwh is not None or period.on_paper:
        return period
    uploaded = farm_values.newest(work.connection, period.asset, period.delivery_start, period.delivery_end)
    return period._replace(production_mwh=uploaded.get(("production", period.delivery_start)))


def take_report(
    desk: UnitOfWork, book: AssetLedger, period: Period, report: SettlementInput, *, by_upload: bool
) -> Period:
    """Enter what is new in a report on a period. Refuse what contradicts the ledger, unless it is a correction."""
    updated, contradicted = period, None
    _check_no_trades(period, report)
    is_settled = period.settled_at is not None
    if _is_lost_sale(desk, book, period, report):
        updated = made_real(desk, period, report.production_mwh)._replace(given_sold_mwh=report.sold_mwh)
        period, contradicted = updated, "sold_mwh" if is_settled else None
    if report.curtailed not in {None, period.curtailed}:
        contradicted = "curtailed" if is_settled else None
        updated = updated._replace(curtailed=bool(report.curtailed))
    if (prices := report.whole_prices) is not None and prices != period.given_prices:
        if is_settled or period.given_prices is not None:
            before = period.given_prices or {}
            contradicted = next(name for name, price in prices.items() if before.get(name) != price)
        traded_price = None if "forward_price" in prices else period.traded_price
        updated = updated._replace(given_prices=prices, prices_at=desk.now, traded_price=traded_price)
    elif prices and "forward_price" in prices and period.traded_price not in {None, prices["forward_price"]}:
        contradicted = "forward_price" if is_settled else contradicted  # it takes back one that came alone
        updated = updated._replace(traded_price=None)
    if changed := changed_trade(period, report):
        contradicted = changed[0] if is_settled else contradicted
        updated = updated._replace(
            given_sold_mwh=report.sold_mwh if "sold_mwh" in changed else period.given_sold_mwh,
            traded_price=report.traded_price if "forward_price" in changed else updated.traded_price,
        )
    if report.production_mwh not in {None, period.production_mwh}:
        contradicted = contradicted if period.production_mwh is None else "production_mwh"
        updated = updated._replace(
            production_mwh=report.production_mwh, production_at=None if by_upload else desk.now
        )
    if contradicted is not None and not report.correction:
        raise ConflictError(
            f"The period {iso(period.delivery_start)} is on record with another {contradicted}; "
            'to restate it, send "correction": true',
            contradicted,
        )
    return advance(desk, book, updated, is_correction=contradicted is not None)


def may_have_been_real(work: UnitOfWork, ledger: AssetLedger, period: Period) -> bool:
    """Tell whether a restore may have wiped out the real offer for a paper period of an asset that is now real."""
    if not period.on_paper or ledger.config.on_paper:
        return False
    return any(each.made_at < period.delivery_start < each.restored_at + OPEN_SPAN for each in work.restores)


def _is_lost_sale(
    work: UnitOfWork, ledger: AssetLedger, period: Period | None, report: SettlementInput
) -> bool:
    """Tell whether `sold_mwh` makes a paper period real. With `markets`, only its trades do."""
    if period is None or period.markets is not None or report.sold_mwh is None:
        return False
    return may_have_been_real(work, ledger, period)


def made_real(work: UnitOfWork, period: Period, production_mwh: float | None = None) -> Period:
    """Take a period off paper. If it is settled, the farm's own reading must replace the area's wind at once."""
    start, production_at = period.delivery_start, None if production_mwh is None else work.now
    if production_mwh is None:
        uploaded = farm_values.newest(work.connection, period.asset, start, period.delivery_end)
        production_mwh = uploaded.get(("production", start))
    if production_mwh is None and period.settled_at is not None:
        raise ConflictError(
            f"The period {iso(start)} is settled on paper, and needs its reading to become real; "
            "upload that first, or give production_mwh beside sold_mwh",
            "production_mwh",
        )
    own = {"paper_technology": period.as_offered().paper_technology}
    return period._replace(
        paper_technology=None,
        offered_terms=(period.offered_terms or {}) | own,
        production_mwh=production_mwh,
        production_at=production_at,
    )


def _check_no_trades(period: Period, report: SettlementInput) -> None:
    """Refuse one figure for all that was sold, or one price for it, where trades have been reported."""
    if (report.sold_mwh is not None or report.traded_price is not None) and period.standing_trades:
        field = "forward_price" if report.sold_mwh is None else "sold_mwh"
        raise ConflictError(
            f"The period {iso(period.delivery_start)} has reported trades, from which {field} follows; "
            "add or cancel a trade instead",
            field,
        )


def changed_trade(period: Period, report: SettlementInput) -> list[str]:
    """Name the fields of a period's trade that a report changes. Until settlement they may, as orders fill slowly."""
    is_sure = period.settled_at is not None and period.confirmed is not False
    sold_mwh = period.position_mwh if is_sure else period.given_sold_mwh
    price, delivery = period.traded_price, period.delivery()
    if price is None and delivery is not None:
        price = _mean_forward_price(delivery)
    elif price is None:
        price = (period.given_prices or {}).get("forward_price")
    changes = {"sold_mwh": (report.sold_mwh, sold_mwh), "forward_price": (report.traded_price, price)}
    return [
        name
        for name, (new, old) in changes.items()
        if new is not None and (old is None or not math.isclose(new, old, abs_tol=1e-9))
    ]


def advance(desk: UnitOfWork, book: AssetLedger, period: Period, *, is_correction: bool = False) -> Period:
    """Settle the period if production and prices are both in, or restate it if they or the trade have changed."""
    before, period = book.periods[period.delivery_start], _on_held_terms(desk, book, period)
    delivery = _delivery(desk, period)
    if delivery is not None and period.settled_at is None:
        period = desk.with_position(_with_floor_outcome(desk, book, period, delivery))
        period = _closed(desk, book, priced(period, delivery), delivery)
    elif delivery is not None and (
        is_correction or delivery != period.delivery() or _has_new_prices(desk, period)
    ):
        period = _with_corrected_auction(desk, period, delivery)
        if period.given_sold_mwh is not None or period.markets is not None or period.reported:
            period = desk.with_position(period)
        period, is_correction = priced(period, delivery), True
        moved_eur = (period.revenue_eur or 0.0) - (before.revenue_eur or 0.0)
        period = period._replace(corrections_eur=(before.corrections_eur or 0.0) + moved_eur)
    if is_correction:
        book.superseded.append(
            Superseded(before.asset, before.delivery_start, desk.now, "corrected", before._asdict())
        )
        period = period._replace(corrections=period.corrections + 1)
    if period != before:
        lacks_prices = period.production_mwh is not None and period.market_area is not None
        awaits = period.settled_at is None and (period.paper_technology is not None or lacks_prices)
        period = period._replace(awaits_market=awaits)
        book.put(period)
        if period.settled_at is not None:
            book.unjudged[danish_day(period.delivery_start)] = period
    return period


def _on_held_terms(work: UnitOfWork, ledger: AssetLedger, period: Period) -> Period:
    held = work.on_held_terms(period)
    return held if held.on_paper == period.on_paper else with_uploaded_reading(work, ledger, held)


def _has_new_prices(work: UnitOfWork, period: Period) -> bool:
    """Tell whether a price of one of a settled period's markets has been imported or revised since."""
    return period.markets is not None and stored_prices(work.market, period) != period.market_prices


def priced(period: Period, delivery: DeliveredPeriod) -> Period:
    """Return the period with the money that follows from this delivery."""
    traded = delivery.traded_at(period.reference_price)
    revenue_eur = traded.revenue_eur(period.position_mwh)
    period = period._replace(
        production_mwh=sum(delivery.production_mwh) if period.paper_technology else period.production_mwh,
        intervals=[
            [mwh, *prices] for mwh, prices in zip(delivery.production_mwh, delivery.prices, strict=True)
        ],
        deviation_cost_eur=traded.deviation_cost_eur(period.position_mwh),
        forecast_cost_eur=traded.deviation_cost_eur(period.baseline_mwh),
        revenue_eur=revenue_eur,
    )
    if revenue_eur is not None and (margin_eur := period.trading_margin_eur()):
        return period._replace(revenue_eur=revenue_eur + margin_eur)
    return period


def outcome_of(period: Period, delivery: DeliveredPeriod) -> Outcome:
    """Return what the strategies learn from a period: its production, and its penalties."""
    production_pct = sum(delivery.production_mwh) * (FULL_PCT / period.capacity_mwh)
    return Outcome(production_pct, *penalties_of(period, delivery))


def penalties_of(period: Period, delivery: DeliveredPeriod) -> Penalties:
    """Return the penalties against the price of the period's last market, or else the day-ahead price."""
    return penalties(delivery.traded_at(period.last_market_price).prices)


def _with_floor_outcome(
    work: UnitOfWork, ledger: AssetLedger, period: Period, delivery: DeliveredPeriod
) -> Period:
    """Give a period its auction's clearing price, and mark whether the farm was advised to stop."""
    if not ledger.asset.advised:
        return period
    if period.limit_price is not None and period.market_area is not None and period.given_prices is not None:
        window = Window.between(period.delivery_start, period.delivery_end, period.minutes, work.now)
        price = work.market.penalties(period.market_area, period.rule, window).forward.item(0)
        period = period if math.isnan(price) else period._replace(auction_price=price)
    period = period._replace(auction_price=_auction_price(period, delivery))
    if period.paper_technology is not None:  # the area's wind did not stop
        return period
    first = floor_to(period.delivery_start, QUARTER_MINUTES)
    stops = advice_rows.stopped(work.connection, [period.asset], first, period.delivery_end)
    return period._replace(stopped=bool(stops))


def _with_corrected_auction(work: UnitOfWork, period: Period, delivery: DeliveredPeriod) -> Period:
    """Judge a period's limit order again on a corrected price. The receiver may hold an offer with another limit."""
    price = _auction_price(period, delivery)
    has_no_limit = period.limit_price is None and period.auction_price is None
    if has_no_limit or price == period.auction_price or period.markets is not None:
        return period
    return work.with_position(period._replace(auction_price=price))


def _auction_price(period: Period, delivery: DeliveredPeriod) -> float | None:
    """Return a period's auction price. Energinet's goes before a caller's `forward_price`, which is a traded one."""
    is_traded = period.market_area is not None and period.given_prices is not None
    if is_traded and period.auction_price is not None:
        return period.auction_price
    return _mean_forward_price(delivery)


def _mean_forward_price(delivery: DeliveredPeriod) -> float | None:
    price = delivery.mean_forward_price
    return None if price is None else round(price, 9)


def _closed(work: UnitOfWork, ledger: AssetLedger, period: Period, delivery: DeliveredPeriod) -> Period:
    basis, most_mwh = period.basis, available_mwh(ledger.config, period.delivery_start)
    if most_mwh < min(_expected_mwh(period), ledger.config.capacity_mwh):
        period = period._replace(in_outage=True)
    if basis is not None and (teaches(period) or (period.stopped and ledger.model.price_learners)):
        outcome = penalties_of(period, delivery) if period.stopped else outcome_of(period, delivery)
        if answers := ledger.learn(period.delivery_start, basis["situation"], outcome):
            warnings = [*period.warnings, *lesson_warnings(answers)]
            period = period._replace(basis={**basis, "plugin_lessons": answers}, warnings=warnings)
        period = period._replace(lesson=list(outcome), learned_revision=ledger.asset.revision)
    return period._replace(settled_at=work.now, settled_version=ledger.asset.model_version)


def teaches(period: Period) -> bool:
    """Tell whether to learn from a period. Output that was curtailed, out or stopped says nothing of the wind."""
    if period.basis is None or period.curtailed or period.in_outage or period.stopped:
        return False
    if not OF_ANOTHER_FARM.isdisjoint(period.offered_terms or ()):
        return False
    return period.basis["available_mwh"] >= _expected_mwh(period)


def _expected_mwh(period: Period) -> float:
    return min(period.forecast_mwh or 0.0, period.capacity_mwh)


def _delivery(work: UnitOfWork, period: Period) -> DeliveredPeriod | None:
    if period.paper_technology is None and period.production_mwh is None:
        return None
    prices = _prices(work, period)
    if prices is None or (production_mwh := _production_mwh(work, period, len(prices))) is None:
        return None
    return DeliveredPeriod(production_mwh, prices, period.fee_eur_per_mwh)


def _prices(work: UnitOfWork, period: Period) -> list[Prices] | None:
    if period.given_prices is not None:
        return [prices_of(period.given_prices, period.rule)]
    if period.market_area is None:
        return None
    prices = work.market.interval_prices(
        period.market_area, period.rule, period.delivery_start, period.minutes
    )
    settled_on = period.delivery()  # old market data may have been pruned
    return prices if prices is not None or settled_on is None else list(settled_on.prices)


def _production_mwh(work: UnitOfWork, period: Period, intervals: int) -> list[float] | None:
    if period.paper_technology is not None and period.market_area is not None:
        window = Window.between(
            period.delivery_start, period.delivery_end, period.minutes // intervals, work.now
        )
        production_pct = work.market.production_pct(period.market_area, period.paper_technology, window)
        if not np.isnan(production_pct).any():
            return list((production_pct * (period.capacity_mwh / intervals / FULL_PCT)).tolist())
    if period.production_mwh is None:
        return None
    settled_on = period.delivery()
    if period.paper_technology is not None and settled_on is not None and len(settled_on.prices) == intervals:
        return list(settled_on.production_mwh)
    return [period.production_mwh / intervals] * intervals


def takes_traded_price(period: Period) -> bool:
    """Tell whether a period takes a traded price alone: Energinet has its other prices, or the caller gave them."""
    if period.given_prices is None:
        return period.market_area is not None
    return "forward_price" in period.given_prices


def _check_report(
    ledger: AssetLedger, period: Period | None, report: SettlementInput, *, is_lost_sale: bool
) -> None:
    if not report.tells_of_delivery and report.sold_mwh is None and report.prices is None:
        raise InvalidInputError("Give production_mwh, or prices, or both; or sold_mwh", "production_mwh")
    check_energy("sold_mwh", report.sold_mwh, most_capacity_mwh(ledger.config, period))
    check_energy("production_mwh", report.production_mwh, most_capacity_mwh(ledger.config, period))
    has_market = ledger.config.follows_market if period is None else takes_traded_price(period)
    if report.prices is not None and (report.traded_price is None or not has_market):
        check_form(report.prices, ledger.config.settlement if period is None else period.rule)
    if report.production_mwh is not None and period is not None and period.on_paper and not is_lost_sale:
        raise ConflictError(
            "The period trades on paper: its production is the area's, from Energinet", "production_mwh"
        )
