"""The asset that a backtest speaks for, as TOML to paste into the configuration."""

from typing import Any

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.runner import BASELINE, is_deliberate_imbalance
from windbid.backtesting.engine.timeline import GATE_MINUTES, gate_lead_minutes
from windbid.backtesting.report.verdict import Verdict
from windbid.backtesting.scores.summary import Summary
from windbid.backtesting.toml_text import toml_value
from windbid.signals.features import ACTIVATION_FEATURES, AREA_FEATURES, DEFAULT_FEATURES
from windbid.strategies.builtin import SETTINGS_BY_NAME
from windbid.strategies.plugins.registry import registered_names

MAX_GATE_MINUTES, MAX_SHADOWS = 24 * 60, 10  # an asset's own bounds, which are slow to import


def asset_toml(history: History, summary: Summary, verdict: Verdict) -> str:
    """Turn on only what was asked for, or gained beyond luck without deliberate imbalance."""
    lines = [*_terms(history), *_strategies(history, summary, verdict), *_floor(history, verdict)]
    return "\n".join(["[assets.my-farm]", *lines])


def _line(key: str, value: object, comment: str = "") -> str:
    return f"{key} = {toml_value(value)}{f'  # {comment}' * bool(comment)}"


def _terms(history: History) -> list[str]:
    table, options = history.table, history.options
    is_frequent = options.gate == "rolling" and table.period_minutes < 60
    schedule = "as tested, it needs [schedule] every_minutes = 15 and at_minute = 12" * is_frequent
    lines = [
        _line("capacity_mw", options.capacity_mw),
        _line("area", options.area or "DK1", "or DK2" * (options.area is None)),
        _line("period_minutes", table.period_minutes, schedule),
        _line("autonomous", value=True),
    ]
    lead_minutes = min(gate_lead_minutes(table.period_minutes, options.lag), MAX_GATE_MINUTES)
    unusual = {
        "technology": (options.technology, "onshore"),
        "gate": (options.gate, "rolling"),
        "gate_minutes": (lead_minutes, GATE_MINUTES),
        "settlement": (table.rule, "single_price"),
        "imbalance_fee_eur_per_mwh": (options.imbalance_fee_eur_per_mwh, 0),
        "latitude": (options.latitude, None),
        "longitude": (options.longitude, None),
    }
    return lines + [_line(key, value) for key, (value, usual) in unusual.items() if value != usual]


def _strategies(history: History, summary: Summary, verdict: Verdict) -> list[str]:
    known = {*DEFAULT_FEATURES, *ACTIVATION_FEATURES, *AREA_FEATURES}
    features = [name for name in history.features if name in known]
    live = {
        name: _table(name, settings.model_dump(exclude_defaults=True, exclude_none=True), features)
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
    lines = [_line("strategy", live.pop(best), why)]
    if live:
        lines.append(_line("shadows", list(live.values())[:MAX_SHADOWS], "scored, but never sent"))
    return [*lines, _line("features", features)]


def _table(name: str, settings: dict[str, Any], features: list[str]) -> dict[str, Any]:
    if isinstance(weights := settings.get("initial_weights"), dict):
        settings["initial_weights"] = {
            feature: weights[feature] for feature in features if feature in weights
        }
    return {"name": name, **settings}


def _floor(history: History, verdict: Verdict) -> list[str]:
    options, key = history.options, "price_floor_eur_per_mwh"
    if options.price_floor_eur_per_mwh is not None:
        stops = _line("stop_on_imbalance", value=True, comment="deliberate imbalance")
        return [_line(key, options.price_floor_eur_per_mwh), *[stops] * options.stop_on_imbalance]
    if (floor := verdict.floors.get(False)) is None or floor.evidence != "gain":
        return []
    return [_line(key, 0, "its saving is beyond luck")]
