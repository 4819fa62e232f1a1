"""What the later markets add to the day-ahead auction alone, for a farm that offers its forecast."""

from dataclasses import dataclass

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.markets import ListedMarkets, Trading
from windbid.backtesting.engine.stop_advice import advice_by_row
from windbid.backtesting.scores.costs import BacktestLedger, Day, ratio, settled_eur
from windbid.market.arrays import Floats
from windbid.market.markets import MarketGates, MarketName
from windbid.strategies.evidence import ratio_interval


@dataclass(frozen=True)
class MarketGain:
    """What one market adds to those before it. `periods` counts those that it has a price for."""

    market: MarketName
    gain_eur: float
    gain_eur_per_mwh: float | None
    periods: int
    sold_mwh: float
    bought_mwh: float


@dataclass(frozen=True)
class MonthGain:
    month: str
    gain_eur: float
    gain_eur_per_mwh: float | None


@dataclass(frozen=True)
class IntradayGain:
    """The later markets' gain. Both sides have the floor. Ratios are per MWh that could have been produced.

    `late_forecast_periods` had no forecast by the day-ahead auction, which then sells nothing.
    """

    gain_eur: float
    gain_eur_per_mwh: float | None
    gain_interval_eur_per_mwh: tuple[float, float] | None
    revenue_before_eur: float
    revenue_after_eur: float
    imbalance_before_mwh: float
    imbalance_after_mwh: float
    worst_day: Day
    markets: list[MarketGain]
    months: list[MonthGain]
    late_forecast_periods: int


def intraday_gain(ledger: BacktestLedger) -> IntradayGain | None:
    """Return None without later markets, or if no forecast was out by the day-ahead auction."""
    history = ledger.backtest.history
    listed, rows, floor = history.markets, history.scored_rows, history.options.price_floor_eur_per_mwh
    trading = history.trading(floor)
    if listed is None or trading is None or listed.names == ("day_ahead",):
        return None
    forecast_mwh = history.auction_forecast_mwh("day_ahead")
    is_late = np.isnan(forecast_mwh[rows])
    if history.table.forecast_source == "area" or is_late.all():
        return None
    auction = ListedMarkets(history.table, history.calendar, MarketGates(("day_ahead",)))
    alone = auction.trade(rows, [forecast_mwh], floor)
    steps = Trading._make(map(np.vstack, zip(alone, trading, strict=True)))
    produced_mwh = _produced_mwh(history, steps)
    revenue_eur, imbalance_mwh = (
        settled_eur(history, steps, produced_mwh),
        np.abs(produced_mwh - steps.position_mwh),
    )

    added_eur, possible_mwh = np.diff(revenue_eur, axis=0), ledger.by_day(ledger.production_mwh)
    daily_eur = ledger.by_day(added_eur.sum(axis=0))
    worst = int(daily_eur.argmin())
    month_of_day = np.array([f"{day:%Y-%m}" for day in ledger.days])
    return IntradayGain(
        gain_eur=float(daily_eur.sum()),
        gain_eur_per_mwh=ratio(daily_eur, possible_mwh),
        gain_interval_eur_per_mwh=ratio_interval(daily_eur, possible_mwh),
        revenue_before_eur=float(revenue_eur[0].sum()),
        revenue_after_eur=float(revenue_eur[-1].sum()),
        imbalance_before_mwh=float(imbalance_mwh[0].sum()),
        imbalance_after_mwh=float(imbalance_mwh[-1].sum()),
        worst_day=Day(ledger.days[worst], daily_eur.item(worst)),
        markets=_by_market(ledger, listed, trading, added_eur),
        months=[
            MonthGain(month, float(daily_eur[within].sum()), ratio(daily_eur[within], possible_mwh[within]))
            for month in np.unique(month_of_day).tolist()
            for within in [month_of_day == month]
        ],
        late_forecast_periods=int(is_late.sum()),
    )


def _produced_mwh(history: History, trading: Trading) -> Floats:
    """Return each period's production had its trading ended at each step. A stopped farm still consumes."""
    options, rows = history.options, history.scored_rows
    floor, possible_mwh = options.price_floor_eur_per_mwh, history.table.production_mwh[rows]
    is_stopped = trading.last_price < (-np.inf if floor is None else floor)
    if floor is not None and options.stop_on_imbalance:  # where an activation came in time, it decides alone
        advice = advice_by_row(history.table, options, floor)
        is_decided, stops = np.array([(each.warning is None, each.action == "stop") for each in advice])[
            rows
        ].T
        is_stopped = np.where(is_decided, stops, is_stopped)
    return np.where(is_stopped, np.minimum(possible_mwh, 0.0), possible_mwh)


def _by_market(
    ledger: BacktestLedger, listed: ListedMarkets, trading: Trading, added_eur: Floats
) -> list[MarketGain]:
    gains = []
    for at, market in enumerate(listed.names):
        own_eur, volume_mwh = added_eur[trading.market == at], trading.volume_mwh[trading.market == at]
        if (
            market != "day_ahead" or own_eur.round(6).any()
        ):  # continuous trading can be made to close before it
            periods = int(np.count_nonzero(~np.isnan(listed.prices[at, ledger.backtest.history.scored_rows])))
            sold_mwh, bought_mwh = (float(np.maximum(each, 0.0).sum()) for each in (volume_mwh, -volume_mwh))
            per_mwh = ratio(own_eur, ledger.production_mwh)
            gains.append(MarketGain(market, float(own_eur.sum()), per_mwh, periods, sold_mwh, bought_mwh))
    return gains


def market_notes(history: History, gain: IntradayGain | None) -> list[str]:
    markets = history.options.markets or ()
    if not {*markets} - {"day_ahead"}:
        return []
    notes = [
        "Each order fills whole at its market's price: the farm is taken to move no price.",
        "A strategy decides only in a period's last market, and its gain is valued at that market's price.",
    ]
    if gain is None:
        notes.append(
            "No forecast was out by the day-ahead auction, so nothing is compared with that auction. For that, "
            "give an earlier forecast, or --latitude and --longitude."
        )
    elif history.table.issues is None and not history.options.enhances:
        notes.append(
            "Every gate sees the same forecast, so none corrects it. Give its issues, with issued_at."
        )
    return notes
