"""How an asset's strategies compare with offering the forecast, and how sure that is."""

from collections import defaultdict
from datetime import date, datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.learning.evidence import CONFIDENCE_PCT, MIN_DAYS, ratio_interval
from app.market.periods import DAY, danish_day, danish_time
from app.storage import assets, ledger, totals
from app.storage.totals import TRADED, Sums
from app.trading.asset_config import label_of, stored_config
from app.trading.money import sums_of

Verdict = Literal["too_thin", "better", "worse", "unclear"]


class Score(BaseModel):
    """Against offering the forecast, over the settled periods in which this strategy ran."""

    role: Literal["traded", "own", "shadow", "former"]
    periods: int
    days: int
    production_mwh: float
    imbalance_mwh: float
    gain_eur: float
    gain_eur_per_mwh: float | None
    gain_interval_eur_per_mwh: tuple[float, float] | None = Field(
        description=f"{CONFIDENCE_PCT}%, by block bootstrap."
    )
    improvement_pct: float | None = Field(
        description="The cut in cost on clipped penalties: the paper's measure."
    )
    improvement_interval_pct: tuple[float, float] | None
    verdict: Verdict
    evidence: str


class Scoreboard(BaseModel):
    asset: str
    paper: bool
    valued_at: str
    strategies: dict[str, Score] = Field(
        description="`traded` is what was really offered, missed gates and all."
    )


def scoreboard(
    connection: Connection, asset_id: str, first: datetime | None, end: datetime | None
) -> Scoreboard:
    config = stored_config(assets.get(connection, asset_id).config)
    roles = dict.fromkeys(config.strategies, "shadow") | {label_of(config.strategy): "own", TRADED: "traded"}
    by_day = _daily_sums(connection, asset_id, first, end)
    labels = dict.fromkeys([TRADED, *config.strategies, *by_day])
    return Scoreboard(
        asset=asset_id,
        paper=config.on_paper,
        valued_at=(
            "the day-ahead price, where the caller gave no traded price"
            if config.follows_market
            else "the caller's prices"
        ),
        strategies={label: _score(roles.get(label, "former"), by_day.get(label, {})) for label in labels},
    )


def _daily_sums(
    connection: Connection, asset_id: str, first: datetime | None, end: datetime | None
) -> dict[str, dict[date, Sums]]:
    """Take whole Danish days from the totals, and the broken days at the span's ends from the ledger."""
    first_day = date.min if first is None else danish_day(first) + DAY
    end_day = date.max if end is None else danish_day(end)
    by_day: dict[str, dict[date, Sums]] = defaultdict(dict)
    for key, sums, _ in totals.read(connection, asset_id, "day", first_day, end_day):
        by_day[key.strategy][key.day] = sums
    edges = [] if first is None else [(first, min(filter(None, [danish_time(first_day), end])))]
    if end is not None and end_day >= first_day:
        edges.append((danish_time(end_day), end))
    for edge in edges:
        for period in ledger.page(connection, asset_id, *edge):
            day = danish_day(period.delivery_start)
            for label, sums in sums_of(period).items():
                by_day[label][day] = by_day[label].get(day, Sums()).plus(sums)
    return by_day


def _score(role: str, by_day: dict[date, Sums]) -> Score:
    days = np.array([by_day[day] for day in sorted(by_day)], dtype=float).reshape(-1, len(Sums._fields))
    daily, total = dict(zip(Sums._fields, days.T, strict=True)), Sums._make(days.sum(axis=0).tolist())
    gain = ratio_interval(daily["forecast_cost_eur"] - daily["deviation_cost_eur"], daily["production_mwh"])
    baseline_eur = daily["forecast_penalty_cost_eur"]
    verdict, evidence = _verdict(len(by_day), gain)
    return Score.model_validate(
        {
            "role": role,
            "periods": total.periods,
            "days": len(by_day),
            "production_mwh": total.production_mwh,
            "imbalance_mwh": total.imbalance_mwh,
            "gain_eur": total.gain_eur,
            "gain_eur_per_mwh": total.gain_eur_per_mwh,
            "gain_interval_eur_per_mwh": gain,
            "improvement_pct": total.improvement_pct,
            "improvement_interval_pct": ratio_interval(
                100 * (baseline_eur - daily["penalty_cost_eur"]), baseline_eur
            ),
            "verdict": verdict,
            "evidence": evidence,
        }
    )


def _verdict(days: int, gain: tuple[float, float] | None) -> tuple[Verdict, str]:
    if gain is None:
        lack = f"{days} of the {MIN_DAYS} days needed" if days < MIN_DAYS else "too little production"
        return "too_thin", f"The evidence is too thin: {lack}."
    if gain[0] > 0:
        return "better", "Gains on the forecast: the whole interval is above zero."
    if gain[1] < 0:
        return "worse", "Loses to the forecast: the whole interval is below zero."
    return "unclear", "Cannot be told from the forecast: the interval holds zero."
