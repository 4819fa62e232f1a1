"""What was not known at a gate cannot move its offer. The times here are worked out apart from `timeline`."""

from copy import deepcopy
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest

from tests.support.tables import START, simulated_table
from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.options import BacktestOptions
from windbid.backtesting.engine.runner import run_backtest
from windbid.backtesting.engine.strategy_choice import CHOICES, choose_strategies
from windbid.backtesting.scores.floor_saving import advice_by_row, withheld
from windbid.market.periods import DENMARK
from windbid.signals.features import ACTIVATION_FEATURES

TRADABLE = [name for name in CHOICES if name != "fx"]
FIT_UNTIL = START + timedelta(days=7)
AFTER_CLOCK_CHANGE = datetime(2024, 10, 27, 23, tzinfo=UTC)  # a Danish midnight, when lp is refitted


def day_before(start, clock):
    return datetime.combine(start.astimezone(DENMARK).date() - timedelta(days=1), clock, DENMARK)


def with_another_future(table, delivery, options):
    def minutes(count):
        return timedelta(minutes=count)

    starts = [table.start_of(row) for row in range(len(table))]
    if options.gate == "day_ahead":
        gate = day_before(delivery, time(12))
    else:
        gate = delivery - minutes(0 if options.lag == 1 else 60)
    length = table.period_minutes
    waits = (0, 0) if options.lag == 1 else (3, 45 if length == 60 else 22)
    unmeasured, unpriced = (
        np.array([start + minutes(length + wait) > gate for start in starts]) for wait in waits
    )
    unauctioned = np.array([day_before(start, time(13, 15)) > gate for start in starts])
    if options.gate == "day_ahead":
        unforecast = np.array([day_before(start, time(12)) > gate for start in starts])
    elif options.forecast_issued == "at_gate":
        unforecast = np.array([start > delivery for start in starts])
    else:
        unforecast = np.array([day_before(start, time(18, 15)) > gate for start in starts])

    other, random = deepcopy(table), np.random.default_rng(1)
    north = other.neighbours["north"]
    notice = minutes(4 - options.activation_delay * length)
    unannounced = np.array([start - notice > gate for start in starts])
    for column, unknown in [
        *((column, unannounced) for column in other.activations or ()),
        (other.production_mwh, unmeasured),
        (north.production_mwh, unmeasured),
        (other.forecast_mwh, unforecast),
        (north.forecast_mwh, unforecast),
        (other.surplus, unpriced),
        (other.shortfall, unpriced),
        (other.forward_price, unauctioned),
    ]:
        column[unknown] = random.uniform(0, 25, unknown.sum())
        column[np.flatnonzero(unknown)[5::7]] = np.nan
    return other


LATE_FEATURES = {"activation_delay": 1, "features": ACTIVATION_FEATURES}
CASES = {
    "rolling": (60, AFTER_CLOCK_CHANGE, {}),
    "rolling, quarters": (15, START + timedelta(days=7, hours=22), {}),
    "rolling, late activations as features": (15, START + timedelta(days=7, hours=22), LATE_FEATURES),
    "rolling, first offer after the fit": (60, FIT_UNTIL, {}),
    "rolling, renewed forecasts": (60, AFTER_CLOCK_CHANGE, {"forecast_issued": "at_gate"}),
    "lag 1": (60, AFTER_CLOCK_CHANGE, {"lag": 1}),
    "day ahead, last hour": (60, AFTER_CLOCK_CHANGE + timedelta(hours=23), {"gate": "day_ahead"}),
    "day ahead, quarters": (15, START + timedelta(days=8), {"gate": "day_ahead"}),
    "day ahead, first offer after the fit": (60, FIT_UNTIL, {"gate": "day_ahead"}),
}


@pytest.mark.parametrize(("minutes", "delivery", "asked"), CASES.values(), ids=CASES)
def test_changing_what_was_not_known_moves_only_later_offers(minutes, delivery, asked):
    table = simulated_table(days=16 if minutes == 60 else 10, minutes=minutes)
    options = BacktestOptions(100, fit_until=FIT_UNTIL, **asked)
    strategies = choose_strategies(TRADABLE)

    real = run_backtest(table, options, strategies)
    other = run_backtest(with_another_future(table, delivery, options), options, strategies)

    for name in TRADABLE:
        made, made_other = (
            [o for o in run.offers(name) if o.delivery_start <= delivery] for run in (real, other)
        )
        assert made[-1].delivery_start == delivery
        assert made == made_other, name
        assert real.offers(name) != other.offers(name), name


@pytest.mark.parametrize("delay", [0, 1])
def test_the_newest_published_activation_does_move_the_offer(delay):
    table, row = simulated_table(days=3, minutes=15), 250
    options = BacktestOptions(100, activation_delay=delay, features=("activation_mw",))
    other, strategies = deepcopy(table), choose_strategies(["olnv", "nowcast", "quantile"])
    other.activations.mw[row] += 300
    real, changed = (run_backtest(each, options, strategies).runs for each in (table, other))
    moved = {name: np.flatnonzero(real[name].offer_pct != changed[name].offer_pct) for name in strategies}
    assert moved["olnv"][0] == moved["nowcast"][0] == row + 4 + delay
    assert len(moved["quantile"]) == 0


def test_changing_what_was_not_known_moves_no_advice_and_withholds_no_other_offer():
    table, floor = simulated_table(days=3, minutes=15), 45.0
    options = BacktestOptions(100, price_floor_eur_per_mwh=floor, stop_on_imbalance=True)
    advice, unsold = advice_by_row(table, options, floor), withheld(History(table, options), floor)
    for row in range(20, 120, 9):
        # Advice is given as its quarter starts, which is the gate of the quarter an hour later.
        other = with_another_future(table, table.start_of(row + 4), options)
        other_advice = advice_by_row(other, options, floor)
        assert other_advice[: row + 1] == advice[: row + 1]
        assert other_advice[row + 1] != advice[row + 1]
        assert (withheld(History(other, options), floor) == unsold)[: row + 5].all()


def test_the_hindsight_benchmark_does_see_the_future():
    table, options = simulated_table(days=16), BacktestOptions(100, fit_until=FIT_UNTIL)
    tables = (table, with_another_future(table, AFTER_CLOCK_CHANGE, options))
    real, other = (run_backtest(each, options, choose_strategies(["fx"])).offers("fx")[0] for each in tables)
    assert real.offer_mwh != other.offer_mwh


@pytest.mark.parametrize(
    ("minutes", "asked", "reading", "penalty", "forward_price"),
    [
        (60, {}, -3, -3, 0),
        (60, {"lag": 1}, -1, -1, 0),
        (15, {}, -7, -7, 0),
        (60, {"gate": "day_ahead"}, -14, -14, -1),
        (15, {"gate": "day_ahead"}, -50, -51, -1),
    ],
)
def test_a_view_reaches_the_newest_published_value(minutes, asked, reading, penalty, forward_price):
    table = simulated_table(days=5, minutes=minutes)
    danish_midnight = table.rows_before(datetime(2024, 10, 18, 22, tzinfo=UTC))

    known = History(table, BacktestOptions(100, **asked)).known(danish_midnight)

    assert known.production_pct.latest(1)[0][0] == reading
    assert known.surplus_penalty.latest(1)[0][0] == penalty
    assert known.forward_price.at(forward_price) == table.forward_price[danish_midnight + forward_price]
    assert forward_price == 0 or known.forward_price.at(0) is None
