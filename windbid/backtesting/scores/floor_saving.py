"""What a price floor and its stops save a farm that offers the forecast, apart from any strategy's gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import BASELINE
from windbid.backtesting.engine.stop_advice import advice_by_row, day_ahead_prices
from windbid.backtesting.scores.costs import BacktestLedger, ratio, settled_eur
from windbid.forecasting.held_back import HeldBack, held_back
from windbid.market.activation import QUARTER_MINUTES
from windbid.market.arrays import Floats
from windbid.market.floor import Advice, is_below_floor
from windbid.market.markets import MarketName
from windbid.market.settlement import DeliveredPeriod, Prices
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.evidence import ratio_interval


@dataclass(frozen=True)
class FloorMonth:
    month: str
    saving_eur: float
    saving_eur_per_mwh: float | None
    stopped_pct: float
    starts: int


@dataclass(frozen=True)
class FloorSaving:
    """What a price floor saved. Ratios are per MWh that could have been produced. A start is a run after a stop.

    `announced_…` values the stopped energy alone, at the price on which each stop was advised. `stale_…` is
    the saving had the stops followed late activations. `fallback_periods` lacked a price that they needed.
    """

    price_floor_eur_per_mwh: float
    stop_on_imbalance: bool
    saving_eur: float
    saving_eur_per_mwh: float | None
    saving_interval_eur_per_mwh: tuple[float, float] | None
    announced_saving_eur_per_mwh: float | None
    announced_saving_interval_eur_per_mwh: tuple[float, float] | None
    stale_saving_eur_per_mwh: float | None
    stopped_periods: int
    stopped_pct: float
    stopped_mwh: float
    starts: int
    withheld_periods: int
    fallback_periods: int
    months: list[FloorMonth]


def already_held_back(history: History) -> HeldBack | None:
    """Tell how the farm holds back at negative prices, if its meter shows that it does."""
    own, table = history.own, history.table
    return held_back(own.production_pct, own.raw_forecast_pct, table.forward_price, table.period_minutes)


def floor_saving(
    ledger: BacktestLedger, options: BacktestOptions | None = None, *, credits_negative_prices: bool = True
) -> FloorSaving | None:
    """Score the backtest's own floor, or that of other `options`. A farm may already save at negative prices."""
    history = ledger.backtest.history
    options, rows = options or history.options, history.scored_rows
    floor = options.price_floor_eur_per_mwh
    if floor is None:
        return None

    table, is_withheld = history.table, withheld(history, floor)[rows]
    cleared = None
    if (trading := history.trading(floor)) is not None:
        cleared, is_withheld = table.forward_price.copy(), trading.last_price[-1] < floor
        cleared[rows] = trading.last_price[-1]
    by_row = advice_by_row(table, options, floor, cleared)
    advice = [by_row[row] for row in rows.tolist()]
    is_stopped = _is_stopped(advice)
    is_start = np.append(False, is_stopped[:-1] & ~is_stopped[1:])
    stopped_mwh = _stopped_mwh(ledger, is_stopped)
    saving_eur = _saving_eur(ledger, floor, is_withheld, is_stopped)
    announced_eur = -stopped_mwh * np.array([each.price or 0.0 for each in advice])
    if not credits_negative_prices:
        saving_eur, announced_eur = np.where(table.forward_price[rows] < 0, 0.0, [saving_eur, announced_eur])
    stale = None
    if options.stop_on_imbalance and options.activation_delay > 0:
        in_time = _is_stopped(advice_by_row(table, replace(options, activation_delay=0), floor, cleared))
        late = np.append(np.zeros(options.activation_delay, dtype=bool), in_time)
        stale = ratio(_saving_eur(ledger, floor, is_withheld, late[rows]), ledger.production_mwh)
    possible_mwh = ledger.by_day(ledger.production_mwh)
    return FloorSaving(
        price_floor_eur_per_mwh=floor,
        stop_on_imbalance=options.stop_on_imbalance,
        saving_eur=float(saving_eur.sum()),
        saving_eur_per_mwh=ratio(saving_eur, possible_mwh),
        saving_interval_eur_per_mwh=ratio_interval(ledger.by_day(saving_eur), possible_mwh),
        announced_saving_eur_per_mwh=ratio(announced_eur, possible_mwh),
        announced_saving_interval_eur_per_mwh=ratio_interval(ledger.by_day(announced_eur), possible_mwh),
        stale_saving_eur_per_mwh=stale,
        stopped_periods=int(is_stopped.sum()),
        stopped_pct=float(100 * is_stopped.mean()),
        stopped_mwh=float(stopped_mwh.sum()),
        starts=int(is_start.sum()),
        withheld_periods=int(is_withheld.sum()),
        fallback_periods=sum(each.warning is not None for each in advice),
        months=_months(ledger, saving_eur, is_stopped, is_start),
    )


def floor_notes(history: History, saving: FloorSaving) -> list[str]:
    scope = (
        "The floor's saving is that of a farm that offers the forecast. It is apart from any strategy's gain, "
        "and the two do not simply add up. The table's production is taken as what could have been produced."
    )
    notes = [scope]
    if already_held_back(history) is not None:
        notes.append(
            "The farm already holds back at negative prices. The floor's figures count those periods, and the "
            "verdict does not."
        )
    if saving.price_floor_eur_per_mwh != 0:
        notes.append(
            "The saving is market money: it leaves out the running cost or subsidy behind the floor."
        )
    if not saving.stop_on_imbalance:
        return notes
    if saving.fallback_periods:
        notes.append(
            f"In {saving.fallback_periods:,} periods the advice fell back on "
            f"{stop_price_words(history.options.markets)}: {_fallback_cause(history)}."
        )
    if saving.fallback_periods < len(history.scored_rows):
        notes.append(
            "Stopping on the imbalance price is deliberate imbalance: agree it with your balance responsible "
            "party first. A large stop would soften the price spikes that it gains from, so read the saving "
            "at the announced price too. The wear of each start is not counted."
        )
    return notes


def stop_price_words(markets: Sequence[MarketName] | None) -> str:
    return "the last market's price" if markets else "the day-ahead price"


def _fallback_cause(history: History) -> str:
    if history.table.activations is None:
        return "the table has no activation_mw and activation_price"
    if history.table.period_minutes > QUARTER_MINUTES:
        return "stopping on activations needs a table of quarter-hours"
    if history.options.activation_delay > 0:
        return "a delayed activation comes after its quarter has begun"
    return "their activation is missing"


def _is_stopped(advice: list[Advice]) -> NDArray[np.bool_]:
    return np.array([each.action == "stop" for each in advice])


def _stopped_mwh(ledger: BacktestLedger, is_stopped: NDArray[np.bool_]) -> Floats:
    """Return the MWh lost to stops in each period. Only production above zero counts: a farm at rest consumes."""
    return np.where(is_stopped, np.maximum(ledger.production_mwh, 0.0), 0.0)


def _saving_eur(
    ledger: BacktestLedger, floor: float, is_withheld: NDArray[np.bool_], is_stopped: NDArray[np.bool_]
) -> Floats:
    """Return the floor's saving in each period, by settling the period with the floor and without."""
    history = ledger.backtest.history
    table, fee = history.table, history.options.imbalance_fee_eur_per_mwh
    offer_mwh = ledger.backtest.runs[BASELINE].offer_pct / FULL_PCT * history.capacity_mwh
    left_mwh = ledger.production_mwh - _stopped_mwh(ledger, is_stopped)
    if (floored := history.trading(floor)) is not None:
        without_eur = ledger.perfect_eur - ledger.costs[BASELINE].deviation_cost_eur
        gained_eur: Floats = settled_eur(history, floored, left_mwh)[-1] - without_eur
        return gained_eur.round(9)

    def revenue_eur(row: int, sold_mwh: float, production_mwh: float) -> float:
        prices = Prices(table.forward_price.item(row), table.surplus.item(row), table.shortfall.item(row))
        return DeliveredPeriod([production_mwh], [prices], fee).revenue_eur(sold_mwh) or 0.0

    saving_eur = np.zeros(len(left_mwh))
    for at in np.flatnonzero(is_withheld | is_stopped).tolist():
        row = history.scored_rows.item(at)
        with_floor = revenue_eur(row, 0.0 if is_withheld[at] else offer_mwh.item(row), left_mwh.item(at))
        saving_eur[at] = with_floor - revenue_eur(row, offer_mwh.item(row), table.production_mwh.item(row))
    return saving_eur


def _months(
    ledger: BacktestLedger, saving_eur: Floats, is_stopped: NDArray[np.bool_], is_start: NDArray[np.bool_]
) -> list[FloorMonth]:
    history = ledger.backtest.history
    month_of_day = np.array([f"{day:%Y-%m}" for day in history.calendar.days])
    month_of_period = month_of_day[history.calendar.day_of_row[history.scored_rows]]
    within_month = {month: month_of_period == month for month in np.unique(month_of_period).tolist()}
    return [
        FloorMonth(
            month,
            float(saving_eur[within].sum()),
            ratio(saving_eur[within], ledger.production_mwh[within]),
            float(100 * is_stopped[within].mean()),
            int(is_start[within].sum()),
        )
        for month, within in within_month.items()
    ]


def withheld(history: History, floor_eur_per_mwh: float) -> NDArray[np.bool_]:
    """Tell for each row whether nothing is sold. In the auction the floor is the offer's limit price."""
    table = history.table
    is_below = np.array([is_below_floor(price, floor_eur_per_mwh) for price in day_ahead_prices(table)])
    if history.options.gate == "day_ahead":
        return is_below
    is_known: NDArray[np.bool_] = history.timeline.forward_price_end > np.arange(len(table))
    return is_below & is_known
