"""Offers and outcomes played to the service's own strategies, in the order in which they arrived."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from app.learning.news import news_of_each
from app.learning.signals import signals_of_each
from app.learning.strategies import Inputs, Outcome
from app.learning.strategies.base import StrategySettings
from app.learning.strategies.olnv import OlnvSettings
from app.learning.strategies.period_inputs import PeriodInputs
from app.learning.strategies.sharing import share_parts
from app.research.playing.history import History
from app.research.playing.run import Run
from app.research.progress import Progress, silent

WEIGHT_SNAPSHOTS = 1000
ROWS_AT_ONCE = 256  # their windows of history fit in the processor's cache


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
    learners = [
        (built[name].learn, history.fit_row if isinstance(settings[name], OlnvSettings) else 0)
        for name in share_parts(built)
    ]
    players = [(built[name], runs[name]) for name in settings]
    _, production_pct, surplus, shortfall = history.samples
    outcome_end = history.timeline.outcome_end
    rows = history.offered_rows.tolist()
    snapshot_rows = {*rows[:: len(rows) // WEIGHT_SNAPSHOTS + 1], rows[-1]}
    waiting: deque[tuple[int, Inputs]] = deque()

    for row, inputs in zip(progress(rows, "Offers"), period_inputs(history, settings.values()), strict=True):
        while waiting and waiting[0][0] < outcome_end.item(row):
            past, past_inputs = waiting.popleft()
            outcome = Outcome(production_pct.item(past), surplus.item(past), shortfall.item(past))
            for learn, first_row in learners:
                if past >= first_row:
                    learn(past_inputs, outcome)

        if row >= history.fit_row:
            for strategy, run in players:
                run.offer_pct[row] = strategy.offer_pct(inputs)
                if row in snapshot_rows:
                    run.weights[row] = strategy.weights()
        if history.settled.item(row):
            waiting.append((row, inputs))
    return runs


def period_inputs(history: History, readers: Collection[StrategySettings]) -> Iterator[Inputs]:
    """Yield the inputs of each offered row, with the signals that any of `readers` needs."""
    needs_signals = any(each.needs_signals for each in readers)
    needs_news = any(each.needs_news for each in readers)
    for first in range(0, len(history.offered_rows), ROWS_AT_ONCE):
        rows = history.offered_rows[first : first + ROWS_AT_ONCE]
        forecasts_pct = history.own.forecast_pct[rows]
        found: list[dict[str, float]] = [{} for _ in rows]
        if needs_signals or needs_news:
            views = history.views(rows)
            found = signals_of_each(views, forecasts_pct, news_of_each(views) if needs_news else None)
        for row, forecast_pct, signals in zip(rows.tolist(), forecasts_pct.tolist(), found, strict=True):
            inputs = PeriodInputs(forecast_pct, history.samples.x[row], signals)
            inputs.worked = {}
            yield inputs
