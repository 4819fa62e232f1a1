"""Many OLNV learners in step, for tuning: the equations of `Olnv`, with one column for each candidate."""

from collections.abc import Sequence

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.market.arrays import Floats
from windbid.progress import Progress, silent
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.builtin.olnv import OlnvSettings

BLOCK_ROWS = 1024


class OlnvGrid:
    """The candidates may differ only in η and μ."""

    def __init__(self, candidates: Sequence[OlnvSettings], features: Sequence[str]) -> None:
        self.shared = candidates[0]
        self.mu = np.array([each.mu for each in candidates])
        self.eta = np.array([[each.eta for each in candidates]] * len(features))
        self.q = np.array([[each.initial_weight(name) for each in candidates] for name in features])
        self.mean_g2 = np.zeros_like(self.q)

    def anchored(self, penalty: Floats, side: int) -> Floats:
        return np.outer(penalty, self.mu) + (1 - self.mu) * self.shared.anchor[side]

    def learn(self, x: Floats, production_pct: float, psi_plus: Floats, psi_minus: Floats) -> None:
        s = self.shared
        error_pct = production_pct - x.dot(self.q)
        if s.alpha is None:
            slope = psi_minus * (error_pct < 0.0) - psi_plus * (error_pct > 0.0)
        else:
            slope = -psi_plus + (psi_plus + psi_minus) * (1 - np.tanh(error_pct / s.alpha / 2)) / 2
        g = x[:, None].dot(slope[None])
        self.mean_g2 = s.rho * self.mean_g2 + (1 - s.rho) * g * g
        self.q -= self.eta / np.sqrt(self.mean_g2 + s.epsilon) * g
        offer_pct = x.dot(self.q)
        if offer_pct[offer_pct.argmin()] < 0.0 or offer_pct[offer_pct.argmax()] > FULL_PCT:
            outside_pct = np.minimum(np.maximum(offer_pct, 0.0), FULL_PCT) - offer_pct
            self.q += x[:, None].dot(outside_pct[None] / x.dot(x))


def grid_penalty_costs_eur(
    history: History, candidates: Sequence[OlnvSettings], end_row: int, progress: Progress = silent
) -> Floats:
    """Return each candidate's total penalty cost on the scored rows before `end_row`."""
    grid = OlnvGrid(candidates, history.features)
    rows = history.settled_rows[(history.settled_rows >= history.fit_row) & (history.settled_rows < end_row)]
    x, production_pct, surplus, shortfall = history.samples.take(rows)
    # Sample i is offered once the first known[i] have been learned, and costs nothing before the scored span.
    known = np.searchsorted(rows, history.timeline.outcome_end[rows])
    mwh_per_pct = (rows >= history.score_row) * history.capacity_mwh / FULL_PCT
    total_eur = np.zeros(len(candidates))

    for first in progress(range(0, len(rows), BLOCK_ROWS), "Grid"):
        block = slice(first, first + BLOCK_ROWS)
        psi_plus, psi_minus = grid.anchored(surplus[block], 0), grid.anchored(shortfall[block], 1)
        q_before = np.empty((len(psi_plus), *grid.q.shape))
        for step, sample in enumerate(zip(x[block], production_pct[block], psi_plus, psi_minus, strict=True)):
            q_before[step] = grid.q
            grid.learn(*sample)

        offered = slice(*np.searchsorted(known, [first, first + BLOCK_ROWS]))
        offer_pct = np.einsum("tf,tfc->tc", x[offered], q_before[known[offered] - first]).clip(0.0, FULL_PCT)
        imbalance_mwh = (production_pct[offered, None] - offer_pct) * mwh_per_pct[offered, None]
        total_eur += surplus[offered] @ imbalance_mwh.clip(min=0.0)
        total_eur -= shortfall[offered] @ imbalance_mwh.clip(max=0.0)
    return total_eur
