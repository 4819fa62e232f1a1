import gc
import json
import math
import tracemalloc
from collections import Counter
from datetime import timedelta

import pytest
from sqlalchemy import text

from app.audit import verify as verifying
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.ledger import offers, settlement, streams
from tests.audit.eventful import live, open_eventful
from tests.support.rig import HOUR, NOON, PENALTIES, ok
from windbid.errors import NotFoundError

# ruff: noqa: E501 - the table below reads best with a case to a line


def at(asset, start):
    return f"asset = '{asset}' AND delivery_start LIKE '2025-{start}%'"


def added(column, path, amount=0.001):
    return f"{column} = json_set({column}, '$.{path}', json_extract({column}, '$.{path}') + {amount})"


PLAIN, PAPER, OPEN = at("default", "11-30 20"), at("paper", "11-30 19"), at("default", "12-01 03")
TWICE_CORRECTED, OVERRIDDEN = at("default", "11-30 22"), at("paper", "11-30 16")
REPLACED = at("default", "11-30 23") + " AND cause = 'replaced'"
DAY = "asset = 'paper' AND grain = 'day' AND day = '2025-11-30'"
WARMED_SHADOW = "asset = 'farm' AND warmed = '[\"quick\"]'"

# Each: the change, and what the report must say.
TAMPERING = [
    # Money
    (f"UPDATE periods SET revenue_eur = revenue_eur + 0.01 WHERE {PLAIN}", "default: period 2025-11-30T20.*revenue_eur"),
    (f"UPDATE periods SET deviation_cost_eur = deviation_cost_eur + 0.01 WHERE {PAPER}", "T19.*deviation_cost_eur"),
    (f"UPDATE periods SET forecast_cost_eur = NULL WHERE {PAPER}", "T19.*forecast_cost_eur is absent"),
    (f"UPDATE periods SET production_mwh = 47.6 WHERE {PLAIN}", "T20.*production_mwh is 47.6, but must be 47.5"),
    (f"UPDATE periods SET intervals = json_set(intervals, '$[2][1]', 500) WHERE {PAPER}", "T19.*revenue_eur"),
    (f"UPDATE periods SET {added('given_prices', 'up_price')} WHERE {PLAIN}", "T20.*prices"),
    (f"UPDATE periods SET revenue_eur = 5 WHERE {OPEN}", "T03.*revenue_eur is 5.0, but must be absent"),
    (f"UPDATE periods SET settled_at = NULL WHERE {PLAIN}", "T20.*not marked as settled"),
    (f"UPDATE superseded SET {added('period', 'revenue_eur')} WHERE {TWICE_CORRECTED}", "correction 1: revenue_eur"),
    # Offers
    (f"UPDATE periods SET offer_mwh = offer_mwh + 0.001 WHERE {OPEN}", "T03.*offer_mwh"),
    (f"UPDATE periods SET offer_mwh = offer_mwh + 0.001, {added('basis', 'limited_mwh')} WHERE {OPEN}", "T03.*basis.limited_mwh"),
    (f"UPDATE periods SET {added('basis', 'situation.features.icing', 1)} WHERE {OPEN}", "T03.*request.features.icing"),
    (f"UPDATE periods SET {added('basis', 'situation.features.dk2_onshore', 1)} WHERE {PAPER}", "T19.*basis"),
    (f"UPDATE periods SET {added('basis', 'candidates_mwh.quick')} WHERE {at('farm', '12-01 08:30')}", "T08:30.*candidates_mwh.quick"),
    (f"UPDATE periods SET {added('basis', 'situation.enhancement.base')} WHERE {at('farm', '12-01 08:30')}", "T08:30.*forecast_pct"),
    (f"UPDATE periods SET {added('request', 'forecast_mwh')} WHERE {OPEN}", "T03.*request.forecast_mwh"),
    (f"UPDATE periods SET forecast_mwh = 1 WHERE {OPEN}", "T03.*forecast_mwh is 1.0"),
    (f"UPDATE periods SET fee_eur_per_mwh = 1 WHERE {OPEN}", "T03.*fee_eur_per_mwh"),
    (f"UPDATE periods SET rule = 'single_price' WHERE {OPEN}", "T03.*rule"),
    (f"UPDATE periods SET basis = NULL WHERE {OPEN}", "T03.*no basis"),
    (f"UPDATE periods SET offered_at = delivery_start WHERE {PAPER}", "T19.*after its gate"),
    (f"UPDATE periods SET offer_mwh = 1 WHERE {at('farm', '12-01 03:00')}", "T03.*offer_mwh is 1.0, but must be 0.0"),
    (f"UPDATE periods SET offer_mwh = 31 WHERE {OVERRIDDEN}", "T16.*no override to 31.0"),
    ("DELETE FROM actions WHERE kind = 'override' AND asset = 'farm'", "farm: .*T16.*no override to 2.5"),
    (f"UPDATE superseded SET {added('period', 'offer_mwh')} WHERE {REPLACED}", "T23:00:00Z, offer 1: offer_mwh"),
    (f"UPDATE superseded SET {added('period', 'basis.strategy_mwh')} WHERE {REPLACED}", "offer 1: basis.strategy_mwh"),
    (f"UPDATE superseded SET {added('period', 'offer_mwh')} WHERE {TWICE_CORRECTED}", "correction 1: offer_mwh"),
    (f"DELETE FROM superseded WHERE {REPLACED}", "T23.*offer_number is 2, but must be 1"),
    (f"DELETE FROM superseded WHERE {TWICE_CORRECTED}", "T22.*corrections is 2, but must be 0"),
    # Lessons and versions
    (f"UPDATE periods SET lesson = '[47.6, 18.0, 15.0]' WHERE {PLAIN}", r"T20.*lesson\[0\] is 47.6, but must be 47.5"),
    (f"UPDATE periods SET lesson = '[30.0, 10.0, 4.0]' WHERE {TWICE_CORRECTED}", r"T22.*lesson\[0\] is 30.0, but must be 47.5"),
    (f"UPDATE periods SET lesson = NULL, learned_revision = NULL WHERE {PLAIN}", "T20.*lesson is absent"),
    (f"UPDATE periods SET learned_revision = NULL WHERE {PLAIN}", "T20.*no model version"),
    (f"UPDATE periods SET curtailed = true WHERE {PLAIN}", "T20.*lesson is .*must be absent"),
    (f"UPDATE periods SET settled_version = 2 WHERE {PLAIN}", "version 2 was reached twice"),
    (f"UPDATE periods SET settled_version = 7 WHERE {at('default', '12-01 02')}", "T02.*version 7 follows a gap"),
    (f"UPDATE periods SET model_version = 3 WHERE {PLAIN}", "T20.*learned before its offer"),
    (f"UPDATE periods SET model_version = 2 WHERE {OPEN}", "T03.*basis"),
    (f"UPDATE periods SET model_version = 99 WHERE {OPEN}", "T03.*no lesson led to its model version 99"),
    (f"UPDATE periods SET revision = 9 WHERE {OPEN}", "T03.*revision 9 is missing"),
    # Models and checkpoints
    (f"UPDATE assets SET {added('model', 'strategies.olnv.forecast[0]', 1e-7)} WHERE id = 'paper'", r"paper: model: strategies.olnv.forecast\[0\]"),
    ("UPDATE assets SET model = json_set(model, '$.enhancement', json('{}')) WHERE id = 'farm'", "farm: model: enhancement"),
    ("UPDATE assets SET model_version = model_version + 1 WHERE id = 'farm'", "farm: model: model_version"),
    (f"UPDATE assets SET {added('config', 'capacity_mw')} WHERE id = 'farm'", "farm: model: config.capacity_mw"),
    *(
        (
            f"UPDATE revisions SET {added('model', 'strategies.olnv.intercept[0]')} WHERE asset = 'default' AND kind = '{kind}'",
            rf"revision \d \({kind}\): strategies.olnv.intercept",
        )
        for kind in ("created", "changed", "restored")
    ),
    (f"UPDATE revisions SET {added('model', 'strategies.olnv.intercept[0]')} WHERE {WARMED_SHADOW}", r"\(warm_up\): strategies.olnv"),
    (f"UPDATE revisions SET {added('model', 'strategies.quick.intercept[0]')} WHERE {WARMED_SHADOW}", r"farm: .*\.quick"),
    (f"UPDATE revisions SET model_version = model_version + 1 WHERE {WARMED_SHADOW}", r"\(warm_up\): model_version"),
    ("UPDATE revisions SET restored_to = at WHERE asset = 'default' AND kind = 'restored'", r"\(restored\): strategies"),
    ("UPDATE revisions SET restored_to = '2020-01-01 00:00:00' WHERE kind = 'restored'", "before the asset was made"),
    (f"UPDATE revisions SET {added('config', 'strategy.eta')} WHERE asset = 'default' AND number = 1", "default: period.*T23.*basis"),
    ("DELETE FROM revisions WHERE asset = 'default' AND number = 2", "default: revision 2: it is missing"),
    ("DELETE FROM revisions WHERE asset = 'farm' AND number = 4", "farm: .*revision 4 is missing"),
    ("UPDATE assets SET revision = revision + 1 WHERE id = 'farm'", "farm: revision 5: it is missing"),
    ("UPDATE assets SET last_prices = NULL WHERE id = 'default'", "default: asset: last_prices is absent"),
    # Totals
    (f"UPDATE totals SET revenue_eur = revenue_eur + 0.001 WHERE {DAY} AND strategy = 'traded'", "totals of 2025-11-30 for traded: revenue_eur"),
    ("UPDATE totals SET periods = periods + 1 WHERE grain = 'month' AND day = '2025-12-01' AND strategy = 'tilt'", "totals of 2025-12 for tilt: periods"),
    (f"DELETE FROM totals WHERE {DAY} AND strategy = 'mean'", "totals of 2025-11-30 for mean: they are missing"),
    (f"UPDATE totals SET day = '2024-01-05' WHERE {DAY}", "totals of 2024-01-05"),
    (f"UPDATE totals SET weights = NULL WHERE {DAY}", "totals of 2025-11-30 for traded: weights"),
    (f"UPDATE periods SET confirmed = false WHERE {PLAIN}", "unconfirmed_periods"),
    # Rows that are gone, or cannot be read
    (f"DELETE FROM periods WHERE {PLAIN}", "default: totals of 2025-11-30"),
    (f"DELETE FROM periods WHERE {TWICE_CORRECTED}", "T22:00:00Z: it has an earlier form, but is missing"),
    (f"DELETE FROM periods WHERE {at('farm', '12-01 03:30')}", "farm: period 2025-12-01T03:30:00Z: it is missing"),
    ("DELETE FROM periods WHERE asset = 'farm' AND delivery_start > '2025-12-01 07:15'", "T07:30:00Z: it is missing"),
    ("DELETE FROM assets WHERE id = 'farm'", "farm: the asset is missing"),
    (f"UPDATE periods SET basis = '{{}}' WHERE {OPEN}", "T03.*cannot be used"),
    (f"UPDATE periods SET basis = 'no JSON' WHERE {OPEN}", "default: .*cannot be used"),
    ("UPDATE assets SET model = '[' WHERE id = 'farm'", "farm: model: .*cannot be used"),
    ("UPDATE revisions SET config = '{}' WHERE asset = 'farm'", "farm: revision 1: .*cannot be used"),
]  # fmt: skip


def change(database, statement):
    with database.write() as connection:
        assert connection.exec_driver_sql(statement).rowcount > 0


def test_the_eventful_ledger_has_seen_every_kind_of_thing_and_passes(ledger):
    with ledger.read() as connection:

        def found(column, table):
            return Counter(connection.scalars(text(f"SELECT {column} FROM {table}")))

        kinds, causes = found("kind", "revisions"), found("cause", "superseded")
        assert kinds.keys() == {"created", "changed", "warm_up", "restored"}
        assert causes.keys() == {"replaced", "corrected"}
        assert found("status", "periods").keys() == {"offered", "missed", "paused"}
        assert found("origin", "periods").keys() == {"caller", "scheduler", "override"}
        assert found("kind", "actions").keys() >= {"promote", "curtail", "pause", "restore_model"}
        periods, learned = found("settled_at IS NOT NULL", "periods"), found("lesson IS NOT NULL", "periods")
    tally = verify(ledger)
    assert (tally.assets, tally.checkpoints, tally.warm_ups) == (3, kinds.total(), kinds["warm_up"])
    assert tally.offers == periods.total() + causes["replaced"]
    assert tally.settlements == periods[True] > tally.lessons == learned[True] > 30


def test_the_same_life_on_postgres_passes_and_a_change_there_is_named(postgres_url, ledger):
    with open_eventful(postgres_url) as rig:
        live(rig)
        assert verify(rig.database) == verify(ledger)
        change(rig.database, "UPDATE periods SET forecast_mwh = forecast_mwh + 1 WHERE asset = 'paper'")
        with pytest.raises(DifferenceError, match=r"paper: .*forecast_mwh"):
            verify(rig.database)


@pytest.mark.parametrize(("statement", "report"), TAMPERING, ids=[report for _, report in TAMPERING])
def test_tampering_is_named(ledger, statement, report):
    change(ledger, statement)
    with pytest.raises(DifferenceError, match=report):
        verify(ledger)


def test_periods_without_any_data_pass(quick_rig):
    quick_rig.market.edit = lambda value: None
    quick_rig.put_asset("blind", {"capacity_mw": 5, "autonomous": True})
    quick_rig.run(2)
    assert {line["status"] for line in quick_rig.ledger("blind")} == {"no_data"}
    assert verify(quick_rig.database).offers == 2


def test_rounding_noise_is_no_difference(ledger):
    with ledger.read() as connection:
        model = json.loads(connection.scalar(text("SELECT model FROM assets WHERE id = 'default'")))
    weight = model["strategies"]["olnv"]["forecast"]
    weight[0] = math.nextafter(weight[0], 2)
    change(ledger, f"UPDATE assets SET model = '{json.dumps(model)}' WHERE id = 'default'")
    change(ledger, "UPDATE totals SET revenue_eur = revenue_eur * (1 + 1e-15)")
    change(ledger, "UPDATE periods SET revenue_eur = revenue_eur * (1 + 1e-15)")
    assert verify(ledger).assets == 3


def test_one_asset_is_verified_alone(ledger):
    change(ledger, "DELETE FROM totals WHERE asset = 'paper'")
    assert verify(ledger, "farm").assets == 1
    with pytest.raises(NotFoundError, match="nowhere"):
        verify(ledger, "nowhere")


def test_writes_during_verification_are_neither_blocked_nor_seen(rig, monkeypatch):
    rig.put_asset()
    ok(rig.offer(forecast_mwh=40.0))
    replay = verifying.ModelReplay

    def settle_and_replay(*arguments):
        ok(rig.settle(production_mwh=45.0, **PENALTIES))
        return replay(*arguments)

    monkeypatch.setattr(verifying, "ModelReplay", settle_and_replay)
    assert verify(rig.database).lessons == 0
    assert verify(rig.database).lessons == 1


def test_a_longer_ledger_needs_no_more_memory(quick_rig, monkeypatch):
    monkeypatch.setattr(streams, "ROWS_AT_A_TIME", 10)
    peaks = {}
    for asset, periods in (("short", 60), ("long", 480)):
        quick_rig.put_asset(asset, period_minutes=5)
        with quick_rig.service.desk() as work:
            for number in range(periods):
                start = NOON - 100 * HOUR + timedelta(minutes=5 * number)
                offers.offer(work, asset, start, {"forecast_mwh": 4.0})
                settlement.settle(work, asset, start, settlement.SettlementInput(5.0, PENALTIES))
        verify(quick_rig.database, "short")  # fills the caches
        gc.collect()
        # Python keeps up to 2,000 freed tuples of each length for reuse. Fill those lists, or they count as growth.
        spare = [(None,) * length for length in range(1, 21) for _ in range(2000)]
        del spare
        tracemalloc.start()
        assert verify(quick_rig.database, asset).lessons == periods
        peaks[asset] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks["long"] < 2 * peaks["short"]
