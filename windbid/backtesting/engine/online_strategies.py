"""Offers and outcomes played to the service's own strategies, in the order in which they arrived."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

import numpy as np

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.run import StrategyRun
from windbid.garbage import collected_rarely
from windbid.market.arrays import Floats
from windbid.progress import Progress, silent
from windbid.signals.news import news_of_each
from windbid.signals.recent_history import signal_columns
from windbid.strategies.base import StrategySettings
from windbid.strategies.builtin import Inputs, Outcome
from windbid.strategies.builtin.olnv import OlnvSettings
from windbid.strategies.builtin.period_inputs import batched
from windbid.strategies.builtin.shared_parts import share_parts

WEIGHT_SNAPSHOTS = 1000
ROWS_AT_ONCE = 256  # their windows of history fit in the processor's cache

Lesson = tuple[int, Inputs, Outcome]  # an earlier row, what it was offered from, and what came of it


@collected_rarely()
def run_online(
    history: History, settings: Mapping[str, StrategySettings], progress: Progress = silent
) -> dict[str, StrategyRun]:
    """Play the table once, to all the strategies together. OLNV learns from `fit_row` on, the others from 0.

    No offer is made before `fit_row`: the forecasts there were enhanced with what came later.
    """
    built = {
        name: each.build(history.features, history.table.period_minutes) for name, each in settings.items()
    }
    runs = {name: StrategyRun(np.full(len(history.table), np.nan), strategy=built[name]) for name in settings}
    rows = history.offered_rows.tolist()
    snapshot_rows = {*rows[:: len(rows) // WEIGHT_SNAPSHOTS + 1], rows[-1]}
    teams, all_turns = share_parts(built), _turns(history, period_inputs(history, settings.values()))

    for _ in progress(range(0, len(rows), ROWS_AT_ONCE), "Offers"):
        turns = list(islice(all_turns, ROWS_AT_ONCE))
        for team in teams:  # one at a time, which keeps its code in the processor's cache
            learner, players = built[team[0]], [(built[name], runs[name]) for name in team]
            first_lesson_row = history.fit_row if isinstance(settings[team[0]], OlnvSettings) else 0
            for lessons, row, inputs in turns:
                for past_row, past_inputs, outcome in lessons:
                    if past_row >= first_lesson_row:
                        learner.learn(past_inputs, outcome)
                if row < history.fit_row:
                    continue
                for strategy, run in players:
                    run.offer_pct[row] = strategy.offer_pct(inputs)
                    if row in snapshot_rows:
                        run.weights[row] = strategy.weights()
    return runs


def _turns(history: History, each_inputs: Iterable[Inputs]) -> Iterator[tuple[list[Lesson], int, Inputs]]:
    """Yield each offered row and its inputs, after the lessons that became known since the row before."""
    _, production_pct, surplus, shortfall = history.samples
    outcome_end = history.timeline.outcome_end
    waiting: deque[Lesson] = deque()
    for row, inputs in zip(history.offered_rows.tolist(), each_inputs, strict=True):
        lessons = []
        while waiting and waiting[0][0] < outcome_end.item(row):
            lessons.append(waiting.popleft())
        yield lessons, row, inputs
        if history.settled.item(row):
            outcome = Outcome(production_pct.item(row), surplus.item(row), shortfall.item(row))
            waiting.append((row, inputs, outcome))


def period_inputs(history: History, readers: Collection[StrategySettings]) -> Iterator[Inputs]:
    """Yield the inputs of each offered row, with the signals that any of `readers` needs."""
    needs_signals = any(each.needs_signals for each in readers)
    needs_news = any(each.needs_news for each in readers)
    for first in range(0, len(history.offered_rows), ROWS_AT_ONCE):
        rows = history.offered_rows[first : first + ROWS_AT_ONCE]
        forecasts_pct = history.own.forecast_pct[rows]
        signals: dict[str, Floats] = {}
        if needs_signals or needs_news:
            views = history.views(rows)
            signals = signal_columns(views, forecasts_pct) | (news_of_each(views) if needs_news else {})
        yield from batched(forecasts_pct, history.samples.x[rows], signals)
