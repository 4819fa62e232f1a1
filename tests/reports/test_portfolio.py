import csv
import io

import pytest
from openpyxl import load_workbook

from app.controls import keys
from app.controls.actor import Actor
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, ok, refused
from windbid.market.periods import MINUTE, iso

AS_FORECAST = {"strategy": {"name": "forecast"}}
ONE_PRICE = {"forward_price": 50, "imbalance_price": 20}
TWO_PRICES = {"forward_price": 50, "up_price": 60, "down_price": 20}


def trade(rig, asset, offer_mwh, production_mwh, prices=TWO_PRICES, start=NOON, **fields):
    rig.put_asset(asset, **AS_FORECAST, **fields)
    ok(rig.offer(start, asset=asset, forecast_mwh=offer_mwh))
    return ok(rig.settle(start, asset=asset, production_mwh=production_mwh, **prices))["revenue_eur"]


@pytest.mark.parametrize(
    ("rule", "prices", "saved_eur"), [("two_price", TWO_PRICES, 3 * 41), ("single_price", ONE_PRICE, 3 * 1)]
)
def test_netted_assets_earn_what_one_asset_of_their_size_would(quick_rig, rule, prices, saved_eur):
    terms = {"settlement": rule, "imbalance_fee_eur_per_mwh": 0.5}
    alone_eur = sum(
        trade(quick_rig, *each, prices, **terms) for each in [("a", 10, 14), ("b", 10, 7), ("c", 5, 6)]
    )
    as_one_eur = trade(quick_rig, "all", 25, 27, prices, area="DK2", **terms)
    west, east = quick_rig.get("/portfolio")["items"]
    assert (west["area"], west["sold_mwh"], west["forecast_mwh"], west["production_mwh"]) == (
        "DK1",
        25,
        25,
        27,
    )
    assert (west["imbalance_mwh"], west["gross_imbalance_mwh"]) == pytest.approx((2, 8))
    money = (west["revenue_eur"], west["netting_gain_eur"], west["netted_revenue_eur"])
    assert money == pytest.approx((alone_eur, saved_eur, as_one_eur))
    assert (east["netting_gain_eur"], east["revenue_eur"]) == (0, pytest.approx(as_one_eur))


def test_an_hour_is_spread_over_quarters_and_netted_only_within_each(quick_rig):
    earned_eur = trade(quick_rig, "hourly", 8, 12) + trade(quick_rig, "quarterly", 5, 2, period_minutes=15)
    found = quick_rig.get("/portfolio")
    rows = [(row["minutes"], row["periods"], row["sold_mwh"], row["imbalance_mwh"]) for row in found["items"]]
    assert rows == [(15, 2, 7, -2), *[(15, 1, 2, 1)] * 3]
    (total,) = found["totals"]
    assert (total["periods"], total["revenue_eur"], total["netting_gain_eur"]) == (2, earned_eur, 1 * 40)


def test_a_period_stays_in_the_area_that_it_was_offered_in(rig):
    trade(rig, "a", 10, 14)
    trade(rig, "b", 10, 7)
    before = rig.get("/portfolio")["items"]
    trade(rig, "b", 5, 5, start=NOON + HOUR, area="DK2")
    *same, later = rig.get("/portfolio")["items"]
    assert (same, later["area"], later["sold_mwh"]) == (before, "DK2", 5)


def test_it_sums_the_ledger_with_paper_apart_and_open_periods_without_money(rig):
    rig.put_asset("paper", ON_PAPER)
    rig.put_asset("real", METERED)
    rig.tick()
    rig.run(4)
    ok(rig.settle(asset="real", production_mwh=7, sold_mwh=2.5, forward_price=44))
    ok(rig.settle(NOON + 4 * HOUR, asset="real", sold_mwh=1.5), 202)
    found = rig.get("/portfolio")
    for asset, total in zip(("real", "paper"), found["totals"], strict=True):
        rows, lines = [row for row in found["items"] if row["paper"] == (asset == "paper")], rig.ledger(asset)
        for name in ("offer_mwh", "sold_mwh", "forecast_mwh", "production_mwh", "revenue_eur"):
            assert [row[name] for row in rows] == pytest.approx([line[name] for line in lines]), name
            assert total[name] == pytest.approx(sum(line[name] or 0 for line in lines)), name
        assert [row["unconfirmed_periods"] for row in rows] == [line["confirmed"] is False for line in lines]
        assert 0 < total["unsettled_periods"] < total["periods"]


def test_a_long_span_comes_in_pages_and_a_missing_edge_has_a_default(quick_rig):
    starts = [NOON + day * DAY for day in (-9, -1, 0, 1, 2)]
    for start in starts:
        trade(quick_rig, "a", 5, 5, start=start)

    def shown(**query):
        found = quick_rig.get("/portfolio", **query)
        rest = shown(**query | {"cursor": found["next_cursor"]}) if found["next_cursor"] else []
        return [[row["delivery_start"] for row in found["items"]], *rest]

    days = list(map(iso, starts))
    assert shown() == [days[2:4]]
    assert shown(**{"from": "2025-11-01"}) == [days[:1], days[1:4]]
    assert shown(to="2025-11-10") == [days[1:2]]
    assert shown(**{"from": "2025-11-12"}) == [days[4:]]


def test_one_schedule_holds_each_assets_own(quick_rig):
    trade(quick_rig, "a", 5, 5)
    trade(quick_rig, "b", 5, 5, start=NOON + 15 * MINUTE, period_minutes=15)
    quick_rig.put_asset("c", ON_PAPER)
    quick_rig.tick()
    ok(quick_rig.http.delete("/assets/b"))

    def rows(path, **query):
        return list(csv.DictReader(io.StringIO(quick_rig.http.get(path, params=query).text)))

    own = [row for asset in "abc" for row in rows(f"/assets/{asset}/schedule.csv")]
    assert (len(own), rows("/schedule.csv"), rows("/schedule.csv", paper=False)) == (3, own, own[:2])


NEW_READS = [
    "/portfolio",
    "/schedule.csv",
    "/statement",
    "/statement.csv",
    "/statement.html",
    "/statement.xlsx",
]


def test_a_key_for_one_asset_gets_what_it_would_if_there_were_no_other(open_rig, database_url, tmp_path):
    """Sums can leak without a name, so the answers are compared whole."""
    answers = []
    for url, others in ((database_url, ["theirs", "their-old"]), (f"sqlite:///{tmp_path}/alone.db", [])):
        rig = open_rig(url, api_key="main")
        trade(rig, "mine", 10, 14)
        for other in others:
            trade(rig, other, 9, 2, period_minutes=15)
            ok(rig.offer(NOON + HOUR, asset=other, forecast_mwh=3))
        rig.http.delete("/assets/their-old")
        with rig.service.desk() as desk:
            secret = keys.issue(desk, "trader", ["mine"], Actor("command"), can_write=True)
        limited = open_rig(url, api_key="main").http
        limited.headers["Authorization"] = f"Bearer {secret}"
        for path in NEW_READS:
            refused(limited.get(path, params={"asset": "theirs"}), 403)
        workbook = load_workbook(io.BytesIO(limited.get(NEW_READS[-1]).content))
        texts = [limited.get(path).text for path in [*NEW_READS[:-1], "/assets?archived=true"]]
        answers.append((texts, [list(sheet.values) for sheet in workbook]))
    assert answers[0] == answers[1]
    assert all("mine" in text for text in answers[0][0][1:5])
