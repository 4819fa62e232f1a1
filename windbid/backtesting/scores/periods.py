"""A backtest's offers and money, period by period."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.runner import BASELINE
from windbid.backtesting.scores.costs import BacktestLedger
from windbid.market.periods import epoch_s
from windbid.signals.known_series import FULL_PCT


def period_columns(ledger: BacktestLedger) -> dict[str, NDArray[Any]]:
    """Return a row for each strategy and scored period. The money adds up to that of the scores."""
    parts = [_columns(ledger, name) for name in ledger.costs]
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def _columns(ledger: BacktestLedger, name: str) -> dict[str, NDArray[Any]]:
    history, own = ledger.backtest.history, ledger.costs[name]
    table, rows = history.table, history.scored_rows
    starts_s = epoch_s(table.first_start) + rows * table.period_minutes * 60
    return {
        "delivery_start": (starts_s * 10**6).astype("datetime64[us]"),
        "strategy": np.full(len(rows), name),
        "offer_mwh": ledger.backtest.runs[name].offer_pct[rows] / FULL_PCT * history.capacity_mwh,
        "forecast_mwh": history.own.forecast_pct[rows] / FULL_PCT * history.capacity_mwh,
        "production_mwh": ledger.production_mwh,
        "imbalance_mwh": own.imbalance_mwh,
        "forward_price": table.forward_price[rows],
        "revenue_eur": table.forward_price[rows] * ledger.production_mwh - own.deviation_cost_eur,
        "deviation_cost_eur": own.deviation_cost_eur,
        "penalty_cost_eur": own.penalty_cost_eur,
        "gain_eur": ledger.costs[BASELINE].deviation_cost_eur - own.deviation_cost_eur,
    }
