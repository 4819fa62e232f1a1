"""Offers and outcomes played to the service's own strategies, in the order in which they arrived."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from app.learning.news import news
from app.learning.signals import signals
from app.learning.strategies import Inputs, Outcome
from app.learning.strategies.base import StrategySettings
from app.learning.strategies.olnv import OlnvSettings
from app.research.playing.history import History
from app.research.playing.run import Run
from app.research.progress import Progress, silent

WEIGHT_SNAPSHOTS = 1000


def run_online(
    history: History, settings: Mapping[str, StrategySettings], progress: Progress = silent
) -> dict[str, Run]:
    """Play the table once, to all the strategies together. OLNV learns from `fit_row` on, the others from 0.

    No offer is made before `fit_row`: the forecasts there were enhanced with what came later.
    """
    built = {
        name: each.build(history.features, history.table.period_minutes) for name, each in settings.items()
    }
    runs = {name: Run(np.full(len(history.table), np.nan), strategy=built[name]) for name in settings}
    players = [
        (built[name], history.fit_row if isinstance(each, OlnvSettings) else 0, runs[name])
        for name, each in settings.items()
    ]
    needs_signals = any(each.needs_signals for each in settings.values())
    needs_news = any(each.needs_news for each in settings.values())
    x, production_pct, surplus, shortfall = history.samples
    forecast_pct, outcome_end = history.own.forecast_pct, history.timeline.outcome_end
    rows = history.offered_rows.tolist()
    snapshot_rows = {*rows[:: len(rows) // WEIGHT_SNAPSHOTS + 1], rows[-1]}
    waiting: deque[tuple[int, Inputs]] = deque()

    for row in progress(rows, "Offers"):
        while waiting and waiting[0][0] < outcome_end.item(row):
            past, inputs = waiting.popleft()
            outcome = Outcome(production_pct.item(past), surplus.item(past), shortfall.item(past))
            for strategy, first_row, _ in players:
                if past >= first_row:
                    strategy.learn(inputs, outcome)

        forecast = forecast_pct.item(row)
        found = {}
        if needs_signals:
            known = history.known(row)
            found = signals(known, forecast) | news(known) if needs_news else signals(known, forecast)
        inputs = Inputs(forecast, x[row], found)
        if row >= history.fit_row:
            for strategy, _, run in players:
                run.offer_pct[row] = strategy.offer_pct(inputs)
                if row in snapshot_rows:
                    run.weights[row] = strategy.weights()
        if history.settled.item(row):
            waiting.append((row, inputs))
    return runs
