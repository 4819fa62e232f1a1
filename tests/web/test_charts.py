from datetime import UTC, datetime

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import event

from app.api.application import create_api
from app.controls.actor import Actor
from app.controls.keys import issue
from tests.support.rig import DAY, HOUR, NOON, ON_PAPER, PENALTIES, ok, refused
from tests.web.pages import trade

CHARTS = "/assets/default/charts"


def test_every_span_adds_up_to_the_ledger(rig):
    rig.put_asset(shadows=[{"name": "forecast"}])
    last_hour = datetime(2025, 10, 31, 22, tzinfo=UTC)  # of the Danish October
    trade(rig, [NOON - 800 * DAY, NOON - 100 * DAY, last_hour, last_hour + HOUR, NOON, NOON + HOUR])
    gains_eur = [line["forecast_cost_eur"] - line["deviation_cost_eur"] for line in rig.ledger()]

    for span, grain, periods, production_mwh in [
        ("day", "period", 2, [50, 50]),
        ("week", "period", 2, [50, 50]),
        ("month", "day", 4, [50, 50, 100]),
        ("year", "day", 5, [50, 50, 50, 100]),
        ("all", "month", 6, [50, 50, 50, 150]),
    ]:
        charts = rig.get(CHARTS, span=span)
        curves = charts["cumulative_gain_eur"]

        assert charts["grain"] == grain
        assert [point["production_mwh"] for point in charts["points"]] == production_mwh
        assert [point["forward_price"] for point in charts["points"]] == pytest.approx(
            [80] * len(production_mwh)
        )
        assert curves["traded"][-1] == pytest.approx(sum(gains_eur[-periods:]))
        assert curves["forecast"][-1] == 0
        assert {name: values[-1] for name, values in charts["review"]["weights"].items()} == rig.model()[
            "weights"
        ]


def test_earlier_and_later_jump_over_gaps(quick_rig):
    quick_rig.put_asset()
    assert quick_rig.get(CHARTS) is None
    trade(quick_rig, [datetime(year, 3, 10, 12, tzinfo=UTC) for year in (2016, 2019, 2040)])

    def ends(**query):
        charts = quick_rig.get(CHARTS, **query)
        return charts["earlier"], charts["last_day"], charts["later"], len(charts["points"])

    assert ends() == ("2019-03-10", "2040-03-10", None, 1)
    assert ends(until="2016-03-10") == (None, "2016-03-10", "2019-03-16", 1)
    assert ends(until="2030-01-01") == ("2019-03-10", "2030-01-01", "2040-03-10", 0)


def test_penalties_alone_give_no_price(quick_rig):
    quick_rig.put_asset()
    trade(quick_rig, [NOON], prices=PENALTIES)
    trade(quick_rig, [NOON + HOUR])

    assert [point["forward_price"] for point in quick_rig.get(CHARTS)["points"]] == [None, 80]
    assert [point["forward_price"] for point in quick_rig.get(CHARTS, span="month")["points"]] == [None]


def test_a_missed_period_is_marked_and_an_open_one_has_no_gain(quick_rig):
    quick_rig.put_asset(base=ON_PAPER)
    quick_rig.tick()
    quick_rig.tick(quick_rig.clock.now + 4 * HOUR)

    charts = quick_rig.get(CHARTS)

    assert [point["status"] for point in charts["points"]] == ["offered", *["missed"] * 3, "offered"]
    assert [point["unsold_periods"] for point in charts["points"]] == [0, 1, 1, 1, 0]
    assert [eur is None for eur in charts["cumulative_gain_eur"]["traded"]] == [False] * 2 + [True] * 3


def test_the_default_view_does_no_more_work_for_a_longer_history(quick_rig):
    rig, steps = quick_rig, []

    @event.listens_for(rig.database.engine, "checkout")
    def count_steps(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 1)

    def work():
        steps.clear()
        rig.get(CHARTS)
        return len(steps)

    rig.put_asset()
    trade(rig, [NOON - day * DAY for day in range(0, 40, 4)])
    work()  # the first also prepares its statements
    short = work()
    trade(rig, [NOON - day * DAY for day in range(40, 3650, 90)])

    assert 0 < work() <= 1.05 * short


def test_bad_requests_and_other_assets_keys_are_refused(quick_rig):
    quick_rig.put_asset()
    quick_rig.put_asset("west")
    refused(quick_rig.http.get("/assets/nowhere/charts"), 404, "asset")
    refused(quick_rig.http.get(CHARTS, params={"span": "decade"}), 422, "span")
    for until in ("0001-01-01", "9999-12-31", "soon"):
        refused(quick_rig.http.get(CHARTS, params={"until": until}), 422, "until")

    with quick_rig.service.desk() as work:
        key = issue(work, "owner", ["west"], Actor("command"), can_write=False)
    owner = TestClient(create_api(quick_rig.service), headers={"Authorization": f"Bearer {key}"})

    assert ok(owner.get("/caller")) == {"name": "owner", "can_write": False, "assets": ["west"]}
    refused(owner.get(CHARTS), 403)
