"""A backtest table from stored history: an area's wind scaled to a farm, as an asset on paper sees it."""

import csv
import math
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windbid.errors import InvalidInputError, NotFoundError
from windbid.files.names import FORECAST, PRODUCTION
from windbid.files.source import MAX_ROWS
from windbid.history.market import Market
from windbid.history.store import HistoryStore
from windbid.market.arrays import Floats
from windbid.market.periods import MINUTE, danish_day, floor_to, from_epoch_s, iso
from windbid.market.plausible_bounds import MAX_SHARE_OF_CAPACITY, MIN_SHARE_OF_CAPACITY
from windbid.market.series import Window
from windbid.market.settlement import TWO_PRICES_ENDED, Rule
from windbid.market.values import ACTIVATION, Area, Technology
from windbid.signals.features import AREA_FEATURES
from windbid.signals.known_series import FULL_PCT
from windbid.sources.energinet.datasets import ACTIVATIONS, ACTIVATIONS_FROM

IMBALANCE_PRICE_FROM = datetime(2022, 11, 1, 23, tzinfo=UTC)
DECIMALS = 6


@dataclass(frozen=True)
class TableOptions:
    """What an area's table covers. Without a `settlement`, it takes the rule that held in its span."""

    first: datetime
    end: datetime
    area: Area = "DK1"
    technology: Technology = "onshore"
    capacity_mw: float = 100.0
    period_minutes: int = 60
    settlement: Rule | None = None
    neighbours: bool = True

    def __post_init__(self) -> None:
        for flag, moment in (("--from", self.first), ("--to", self.end)):
            if moment != floor_to(moment, self.period_minutes):
                raise InvalidInputError(
                    f"{flag} {iso(moment)} is not the start of a period of {self.period_minutes} minutes"
                )
        periods = (self.end - self.first) // (self.period_minutes * MINUTE)
        if not 2 <= periods <= MAX_ROWS:
            raise InvalidInputError(f"--from and --to must span from 2 to {MAX_ROWS:,} periods")
        if self.settlement is None and danish_day(self.first) < TWO_PRICES_ENDED <= _last_day(self.end):
            raise InvalidInputError(
                f"The span crosses {TWO_PRICES_ENDED}, when two-price settlement ended, and a table has one "
                "rule. Fetch each side by itself, or give --settlement two_price to score it all on two prices."
            )

    @property
    def rule(self) -> Rule:
        return self.settlement or (
            "two_price" if danish_day(self.first) < TWO_PRICES_ENDED else "single_price"
        )

    @property
    def has_activations(self) -> bool:
        """Tell whether the table can hold activations. A longer row would mix ones known at different times."""
        return self.period_minutes == ACTIVATIONS.minutes and self.end > ACTIVATIONS_FROM


class AreaTable(NamedTuple):
    window: Window
    columns: dict[str, Floats]
    notes: list[str]

    def gaps(self) -> dict[str, int]:
        """Count each column's empty cells. A quarter with no request has no price to lack."""
        gaps = {name: np.isnan(values) for name, values in self.columns.items()}
        if "activation_price" in gaps:
            gaps["activation_price"] &= self.columns["activation_mw"] != 0
        return {name: int(is_gap.sum()) for name, is_gap in gaps.items()}

    def complete_rows(self) -> int:
        needed = (values for name, values in self.columns.items() if name not in ACTIVATION)
        return int(np.isfinite(sum(needed)).sum())

    def write(self, path: Path) -> None:
        """Write a row for every period, with an empty cell for each gap."""
        rows = np.column_stack(list(self.columns.values())).round(DECIMALS) + 0.0  # which turns -0 into 0
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *self.columns])
            for start_s, row in zip(self.window.starts_s.tolist(), rows, strict=True):
                cells = ("" if math.isnan(value) else value for value in row.tolist())
                writer.writerow([iso(from_epoch_s(start_s)), *cells])


def build_table(service: HistoryStore, options: TableOptions) -> AreaTable:
    """Build an area's table from the newest version of every value. A period known only in part is a gap."""
    now = service.clock()
    window = Window.between(options.first, options.end, options.period_minutes, now)
    notes = _notes(options)
    with service.database.snapshot() as connection:
        market = service.market(connection, now)
        columns = _wind(market, options, window, options.area, options.technology)
        columns |= price_columns(market, options.area, options.rule, window)
        if empty := [name for name, values in columns.items() if np.isnan(values).all()]:
            lacks = f"Energinet gave nothing for {options.area}'s {', '.join(empty)} in this span"
            raise NotFoundError(" ".join([f"{lacks}, so no table was written.", *notes]))
        notes += market.zero_wind_warnings(options.area, window)
        if options.has_activations:
            activations = market.activations(options.area, window)
            if np.isnan(activations.mw).all():
                notes.append(
                    f"Activations are left out: Energinet gave none for {options.area} in this span."
                )
            else:
                columns |= {"activation_mw": activations.mw, "activation_price": activations.price}
        for name, wind in AREA_FEATURES.items():
            if not options.neighbours or wind == (options.area, options.technology):
                continue
            pair = _wind(market, options, window, *wind)
            if any(np.isnan(values).all() for values in pair.values()):
                notes.append(f"The neighbour {name} is left out: it lacks all forecasts or all production.")
            else:
                columns |= {f"{name}_{column}": values for column, values in pair.items()}
    return AreaTable(window, columns, notes + _blank_implausible(columns, options))


def _last_day(end: datetime) -> date:
    """Return a span's last day in UTC, so that `--to 2021-11-01` counts as before two-price settlement ended."""
    return (end - MINUTE).date()


def _wind(
    market: Market, options: TableOptions, window: Window, area: Area, technology: Technology
) -> dict[str, Floats]:
    mwh_per_pct = options.capacity_mw * options.period_minutes / 60 / FULL_PCT
    return {
        PRODUCTION: market.production_pct(area, technology, window) * mwh_per_pct,
        FORECAST: market.raw_forecast_pct(area, technology, window) * mwh_per_pct,
    }


def price_columns(market: Market, area: Area, rule: Rule, window: Window) -> dict[str, Floats]:
    forward, surplus, shortfall = market.penalties(area, rule, window)
    if rule == "two_price":
        return {"forward_price": forward, "up_price": forward + shortfall, "down_price": forward - surplus}
    return {"forward_price": forward, "imbalance_price": forward + shortfall - surplus}


def _blank_implausible(columns: dict[str, Floats], options: TableOptions) -> list[str]:
    """Make gaps of the values for which a backtest would refuse the whole table, and say so."""
    notes = []
    for name in (name for name in columns if name.endswith("_mwh")):
        share = columns[name] / (options.capacity_mw * options.period_minutes / 60)
        is_wrong = (share < MIN_SHARE_OF_CAPACITY) | (share > MAX_SHARE_OF_CAPACITY)
        if is_wrong.any():
            columns[name][is_wrong] = np.nan
            notes.append(
                f"{is_wrong.sum():,} gaps in {name} were values far outside the area's capacity. If they "
                "are real, correct [wind_capacity_mw] in the configuration."
            )
    return notes


def _notes(options: TableOptions) -> list[str]:
    notes = []
    if options.rule == "two_price" and _last_day(options.end) >= TWO_PRICES_ENDED:
        notes.append(f"Two-price settlement ended on {TWO_PRICES_ENDED}: later scores are not real money.")
    if options.rule == "single_price" and options.first < IMBALANCE_PRICE_FROM:
        notes.append(
            f"Energinet's single imbalance price begins at {iso(IMBALANCE_PRICE_FROM)}. For earlier periods "
            "it has only the up and down prices, which --settlement two_price takes."
        )
    if options.period_minutes < 60:
        notes.append("Forecasts, and prices from before they became quarterly, hold through their hour.")
    return notes
