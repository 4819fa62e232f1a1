"""A backtest's verdict in plain words, and the asset's configuration that follows from it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.meter_delay import FREQUENT, meter_delay_hours, schedule_of
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import BASELINE, is_deliberate_imbalance
from windbid.backtesting.engine.timeline import GATE_MINUTES, gate_lead_minutes
from windbid.backtesting.report.farm_words import held_back_words, meter_words
from windbid.backtesting.report.text import number
from windbid.backtesting.scores.costs import BacktestLedger, StrategyScore
from windbid.backtesting.scores.floor_saving import FloorSaving, already_held_back, floor_saving
from windbid.backtesting.scores.intraday_gain import IntradayGain
from windbid.backtesting.scores.summary import Summary
from windbid.backtesting.toml_text import toml_value
from windbid.market.activation import QUARTER_MINUTES
from windbid.signals.features import ACTIVATION_FEATURES, AREA_FEATURES, DEFAULT_FEATURES
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.evidence import MIN_DAYS
from windbid.strategies.plugins.registry import registered_names

Evidence = Literal["gain", "loss", "luck", "too_few_days", "no_change", "stand_in"]
JUDGEMENTS: dict[Evidence, str] = {
    "gain": "That is more than luck",
    "loss": "That is more than bad luck",
    "luck": "That cannot be told from luck",
    "too_few_days": f"Telling that from luck takes {MIN_DAYS} days with production",
    "no_change": "",
    "stand_in": "That is no evidence of real money",
}
THIN_MARKETS = "The farm is taken to move no price, but these markets are thin: a large order would get less."
STAND_IN = (
    "The day-ahead price stands in for the intraday price at which these offers would trade. Where strategies were "
    "checked at real intraday prices, their mean gain fell from 0.73 to 0.10 EUR/MWh, and none of 12 runs held up. "
    "For real prices, add Nord Pool's intraday downloads or a column continuous_price, or use --gate day_ahead."
)
FORECASTS = {"own": "the forecast", "area": "the area's forecast", "weather": "a forecast from the weather"}
MAX_GATE_MINUTES, MAX_SHADOWS = 24 * 60, 10  # an asset's own bounds, which are slow to import


class ChoiceEffect(NamedTuple):
    """What one choice would have added to offering the forecast, with its 95% interval."""

    subject: str
    eur: float
    interval_eur: tuple[float, float] | None
    caveat: str = ""
    stand_in_price: bool = False

    @property
    def evidence(self) -> Evidence:
        if abs(self.eur) < 0.005:
            return "no_change"
        if self.stand_in_price:
            return "stand_in"
        if self.interval_eur is None:
            return "too_few_days"
        low, high = self.interval_eur
        return "gain" if low > 0 else "loss" if high < 0 else "luck"

    @property
    def outcome(self) -> str:
        if self.evidence == "no_change":
            return "changed nothing"
        label = " at a stand-in price" * self.stand_in_price
        return f"{'added' if self.eur > 0 else 'lost'} {euros(abs(self.eur))}{label}"

    @property
    def judgement(self) -> str:
        if self.evidence == "no_change":
            return ""
        bounds = (
            "" if self.interval_eur is None else " to ".join(number(each, 0) for each in self.interval_eur)
        )
        within = f" (95% interval: {bounds} EUR)" * (bool(bounds) and not self.stand_in_price)
        return f"{JUDGEMENTS[self.evidence]}{within}. {self.caveat}".strip()

    def __str__(self) -> str:
        return f"{self.subject} would have {self.outcome}. {self.judgement}".strip()


class Verdict(NamedTuple):
    """A backtest's conclusions. `strategies` go by name, and `floors` by whether they stop on imbalance."""

    earned: str
    imbalance: str
    strategies: dict[str, ChoiceEffect]
    floors: dict[bool, ChoiceEffect]
    caveats: list[str]
    warnings: list[str]
    intraday: ChoiceEffect | None = None
    stand_in_price: bool = False

    @property
    def effects(self) -> list[ChoiceEffect]:
        return [
            *([] if self.intraday is None else [self.intraday]),
            *self.strategies.values(),
            *self.floors.values(),
        ]

    def __str__(self) -> str:
        paragraphs = (
            [self.earned, self.imbalance],
            [f"- {effect}" for effect in self.effects],
            [*self.caveats, *(f"Warning: {warning}" for warning in self.warnings)],
        )
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def euros(amount: float) -> str:
    return f"{number(amount, 0 if abs(amount) >= 10 else 2)} EUR"


def verdict_of(ledger: BacktestLedger, summary: Summary) -> Verdict:
    history, produced_mwh = ledger.backtest.history, summary.basis.production_mwh

    def in_eur(per_mwh: tuple[float, float] | None) -> tuple[float, float] | None:
        return None if per_mwh is None else (per_mwh[0] * produced_mwh, per_mwh[1] * produced_mwh)

    strategies = {
        name: ChoiceEffect(
            f"The strategy {name}",
            score.gain_eur,
            in_eur(score.gain_interval_eur_per_mwh),
            f"{_imbalance_cut(score)} {_strategy_caveat(summary, name)}".strip(),
            summary.basis.stand_in_price,
        )
        for name, score in summary.scores.items()
        if name != BASELINE
    }
    held = already_held_back(history)
    floors = {
        saving.stop_on_imbalance: ChoiceEffect(
            f"A price floor of {saving.price_floor_eur_per_mwh:g} EUR/MWh"
            + " with stops on activations" * saving.stop_on_imbalance,
            saving.saving_eur,
            in_eur(saving.saving_interval_eur_per_mwh),
            _floor_caveat(saving, summary),
            summary.basis.stand_in_price,
        )
        for saving in _floor_savings(ledger, summary, is_held_back=held is not None)
    }
    intraday = None
    if (gain := summary.intraday) is not None:
        intraday = ChoiceEffect(
            "Against the day-ahead auction alone, the later markets",
            gain.gain_eur,
            in_eur(gain.gain_interval_eur_per_mwh),
            _intraday_caveat(gain, summary),
        )
    return Verdict(
        _earned(ledger, summary),
        _imbalance(ledger, summary),
        strategies,
        floors,
        [
            *([] if held is None else [held_back_words(held)]),
            *_caveats(history, summary, len(strategies) + len(floors)),
            meter_words(history),
        ],
        summary.warnings,
        intraday,
        summary.basis.stand_in_price,
    )


def _floor_savings(ledger: BacktestLedger, summary: Summary, *, is_held_back: bool) -> list[FloorSaving]:
    """Return the floors to judge. For a farm that holds back, only what they add to that counts."""
    if summary.floor and not is_held_back:
        return [summary.floor]
    history = ledger.backtest.history
    floors = [history.options] if summary.floor else _usual_floors(history)
    savings = (floor_saving(ledger, each, credits_negative_prices=not is_held_back) for each in floors)
    return [each for each in savings if each is not None and (each.saving_eur or not is_held_back)]


def _usual_floors(history: History) -> list[BacktestOptions]:
    """Score a floor of zero unasked, and its stops on activations where those are at hand in time."""
    table, options = history.table, replace(history.options, price_floor_eur_per_mwh=0.0)
    if np.isnan(table.forward_price[history.scored_rows]).any():
        return []
    is_in_time = table.period_minutes <= QUARTER_MINUTES and options.activation_delay == 0
    return [options, *[replace(options, stop_on_imbalance=True)] * (is_in_time and _can_stop(history))]


def _can_stop(history: History) -> bool:
    table = history.table
    has_any = table.activations is not None and not np.isnan(table.activations.mw[history.scored_rows]).all()
    return has_any and table.rule == "single_price"


def _earned(ledger: BacktestLedger, summary: Summary) -> str:
    revenue_eur, produced_mwh = summary.scores[BASELINE].revenue_eur, summary.basis.production_mwh
    what = f"{number(produced_mwh, 0 if produced_mwh >= 10 else 2)} MWh from {ledger.days[0]} to {ledger.days[-1]}"
    if revenue_eur is None:
        return f"The farm produced {what}. Without a forward_price for it all, what it earned is not known."
    forecast = FORECASTS[ledger.backtest.history.table.forecast_source]
    if summary.basis.markets:
        forecast += f" in {_listed(summary.basis.markets)}" + ", with no floor," * (summary.floor is not None)
    what += ", at a stand-in price" * summary.basis.stand_in_price
    return f"Offering {forecast} would have earned {euros(revenue_eur)}, for {what}."


def _imbalance(ledger: BacktestLedger, summary: Summary) -> str:
    score, cost_eur = summary.scores[BASELINE], float(ledger.costs[BASELINE].deviation_cost_eur.sum())
    per_mwh = score.deviation_cost_eur_per_mwh
    amount = euros(abs(cost_eur)) + ("" if per_mwh is None else f" ({number(abs(per_mwh))} EUR/MWh)")
    effect = f"cost {amount}" if cost_eur >= 0 else f"cost nothing on balance: it earned {amount}"
    if score.revenue_eur is None:
        return f"Imbalance {effect} against a perfect forecast."
    each = (
        ""
        if per_mwh is None
        else f"That is {number(score.revenue_eur / summary.basis.production_mwh)} EUR/MWh. "
    )
    return f"{each}Imbalance {effect} against a perfect forecast, which is already counted."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _intraday_caveat(gain: IntradayGain, summary: Summary) -> str:
    before, after = (number(mwh, 0) for mwh in (gain.imbalance_before_mwh, gain.imbalance_after_mwh))
    worst = gain.worst_day
    return "Both sides have the floor. " * (summary.floor is not None) + (
        f"Imbalance goes from {before} to {after} MWh. The worst day, {worst.day}, "
        f"{'lost' if worst.gain_eur < 0 else 'added'} {euros(abs(worst.gain_eur))}. {THIN_MARKETS}"
    )


def _imbalance_cut(score: StrategyScore) -> str:
    if (cut_pct := score.imbalance_cut_pct) is None:
        return ""
    sign, bounds = (1 if cut_pct >= 0 else -1), score.imbalance_cut_interval_pct
    within = (
        ""
        if bounds is None
        else f" ({' to '.join(number(each, 1) for each in sorted(sign * b for b in bounds))})"
    )
    return f"It {'cuts' if sign > 0 else 'raises'} imbalance by {number(abs(cut_pct), 1)}%{within}."


def _strategy_caveat(summary: Summary, name: str) -> str:
    if not summary.scores[name].tradable:
        return "It uses hindsight, and cannot be traded."
    return "It is deliberate imbalance." if is_deliberate_imbalance(summary.settings[name]) else ""


def _floor_caveat(saving: FloorSaving, summary: Summary) -> str:
    if not saving.stop_on_imbalance or saving.announced_saving_eur_per_mwh is None:
        # The stops need no intraday price, but the sales that the floor avoids would have been made at one.
        why = "The sales that it avoids would have been intraday. " * summary.basis.stand_in_price
        return f"{why}Subsidies and wear are not counted."
    announced_eur = saving.announced_saving_eur_per_mwh * summary.basis.production_mwh
    return f"It is deliberate imbalance. At the prices announced beforehand, the stops save {euros(announced_eur)}."


def _caveats(history: History, summary: Summary, effects: int) -> list[str]:
    basis = summary.basis
    caveats = ["These gains overlap, so they do not add up."] * (effects + (summary.intraday is not None) > 1)
    caveats += [STAND_IN] * basis.stand_in_price + _market_caveats(history, summary.intraday)
    metered_mwh = float(np.nansum(history.table.production_mwh[history.score_row :]))
    if left_out := sum(basis.left_out.values()):
        caveats.append(
            f"{left_out:,} of {left_out + basis.periods:,} periods lack a reading, a forecast or a price. They are "
            f"left out, with {number(metered_mwh - basis.production_mwh, 0)} MWh that was metered."
        )
    if basis.settlement == "two_price":
        caveats.append("This is two-price settlement, which Denmark no longer has.")
    if _can_stop(history) and basis.period_minutes > QUARTER_MINUTES:
        caveats.append("To see what stops on activations would have added, run it with --offer-minutes 15.")
    return caveats


def _market_caveats(history: History, gain: IntradayGain | None) -> list[str]:
    listed, rows = history.markets, history.scored_rows
    if listed is None or listed.names == ("day_ahead",):
        return []
    caveats = [THIN_MARKETS] * (gain is None)
    if untested := [name for at, name in enumerate(listed.names) if np.isnan(listed.prices[at, rows]).all()]:
        caveats.append(
            f"No scored period has a price in {_listed(untested)}, so trading there was not tested."
        )
    if unsold := np.isnan(listed.prices[:, rows]).all(axis=0).sum():
        caveats.append(
            f"In {unsold:,} periods no market has a price, so nothing is sold and all production is imbalance. "
            "Add their prices, or start later with --score-from."
        )
    if unpriced := np.isnan(listed.last_price[rows]).sum():
        caveats.append(
            f"In {unpriced:,} of {len(rows):,} periods the last market has no price, so the earlier position "
            "stands, and no strategy gains."
        )
    if gain is not None and gain.late_forecast_periods:
        caveats.append(
            f"{gain.late_forecast_periods:,} periods had no forecast by the day-ahead auction, which sells nothing "
            "for them."
        )
    if history.table.issues is None and history.table.forecast_source == "own":
        caveats.append(
            "Your forecast has no issued_at, and is taken to have been out by the day-ahead auction."
        )
    return caveats


def asset_toml(history: History, summary: Summary, verdict: Verdict) -> str:
    """Return an asset's TOML, with only what was asked for or gained beyond luck without deliberate imbalance."""
    lines = [
        *_asset_lines(history),
        *_strategy_lines(history, summary, verdict),
        *_floor_lines(history, verdict),
    ]
    return "\n".join(["[assets.my-farm]", *lines])


def _toml_line(key: str, value: object, comment: str = "") -> str:
    return f"{key} = {toml_value(value)}{f'  # {comment}' * bool(comment)}"


def _asset_lines(history: History) -> list[str]:
    table, options = history.table, history.options
    area = options.area or table.area
    cycles = f"every_minutes = {FREQUENT.every_minutes} and at_minute = {FREQUENT.at_minute}"
    schedule = f"as tested, it needs [schedule] {cycles}" * (schedule_of(table, options) is FREQUENT)
    lines = [
        _toml_line("capacity_mw", options.capacity_mw),
        _toml_line("area", area or "DK1", "or DK2" * (area is None)),
        _toml_line("period_minutes", table.period_minutes, schedule),
        _toml_line("autonomous", value=True),
        _toml_line("meter_delay_hours", meter_delay_hours(table, options), "as tested"),
    ]
    lead_minutes = min(gate_lead_minutes(table.period_minutes, options.lag), MAX_GATE_MINUTES)
    unusual = {
        "technology": (options.technology, "onshore"),
        "markets": (options.markets or None, None),
        "gate": ("rolling" if options.markets else options.gate, "rolling"),
        "gate_minutes": (lead_minutes, GATE_MINUTES),
        "settlement": (table.rule, "single_price"),
        "imbalance_fee_eur_per_mwh": (options.imbalance_fee_eur_per_mwh, 0),
        "latitude": (options.latitude, None),
        "longitude": (options.longitude, None),
    }
    return lines + [_toml_line(key, value) for key, (value, usual) in unusual.items() if value != usual]


def _strategy_lines(history: History, summary: Summary, verdict: Verdict) -> list[str]:
    known = {*DEFAULT_FEATURES, *ACTIVATION_FEATURES, *AREA_FEATURES}
    features = [name for name in history.features if name in known]
    live = {
        name: _strategy_table(name, settings.model_dump(exclude_defaults=True, exclude_none=True), features)
        for name, settings in summary.settings.items()
        if name in SETTINGS_BY_NAME or name in registered_names()
    }
    proven = {
        name: effect.eur
        for name, effect in verdict.strategies.items()
        if name in live and effect.evidence == "gain" and not is_deliberate_imbalance(summary.settings[name])
    }
    best = max(proven, key=proven.__getitem__, default=BASELINE)
    why = "the largest gain beyond luck" if proven else "no ordinary strategy here did better beyond luck"
    if not proven and _mean_cuts_imbalance(summary, verdict):
        best, why = "mean", "it cuts imbalance, which needs no price"
    elif summary.basis.stand_in_price:
        why = "a gain at a stand-in price chooses no strategy"
    lines = [_toml_line("strategy", live.pop(best), why)]
    if live:
        lines.append(_toml_line("shadows", list(live.values())[:MAX_SHADOWS], "scored, but never sent"))
    return [*lines, _toml_line("features", features)]


def _mean_cuts_imbalance(summary: Summary, verdict: Verdict) -> bool:
    """Tell whether `mean` was run, surely cut imbalance, and did not surely lose money at real prices."""
    if "mean" not in verdict.strategies or verdict.strategies["mean"].evidence == "loss":
        return False
    bounds = summary.scores["mean"].imbalance_cut_interval_pct
    return bounds is not None and bounds[0] > 0


def _strategy_table(name: str, settings: dict[str, Any], features: list[str]) -> dict[str, Any]:
    if isinstance(weights := settings.get("initial_weights"), dict):
        settings["initial_weights"] = {
            feature: weights[feature] for feature in features if feature in weights
        }
    return {"name": name, **settings}


def _floor_lines(history: History, verdict: Verdict) -> list[str]:
    options, key = history.options, "price_floor_eur_per_mwh"
    if options.price_floor_eur_per_mwh is not None:
        stops = _toml_line("stop_on_imbalance", value=True, comment="deliberate imbalance")
        return [_toml_line(key, options.price_floor_eur_per_mwh), *[stops] * options.stop_on_imbalance]
    if already_held_back(history) is not None:
        return [_toml_line(key, 0, "the farm already holds back below it")]
    if (floor := verdict.floors.get(False)) is None or floor._replace(
        stand_in_price=False
    ).evidence != "gain":
        return []
    why = (
        "it saved at a stand-in price: check it with --gate day_ahead"
        if floor.stand_in_price
        else "its saving is beyond luck"
    )
    return [_toml_line(key, 0, why)]
