"""A backtest's figures, forecast errors and notes, as `--json`, the terminal and the report show them."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from windbid.backtesting.engine.history import History, WindSeries
from windbid.backtesting.engine.meter_delay import meter_delay_hours
from windbid.backtesting.engine.runner import is_deliberate_imbalance
from windbid.backtesting.engine.strategy_choice import Settings
from windbid.backtesting.engine.timeline import GATE_MINUTES, usual_lag
from windbid.backtesting.scores.costs import BacktestLedger, Regret, StrategyScore
from windbid.backtesting.scores.floor_saving import FloorSaving, floor_notes, floor_saving
from windbid.backtesting.scores.intraday_gain import IntradayGain, intraday_gain, market_notes
from windbid.market.activation import NOTICE_MINUTES
from windbid.market.markets import MarketName
from windbid.market.settlement import Rule
from windbid.signals.features import ACTIVATION_FEATURES
from windbid.signals.known_series import FULL_PCT, latest_rows
from windbid.strategies.base import StrategySettings
from windbid.strategies.evidence import MIN_DAYS
from windbid.strategies.plugins.resident_strategy import ResidentStrategy

LOW_PEAK_PCT = 20


@dataclass(frozen=True)
class ForecastErrors:
    """Root mean square errors over the same scored periods. Persistence repeats the newest known reading."""

    raw_mwh: float | None = None
    persistence_mwh: float | None = None
    enhanced_mwh: float | None = None


def forecast_errors(history: History) -> dict[str, ForecastErrors]:
    return {name: _errors(history, wind) for name, wind in history.wind.items()}


def _errors(history: History, wind: WindSeries) -> ForecastErrors:
    measured, rows = ~np.isnan(wind.production_pct), history.scored_rows
    timeline = history.timeline if wind is history.own else history.area_timeline
    newest = latest_rows(measured, timeline.production_end)
    rows = rows[measured[rows] & (newest[rows] >= 0)]
    if len(rows) == 0:
        return ForecastErrors()
    forecasts_pct = np.array([wind.raw_forecast_pct, wind.production_pct[newest], wind.forecast_pct])
    rmse_pct = np.sqrt(np.mean((forecasts_pct[:, rows] - wind.production_pct[rows]) ** 2, axis=1))
    raw, persistence, enhanced = (rmse_pct / FULL_PCT * history.capacity_mwh).tolist()
    return ForecastErrors(raw, persistence, enhanced if history.options.enhances else None)


@dataclass(frozen=True)
class ScoreBasis:
    """What a backtest's scores rest on. `left_out` counts the unscored periods, each under its first cause."""

    periods: int
    left_out: dict[str, int]
    period_minutes: int
    capacity_mw: float
    production_mwh: float
    fit_until: datetime | None
    score_from: datetime
    score_until: datetime
    gate: str
    lag: int | None
    forecast_issued: str
    settlement: Rule
    valued_at: str
    imbalance_fee_eur_per_mwh: float
    features: tuple[str, ...]
    activation_lag: int | None = None  # None when no activation could be read
    markets: tuple[MarketName, ...] | None = None
    stand_in_price: bool = False  # the day-ahead price stands in for the one at which the offers would trade
    meter_delay_hours: float = 0.0
    refit: bool = False


@dataclass(frozen=True)
class Summary:
    basis: ScoreBasis
    notes: list[str]
    settings: dict[str, Settings]
    scores: dict[str, StrategyScore]
    forecast_errors: dict[str, ForecastErrors]
    partition_days: int | None
    regrets: dict[str, list[Regret]]
    floor: FloorSaving | None = None
    warnings: list[str] = field(default_factory=list)  # doubts about the data, which go with the verdict
    intraday: IntradayGain | None = None

    def as_json(self) -> dict[str, Any]:
        strategies = {
            name: {
                **asdict(score),
                "deliberate_imbalance": is_deliberate_imbalance(self.settings[name]),
                "regret": self.regrets[name][-1] if self.regrets else None,
                "settings": self.settings[name].model_dump(),
            }
            for name, score in self.scores.items()
        }
        return {
            **asdict(self.basis),
            "partition_days": self.partition_days,
            "notes": [*self.warnings, *self.notes],
            "strategies": strategies,
            "floor": None if self.floor is None else asdict(self.floor),
            "intraday": None if self.intraday is None else asdict(self.intraday),
            "forecast_rmse": self.forecast_errors,
        }


def summarise(
    ledger: BacktestLedger, partition_days: int | None = None, regrets: dict[str, list[Regret]] | None = None
) -> Summary:
    history, scores = ledger.backtest.history, ledger.scores()
    table, options = history.table, history.options
    has_prices = not np.isnan(table.forward_price).all()
    basis = ScoreBasis(
        periods=len(history.scored_rows),
        left_out=_left_out(history),
        period_minutes=table.period_minutes,
        capacity_mw=options.capacity_mw,
        production_mwh=float(ledger.production_mwh.sum()),
        fit_until=options.fit_until,
        score_from=table.start_of(history.score_row),
        score_until=table.start_of(len(table)),
        gate=options.gate,
        lag=history.timeline.lag,
        forecast_issued=options.forecast_issued,
        settlement=table.rule,
        valued_at=("last_market_price" if options.markets else "forward_price")
        if has_prices
        else "penalties",
        imbalance_fee_eur_per_mwh=options.imbalance_fee_eur_per_mwh,
        features=history.features,
        activation_lag=None if table.activations is None else history.timeline.activation_lag,
        markets=options.markets or None,
        meter_delay_hours=meter_delay_hours(table, options),
        refit=options.refit,
        stand_in_price=options.gate == "rolling" and not options.markets and has_prices,
    )
    notes = (
        _timing_notes(history) + _data_notes(history) + _money_notes(basis) + _strategy_notes(ledger, scores)
    )
    notes = _failure_notes(ledger) + notes
    settings, floor = ledger.backtest.settings, floor_saving(ledger)
    notes += _activation_notes(ledger, floor) + ([] if floor is None else floor_notes(history, floor))
    errors, intraday = forecast_errors(history), intraday_gain(ledger)
    notes += market_notes(history, intraday)
    return Summary(
        basis, notes, settings, scores, errors, partition_days, regrets or {}, floor, intraday=intraday
    )


def _left_out(history: History) -> dict[str, int]:
    table = history.table
    production, forecast, prices = map(
        np.isnan, (table.production_mwh, table.forecast_mwh, table.surplus + table.shortfall)
    )
    causes = {
        "no_data": production & forecast & prices,
        "no_forecast": forecast,
        "no_production": production,
        "no_prices": prices,
        "no_neighbour_forecast": ~history.settled,
    }
    first_cause = np.select(list(causes.values()), range(len(causes)), len(causes))[history.score_row :]
    counts = np.bincount(first_cause, minlength=len(causes)).tolist()
    return {cause: count for cause, count in zip(causes, counts, strict=False) if count > 0}


def _failure_notes(ledger: BacktestLedger) -> list[str]:
    effects = {"offer_pct": ", and offered the forecast there", "learn": ", and skipped those lessons"}
    return [
        f"{name} failed in {run.strategy.counts[method]:,} periods{effects.get(method, '')}. "
        f"The first time, {failure.cause}."
        for name, run in ledger.backtest.runs.items()
        if isinstance(run.strategy, ResidentStrategy)
        for method, failure in run.strategy.first_failures.items()
    ]


def _timing_notes(history: History) -> list[str]:
    notes = []
    lag, usual = history.timeline.lag, usual_lag(history.table.period_minutes)
    if lag is not None and lag < usual:
        notes.append(
            f"Lag {lag} needs a faster market: Denmark's {GATE_MINUTES}-minute gate gives lag {usual}."
        )
    markets, table = history.options.markets, history.table
    is_early = history.timeline.needs_early_forecast or (markets and table.forecast_source == "own")
    if is_early and table.forecast_source != "weather" and table.issues is None:
        gate = (
            "12:00 Danish time on the day before delivery" if lag is None or markets else "each period's gate"
        )
        notes.append(
            f"The table's forecast must have been issued by {gate}. Energinet's comes too late for that."
        )
    return notes


def _activation_notes(ledger: BacktestLedger, floor: FloorSaving | None) -> list[str]:
    history, settings = ledger.backtest.history, ledger.backtest.settings
    readers = [
        name for name, each in settings.items() if isinstance(each, StrategySettings) and each.needs_news
    ]
    columns, lag = history.table.activations, history.timeline.activation_lag
    has_any = columns is not None and not np.isnan(np.array(columns)[:, history.scored_rows]).all()
    notes = []
    if readers and lag is not None and not has_any:
        notes.append(f"The table has no activations, so {', '.join(readers)} went on without them.")
    offers_on_them = readers or not set(history.features).isdisjoint(ACTIVATION_FEATURES)
    stops_on_them = floor is not None and floor.stop_on_imbalance
    if has_any and (stops_on_them or (offers_on_them and lag is not None)):
        notes.append(
            f"Activations are taken as published {NOTICE_MINUTES} minutes before their quarter, which rests on "
            "few observations, and Energinet records only their final values. See --activation-delay."
        )
    return notes


def _data_notes(history: History) -> list[str]:
    notes = []
    production_pct, raw_pct, forecast_pct = (column[history.scored_rows] for column in history.own)
    if not history.options.enhances and history.table.forecast_source == "own":
        notes.append("Forecasts are used as given. Part of a gain may be a better forecast: see --refit.")
    elif (
        history.is_enhanced
        and not history.options.refit
        and np.array_equal(forecast_pct, raw_pct.clip(0.0, FULL_PCT))
    ):
        notes.append("The forecast is not enhanced: --fit-until leaves too few complete periods to fit.")
    if (peak_pct := production_pct.max()) < LOW_PEAK_PCT:
        notes.append(f"Production peaks at {peak_pct:.1f}% of capacity: check --capacity-mw and --unit.")
    return notes


def _money_notes(basis: ScoreBasis) -> list[str]:
    notes = []
    if basis.valued_at == "penalties":
        notes.append("The table has penalties and no prices, so revenue is not known.")
    elif basis.stand_in_price:
        notes.append(
            "Offers are valued at the table's forward_price. It is taken for the day-ahead price, which stands in for "
            "the intraday price at which they would have traded. If it holds the prices that you traded at, add "
            "--column continuous_price=forward_price --market continuous, and --area for the day-ahead price."
        )
    if basis.settlement == "two_price":
        notes.append("Two-price settlement ended in Denmark on 2021-11-01: this is not today's money.")
    else:
        notes.append(
            "Gains are single-price money. Penalty cost and regret count only the imbalances that lost."
        )
    return notes


def _strategy_notes(ledger: BacktestLedger, scores: dict[str, StrategyScore]) -> list[str]:
    notes = []
    for name, score in scores.items():
        if not score.tradable:
            notes.append(
                f"{name} is not tradable: its weights were chosen in hindsight, on the scored periods."
            )
        if is_deliberate_imbalance(ledger.backtest.settings[name]):
            notes.append(
                f"{name} is deliberate imbalance: it offers away from the expected production to earn the "
                "imbalance price. Agree that with your balance responsible party first."
            )
    options, settings = ledger.backtest.history.options, ledger.backtest.settings
    ahead = [
        name for name, each in settings.items() if isinstance(each, StrategySettings) and each.needs_signals
    ]
    table = ledger.backtest.history.table
    is_own = table.forecast_source == "own" and table.issues is None
    if ahead and is_own and options.gate == "rolling" and options.forecast_issued == "day_before":
        notes.append(
            f"The next period's forecast is an input to {', '.join(ahead)}. If your forecasts are renewed "
            "for each gate, that shows the future: pass --forecast-issued at_gate."
        )
    if len(ledger.days) < MIN_DAYS:
        notes.append(f"An interval needs {MIN_DAYS} scored days, and there are {len(ledger.days)}.")
    return notes
