"""How an asset's strategies compare with offering the forecast, and how sure that is."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from functools import partial
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.assets import asset_rows
from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.ledger import period_rows, totals
from app.ledger.money import STAND_IN_NOTE, TRADED, Sums, sums_of
from windbid.market.periods import DAY, danish_day, danish_time
from windbid.strategies.evidence import CONFIDENCE_PCT, MIN_DAYS, ratio_interval

Verdict = Literal["too_thin", "better", "worse", "unclear"]
MIN_MONTHS = 24  # from here on a span is read, and resampled, by the month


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
    deliberate_imbalance: bool = Field(default=False, description="It offers away from what it expects.")
    stand_in_periods: int = Field(
        0, description="Those in which the day-ahead price values an intraday trade."
    )
    stand_in_price: bool = Field(
        default=False, description="There are such, so the verdict is never `better` or `worse`."
    )


class Scoreboard(BaseModel):
    asset: str
    paper: bool = Field(description="Periods from when it traded the other kind of money are left out.")
    valued_at: str
    strategies: dict[str, Score] = Field(
        description="`traded` is what was really sold, missed gates and all."
    )
    stand_in_price: bool = Field(default=False, description="Some gain here rests on a stand-in price.")
    stand_in_note: str | None = Field(None, description="What that means, and how to get real prices.")


def scoreboard(
    connection: Connection, asset_id: str, first: datetime | None, end: datetime | None
) -> Scoreboard:
    """Score each of an asset's strategies over the periods that start in [first, end)."""
    config = stored_config(asset_rows.get(connection, asset_id).config)
    roles = dict.fromkeys(config.strategies, "shadow") | {label_of(config.strategy): "own", TRADED: "traded"}
    records = _records(connection, asset_id, first, end, paper=config.on_paper)
    labels = dict.fromkeys([TRADED, *config.strategies, *records])
    leaning = {label for label, settings in config.strategies.items() if settings.is_deliberate_imbalance}
    scores = {
        label: _score(roles.get(label, "former"), records.get(label, _Record()), leans=label in leaning)
        for label in labels
    }
    stands_in = any(score.stand_in_price for score in scores.values())
    return Scoreboard(
        asset=asset_id,
        paper=config.on_paper,
        valued_at=_valued_at(config),
        strategies=scores,
        stand_in_price=stands_in,
        stand_in_note=STAND_IN_NOTE if stands_in else None,
    )


def _valued_at(config: AssetConfig) -> str:
    if config.markets:
        return "the price of each period's last market, or else the day-ahead price"
    if config.follows_market:
        return "the day-ahead price, where the caller gave no traded price"
    return "the caller's prices"


class _Record:
    """One strategy's sums in each day or month of the span: the units that the bootstrap draws."""

    def __init__(self) -> None:
        self.by_unit: dict[date, Sums] = {}
        self.days = 0

    def add(self, unit: date, sums: Sums) -> None:
        self.by_unit[unit] = self.by_unit[unit].plus(sums) if unit in self.by_unit else sums


def _records(
    connection: Connection, asset_id: str, first: datetime | None, end: datetime | None, *, paper: bool
) -> dict[str, _Record]:
    """Gather each strategy's sums: whole months or days from the totals, and part days from the ledger."""
    first_day = date.min if first is None else danish_day(first) + DAY
    end_day = date.max if end is None else danish_day(end)
    read = partial(totals.read, connection, asset_id, paper=paper)
    months = read("month", first_day, end_day.replace(day=1))
    by_month = len({total.key.day for total in months}) >= MIN_MONTHS
    if by_month:
        head = read("day", first_day, months[0].key.day)
        whole = [*head, *months, *read("day", end_day.replace(day=1), end_day)]
    else:
        whole = read("day", first_day, end_day)
    broken = [
        (label, danish_day(period.delivery_start), sums)
        for edge in _broken_days(first, end)
        for period in period_rows.page(connection, asset_id, *edge)
        if period.on_paper == paper
        for label, sums in sums_of(period).items()
    ]
    records: dict[str, _Record] = defaultdict(_Record)
    for label, day, sums in [*((key.strategy, key.day, sums) for key, sums, _ in whole), *broken]:
        records[label].add(day.replace(day=1) if by_month else day, sums)
    days = Counter(totals.count_days(connection, asset_id, first_day, end_day, paper=paper))
    days.update(label for label, _ in {(label, day) for label, day, _ in broken})
    for label, record in records.items():
        record.days = days[label]
    return records


def _broken_days(first: datetime | None, end: datetime | None) -> Iterator[tuple[datetime, datetime]]:
    """Yield the parts of [first, end) that lie before its first Danish midnight and after its last."""
    first_midnight = None if first is None else danish_time(danish_day(first) + DAY)
    if first is not None and first_midnight is not None:
        yield first, min(first_midnight, end or first_midnight)
    if end is not None and (first_midnight is None or first_midnight <= end):
        yield danish_time(danish_day(end)), end


def _score(role: str, record: _Record, *, leans: bool) -> Score:
    by_unit = [sums for _, sums in sorted(record.by_unit.items())]
    units = np.array(by_unit, dtype=float).reshape(-1, len(Sums._fields))
    columns, total = dict(zip(Sums._fields, units.T, strict=True)), Sums._make(units.sum(axis=0).tolist())
    gains_eur = columns["forecast_cost_eur"] - columns["deviation_cost_eur"]
    gain = ratio_interval(gains_eur, columns["production_mwh"])
    baseline_eur = columns["forecast_penalty_cost_eur"]
    improvement = ratio_interval(100 * (baseline_eur - columns["penalty_cost_eur"]), baseline_eur)
    verdict, evidence = _verdict(record.days, gain, total)
    derived = {
        "role": role,
        "days": record.days,
        "gain_eur": total.gain_eur,
        "gain_eur_per_mwh": total.gain_eur_per_mwh,
        "gain_interval_eur_per_mwh": gain,
        "improvement_pct": total.improvement_pct,
        "improvement_interval_pct": improvement,
        "verdict": verdict,
        "evidence": evidence,
        "deliberate_imbalance": leans,
        "stand_in_price": total.stand_in_periods > 0,
    }
    return Score.model_validate(total._asdict() | derived)


def _verdict(days: int, gain: tuple[float, float] | None, total: Sums) -> tuple[Verdict, str]:
    if gain is None:
        lack = "too little production, or too few months in so long a span"
        if days < MIN_DAYS:
            lack = f"{days} of the {MIN_DAYS} days needed"
        return "too_thin", f"The evidence is too thin: {lack}."
    if total.stand_in_periods:
        share = f"{total.stand_in_periods:,.0f} of {total.periods:,.0f} periods"
        return "unclear", f"Cannot be judged: it rests on a stand-in price in {share}."
    if gain[0] > 0:
        return "better", "Gains on the forecast: the whole interval is above zero."
    if gain[1] < 0:
        return "worse", "Loses to the forecast: the whole interval is below zero."
    return "unclear", "Cannot be told from the forecast: the interval holds zero."
