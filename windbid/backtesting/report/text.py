"""A summary as lines and tables of plain text, the same in the terminal and in the report."""

from datetime import UTC, datetime
from typing import NamedTuple

from windbid.backtesting.engine.runner import BASELINE, is_deliberate_imbalance
from windbid.backtesting.scores.floor_saving import FloorMonth, FloorSaving, stop_price_words
from windbid.backtesting.scores.summary import ScoreBasis, Summary
from windbid.backtesting.tuning import Validation


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: float | None, decimals: int = 2) -> str:
    return "n/a" if value is None else f"{value:z,.{decimals}f}"


def interval(bounds: tuple[float, float] | None, decimals: int = 2) -> str:
    return "n/a" if bounds is None else " to ".join(number(bound, decimals) for bound in bounds)


def span(first: datetime, end: datetime) -> str:
    return f"{first.astimezone(UTC):%Y-%m-%d %H:%M} to {end.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def basis_lines(basis: ScoreBasis) -> dict[str, str]:
    causes = ", ".join(f"{count:,} with {cause.replace('_', ' ')}" for cause, count in basis.left_out.items())
    gate = f"lag {basis.lag}" if basis.gate == "rolling" else "day-ahead, 12:00 Danish time the day before"
    price = f"the table's {basis.valued_at}" + ", a stand-in" * basis.stand_in_price
    if basis.markets:
        gate = ", ".join(basis.markets) + f" at lag {basis.lag}" * (basis.lag is not None)
        price = "each market's own price"
    if basis.activation_lag is not None:
        gate += f", activations at lag {basis.activation_lag}"
    return {
        "Scored": f"{basis.periods:,} periods of {basis.period_minutes} minutes, "
        + span(basis.score_from, basis.score_until),
        "Left out": causes or "none",
        "Farm": f"{basis.capacity_mw:g} MW, {basis.production_mwh:,.0f} MWh produced",
        "Gate": gate,
        "Settlement": f"{basis.settlement.replace('_', ' ')}, valued at {price}, "
        f"imbalance fee {basis.imbalance_fee_eur_per_mwh:g} EUR/MWh",
    }


def label(summary: Summary, name: str) -> str:
    if not summary.scores[name].tradable:
        return f"{name} (not tradable)"
    return f"{name} (deliberate imbalance)" if is_deliberate_imbalance(summary.settings[name]) else name


def money_table(summary: Summary) -> TextTable:
    rows = [
        [label(summary, name), "baseline", "", "", "", ""]
        if name == BASELINE
        else [
            label(summary, name),
            number(score.gain_eur_per_mwh, 3),
            interval(score.gain_interval_eur_per_mwh, 3),
            number(score.gain_eur, 0),
            number(score.worst_day.gain_eur, 0),
            score.worst_day.day.isoformat(),
        ]
        for name, score in summary.scores.items()
    ]
    header = ["Strategy", "EUR/MWh", "95% interval", "EUR in all", "Worst day, EUR", "On"]
    return TextTable(f"Gain against offering the forecast{price_label(summary)}", header, rows)


def price_label(summary: Summary) -> str:
    if summary.basis.markets:
        return ", at the last market's price"
    return ", at a stand-in price" * summary.basis.stand_in_price


def intraday_table(summary: Summary) -> TextTable:
    header, gain = (
        ["Market", "EUR/MWh", "EUR in all", "Periods priced", "Sold, MWh", "Bought, MWh"],
        summary.intraday,
    )
    if gain is None:
        return TextTable("", header, [])
    rows = [
        [
            each.market,
            number(each.gain_eur_per_mwh, 3),
            *(number(value, 0) for value in (each.gain_eur, each.periods, each.sold_mwh, each.bought_mwh)),
        ]
        for each in gain.markets
    ]
    rows.append(["All", number(gain.gain_eur_per_mwh, 3), number(gain.gain_eur, 0), "", "", ""])
    return TextTable("What each later market adds to those before it", header, rows)


def intraday_month_table(summary: Summary) -> TextTable:
    months = [] if summary.intraday is None else summary.intraday.months
    rows = [[each.month, number(each.gain_eur_per_mwh), number(each.gain_eur, 0)] for each in months]
    return TextTable(
        "The later markets' gain by month, in Danish time", ["Month", "EUR/MWh", "EUR in all"], rows
    )


def floor_table(summary: Summary) -> TextTable:
    header, floor = ["Valued at", "EUR/MWh", "95% interval"], summary.floor
    if floor is None:
        return TextTable("", header, [])
    rows = [
        [
            "the final prices",
            number(floor.saving_eur_per_mwh, 3),
            interval(floor.saving_interval_eur_per_mwh, 3),
        ],
        [
            "the announced price, stops alone",
            number(floor.announced_saving_eur_per_mwh, 3),
            interval(floor.announced_saving_interval_eur_per_mwh, 3),
        ],
    ]
    if floor.stale_saving_eur_per_mwh is not None:
        rows.append(
            ["the final prices, had stops followed late news", number(floor.stale_saving_eur_per_mwh, 3), ""]
        )
    stops = "the imbalance price" if floor.stop_on_imbalance else stop_price_words(summary.basis.markets)
    title = f"Saving of a floor of {floor.price_floor_eur_per_mwh:g} EUR/MWh, stopping on {stops}"
    title += ", with sales at a stand-in price" * summary.basis.stand_in_price
    return TextTable(title, header, rows)


def floor_month_table(summary: Summary) -> TextTable:
    floor = summary.floor
    spans: list[tuple[str, FloorMonth | FloorSaving]] = (
        [] if floor is None else [*((each.month, each) for each in floor.months), ("All", floor)]
    )
    rows = [
        [
            name,
            number(each.saving_eur_per_mwh),
            number(each.saving_eur, 0),
            number(each.stopped_pct, 1),
            number(each.starts, 0),
        ]
        for name, each in spans
    ]
    header = ["Month", "EUR/MWh", "EUR in all", "Periods stopped, %", "Starts"]
    return TextTable("The floor's saving by month, in Danish time", header, rows)


def imbalance_table(summary: Summary) -> TextTable:
    rows = [
        [
            label(summary, name),
            number(score.imbalance_mwh, 0),
            number(score.imbalance_pct_of_production, 1),
            number(score.deviation_cost_eur_per_mwh, 3),
        ]
        for name, score in summary.scores.items()
    ]
    return TextTable("Imbalance", ["Strategy", "MWh", "% of production", "Cost, EUR/MWh produced"], rows)


def penalty_table(summary: Summary) -> TextTable:
    rows = [
        [
            label(summary, name),
            number(score.penalty_cost_eur),
            "baseline" if name == BASELINE else number(score.improvement_pct, 1),
            "" if name == BASELINE else interval(score.improvement_interval_pct, 1),
        ]
        for name, score in summary.scores.items()
    ]
    header = ["Strategy", "EUR a period", "Improvement, %", "95% interval"]
    return TextTable("Penalty cost, the paper's measure", header, rows)


def regret_table(summary: Summary) -> TextTable:
    rows = [
        [label(summary, name), number(last.static_eur), number(last.dynamic_eur), number(last.worst_case_eur)]
        for name, (*_, last) in summary.regrets.items()
    ]
    header = ["Strategy", "Static", f"Dynamic, {summary.partition_days} days", "Worst case"]
    return TextTable("Regret, EUR a period", header, rows)


def forecast_table(summary: Summary) -> TextTable:
    rows = [
        [
            "this farm" if name == BASELINE else name,
            *map(number, (errors.raw_mwh, errors.persistence_mwh, errors.enhanced_mwh)),
        ]
        for name, errors in summary.forecast_errors.items()
    ]
    return TextTable("Forecast error, RMSE in MWh", ["Series", "Raw", "Persistence", "Enhanced"], rows)


def grid_table(validation: Validation) -> TextTable:
    cells = {(point.eta, point.mu): number(point.improvement_pct, 1) for point in validation.grid}
    etas, mus = (dict.fromkeys(values) for values in zip(*cells, strict=True))
    rows = [[f"{mu:g}", *(cells[eta, mu] for eta in etas)] for mu in mus]
    title = f"Validation, {span(validation.score_from, validation.score_until)}: improvement, %"
    return TextTable(title, ["μ", *(f"η = {eta:g}" for eta in etas)], rows)


def summary_tables(summary: Summary) -> list[TextTable]:
    makers = (
        money_table,
        intraday_table,
        intraday_month_table,
        floor_table,
        floor_month_table,
        imbalance_table,
        penalty_table,
        forecast_table,
        regret_table,
    )
    return [table for make in makers if (table := make(summary)).rows]
