"""The activations that an offer can read, on the asset's own grid of periods."""

from datetime import datetime

import numpy as np

from app.assets.asset_config import AssetConfig
from app.ledger.period import CallerInputs
from windbid.market.activation import USUAL_GATE_MINUTES, activation_lag
from windbid.market.periods import MINUTE, iso
from windbid.market.table import ActivationColumns
from windbid.signals.known_series import KnownSeries
from windbid.signals.news import NEWS_HOURS


def with_given(
    published: ActivationColumns,
    given: ActivationColumns,
    request: CallerInputs,
    position: int,
    config: AssetConfig,
) -> ActivationColumns:
    """Lay the caller's activations over Energinet's. Each is the newest that is out by its offer's gate.

    `given` holds them by the period that they were sent for, and `request` is for the one at `position`.
    """
    lead_minutes = USUAL_GATE_MINUTES if config.gate_minutes is None else config.gate_minutes
    lag = activation_lag(config.period_minutes, lead_minutes)
    sent = np.array(given)[:, : position + 1]
    sent[:, position] = request.get("activation_mw", np.nan), request.get("activation_price", np.nan)
    offered = np.flatnonzero(np.isfinite(sent).any(axis=0))
    offered = offered[offered >= lag]
    columns = np.array(published)
    columns[:, offered - lag] = sent[:, offered]
    return ActivationColumns(*columns)


def lateness(known: KnownSeries, as_of: datetime) -> str | None:
    """Warn if an activation is missing that is usually out by now, and would be fresh enough to read."""
    minutes, start = known.period_minutes, known.delivery_start
    due_lag = activation_lag(minutes, (start - as_of) / MINUTE)
    if due_lag * minutes > NEWS_HOURS * 60:
        return None
    for offset, _ in known.activation_mw.latest(1):
        newest = iso(start + offset * minutes * MINUTE)
        return None if -offset <= due_lag else f"Activations are late: the newest known is for {newest}."
    return "No activation is known; the offer goes on without."
