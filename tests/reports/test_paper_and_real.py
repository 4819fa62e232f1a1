"""Charts and the scoreboard of an asset that has traded both on paper and for real."""

from datetime import UTC, date, datetime

import pytest

from app.ledger import former_sums, streams, totals
from app.writes import write
from tests.support.rig import METERED, ON_PAPER, ok
from windbid.market.periods import DAY, HOUR

EVENING = datetime(2025, 10, 31, 18, 50, tzinfo=UTC)  # so three hours of paper fall in the Danish October


@pytest.fixture
def rig(open_rig, database_url):
    """October is all paper, and November's first day holds both kinds."""
    rig = open_rig(database_url, now=EVENING, history=DAY)
    rig.put_asset(base=ON_PAPER)
    rig.tick()
    rig.run(4)
    rig.put_asset(base=METERED, capacity_mw=100)
    rig.run(5)
    for line in [line for line in rig.ledger() if not line["paper"]][:2]:
        ok(rig.settle(line["delivery_start"], production_mwh=7))
    return rig


def test_every_sum_holds_only_the_kind_that_the_asset_trades_now(rig):
    for production, days in (("metered", 1), ("area", 2)):
        ok(rig.http.patch("/assets/default", json={"production": production}))
        is_paper = production == "area"
        lines = [line for line in rig.ledger() if line["settled_at"] and line["paper"] == is_paper]
        gain_eur = pytest.approx(
            sum(line["forecast_cost_eur"] - line["deviation_cost_eur"] for line in lines)
        )
        assert len(lines) == (4 if is_paper else 2)

        for span in ({}, {"from": EVENING}, {"from": EVENING - 2 * DAY, "to": EVENING + 12 * HOUR}):
            score = rig.get("/assets/default/scoreboard", **span)["strategies"]["traded"]
            assert (score["periods"], score["days"], score["gain_eur"]) == (len(lines), days, gain_eur)
        for span in ("week", "month", "all"):
            charts = rig.get("/assets/default/charts", span=span)
            curve = [eur for eur in charts["cumulative_gain_eur"]["traded"] if eur is not None]
            assert (curve[-1], charts["has_other_kind"]) == (gain_eur, True)
        assert rig.get("/status")["assets"][0]["all_time"]["gain_eur"] == gain_eur

    points = rig.get("/assets/default/charts")["points"]
    assert [point["paper"] for point in points] == [line["paper"] for line in rig.ledger()]


def test_release_0_2_0_s_functions_still_part_the_two_kinds(rig):
    november, real = date(2025, 11, 1), former_sums.AccountKey("default", date(2025, 11, 1), paper=False)
    due = {}
    with rig.database.write() as connection:
        for period in streams.by_delivery(connection, "default"):
            former_sums.add_to(due, period)
        assert former_sums.read(connection, ["default"]) == {key: pytest.approx(due[key]) for key in due}
        assert set(former_sums.settled_months(connection, "default", date.min, date.max)) == set(due)
        assert former_sums.by_asset_and_paper(connection, ["default"])["default", True].periods == 4
        kind = former_sums.OneKind(connection, "default", november, date.max, paper=True)
        assert (kind.leaves_out, kind.count_days()["traded"]) == (True, 1)
        assert {total.sums.periods for total in kind.read("month", november, date.max)} == {1}
        assert {total.sums.periods for total in totals.read(connection, "default", "month", november)} == {3}
        write(connection, [former_sums.adding(real, due[real])])
        doubled = former_sums.by_paper(connection, ["default"], november)[False]
        assert doubled == pytest.approx(due[real].plus(due[real]))
