import pytest
from sqlalchemy import text

from app.assets import asset_rows
from app.cycle import runner
from tests.support.rig import DAY, HOUR, METERED, NOON, ON_PAPER, START, ok, refused
from windbid.market.periods import MINUTE, iso
from windbid.sources.energinet.datasets import LIVE

ALL_FEEDS = {dataset.name for dataset in LIVE}


def starts(lines):
    return [line["delivery_start"][11:16] for line in lines]


def test_a_cycle_offers_for_the_gates_within_one_interval(rig):
    rig.put_asset("hourly", ON_PAPER)
    rig.put_asset("quarterly", ON_PAPER, period_minutes=15)
    rig.put_asset("late-gate", ON_PAPER, gate_minutes=10)
    rig.tick()
    assert starts(rig.ledger("hourly")) == ["12:00"]
    assert starts(rig.ledger("quarterly")) == ["12:00", "12:15", "12:30", "12:45"]
    assert starts(rig.ledger("late-gate")) == ["12:00"]
    assert rig.ledger("hourly")[0]["warnings"] == []


def test_a_shorter_interval_offers_closer_to_the_gate(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, config={"schedule": {"every_minutes": 15, "at_minute": 5}})
    rig.put_asset("farm", ON_PAPER, period_minutes=15)
    rig.tick()
    rig.tick(START + 15 * MINUTE)
    assert [(line["offered_at"][11:16], line["delivery_start"][11:16]) for line in rig.ledger("farm")] == [
        ("10:50", "12:00"),
        ("11:05", "12:15"),
    ]


def test_the_warm_up_teaches_but_books_nothing(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER, shadows=[{"name": "mean"}])
    quick_rig.tick()
    model = quick_rig.model("farm")
    assert (model["model_version"], model["awaiting_warm_up"]) == (48, [])
    assert model["weights"]["forecast"] != 1
    assert any(model["shadow_weights"]["mean"].values())
    assert [line["model_version"] for line in quick_rig.ledger("farm")] == [48]
    assert quick_rig.get("/status")["assets"][0]["all_time"]["periods"] == 0


def test_a_warm_up_gives_the_model_of_an_asset_that_had_been_running(open_rig, sqlite_url):
    rig = open_rig(sqlite_url, history=0 * DAY)
    rig.market.edit = lambda value: value if value.start >= NOON else None
    rig.put_asset("running", ON_PAPER, shadows=[{"name": "quantile"}])
    rig.tick()
    rig.run(hours=30)
    rig.put_asset("new", ON_PAPER, shadows=[{"name": "quantile"}])
    rig.tick()
    new, running = rig.model("new"), rig.model("running")
    assert new["model_version"] == 28
    assert new["weights"] == pytest.approx(running["weights"], abs=1e-9)
    assert new["shadow_weights"]["quantile"] == pytest.approx(running["shadow_weights"]["quantile"], abs=1e-9)


def test_a_shadow_added_later_is_warmed_without_touching_the_strategy(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    before = quick_rig.model("farm")
    quick_rig.put_asset("farm", ON_PAPER, shadows=[{"name": "mean"}])
    quick_rig.tick()
    after = quick_rig.model("farm")
    assert (after["weights"], after["model_version"]) == (before["weights"], before["model_version"])
    assert any(after["shadow_weights"]["mean"].values())


@pytest.mark.parametrize("name", ["olnv", "forecast", "mean", "quantile", "tilt"])
def test_every_strategy_bids_settles_and_learns_unattended(quick_rig, name):
    quick_rig.put_asset("farm", ON_PAPER, strategy={"name": name})
    quick_rig.tick()
    quick_rig.run(hours=5)
    lines = quick_rig.ledger("farm")
    assert [line["learned"] for line in lines] == [True] * 3 + [False] * 3
    assert {(line["strategy"], line["status"]) for line in lines} == {(name, "offered")}
    assert lines[0]["price_basis"] == "day_ahead"


def test_a_repeated_cycle_changes_nothing(rig):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    rig.run(hours=4)
    before, model = rig.dump(without={"service", "assets"}), rig.model("farm")
    rig.tick()
    assert (rig.dump(without={"service", "assets"}), rig.model("farm")) == (before, model)


def test_a_routine_cycle_asks_once_for_each_dataset(quick_rig):
    for number in range(3):
        quick_rig.put_asset(f"farm-{number}", ON_PAPER, area=f"DK{number % 2 + 1}")
    quick_rig.tick()
    quick_rig.market.calls.clear()
    quick_rig.run(hours=1)
    assert sorted(quick_rig.market.calls) == sorted(ALL_FEEDS)


@pytest.mark.parametrize("quantity", ["imbalance_price", "onshore_production"])
def test_a_revision_restates_the_money_and_leaves_the_weights_alone(rig, quantity):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    rig.run(hours=4)
    before, model = rig.ledger("farm"), rig.model("farm")
    rig.market.edit = lambda v: (
        v._replace(value=v.value + 400) if (v.quantity, v.start) == (quantity, NOON) else v
    )
    rig.tick(rig.clock.now + MINUTE)
    after = rig.ledger("farm")
    assert after[0]["deviation_cost_eur"] != before[0]["deviation_cost_eur"]
    assert (after[0]["corrections"], after[1:], rig.model("farm")) == (1, before[1:], model)
    revenue_eur = rig.get("/status")["assets"][0]["all_time"]["revenue_eur"]
    assert revenue_eur == pytest.approx(after[0]["revenue_eur"] + after[1]["revenue_eur"])


def test_a_late_price_is_settled_when_it_comes(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.market.edit = lambda v: None if (v.quantity, v.start) == ("imbalance_price", NOON) else v
    quick_rig.tick()
    quick_rig.run(hours=5)
    assert [line["learned"] for line in quick_rig.ledger("farm")[:3]] == [False, True, True]
    quick_rig.market.edit = lambda value: value
    quick_rig.tick(START + 3 * DAY)
    assert quick_rig.ledger("farm")[0]["learned"]


def test_after_downtime_missed_gates_are_booked_with_nothing_sold_and_learned_from(rig):
    rig.put_asset("farm", ON_PAPER)
    rig.tick()
    rig.tick(START + 6 * DAY)
    lines = rig.ledger("farm")
    assert [line["status"] for line in lines] == ["offered", *["missed"] * (6 * 24 - 1), "offered"]
    assert sum(line["learned"] for line in lines) == rig.model("farm")["model_version"] - 48 == 6 * 24 - 2
    missed = rig.line("farm", NOON + HOUR)
    assert (missed["offer_mwh"], missed["delivery"]) == (0, None)
    at_imbalance_price = sum(
        i["production_mwh"] * (i["forward_price"] - i["surplus_penalty"]) for i in missed["intervals"]
    )
    assert missed["revenue_eur"] == pytest.approx(at_imbalance_price)


def test_a_missed_period_is_learned_on_what_its_gate_knew(open_rig, tmp_path):
    steady, interrupted = (open_rig(f"sqlite:///{tmp_path}/{name}.db") for name in "ab")
    for rig in (steady, interrupted):
        rig.put_asset("farm", ON_PAPER)
        rig.tick()
    steady.run(hours=8)
    interrupted.tick(steady.clock.now)
    assert [line["features"] for line in interrupted.ledger("farm")] == [
        line["features"] for line in steady.ledger("farm")
    ]


def test_what_was_not_yet_published_cannot_move_an_offer(open_rig, tmp_path):
    def offers(name, is_changed):
        rig = open_rig(f"sqlite:///{tmp_path}/{name}.db", history=6 * DAY)
        usual_time = rig.service.config.publication.usual_time
        rig.market.edit = lambda v: (
            v._replace(value=v.value / 2) if is_changed(usual_time(v.quantity, v.start, v.minutes)) else v
        )
        # Everything is in the database already, as after an import.
        rig.tick(START + DAY)
        rig.clock.now = START
        for strategy in ("olnv", "forecast", "mean", "quantile", "tilt"):
            rig.put_asset(strategy, ON_PAPER, strategy={"name": strategy}, max_deviation_pct=None)
        rig.market.down = ALL_FEEDS
        rig.tick()
        return [rig.line(asset["id"])["offer_mwh"] for asset in rig.get("/assets")["items"]]

    plain = offers("plain", lambda _: False)
    assert offers("future", lambda known_at: known_at > START) == plain
    assert all(
        a != b
        for a, b in zip(offers("past", lambda known_at: known_at > START - 2 * HOUR), plain, strict=True)
    )


def test_with_the_feeds_down_it_falls_back_step_by_step_and_says_so(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.market.down = ALL_FEEDS
    lines = []
    for later in (HOUR, 2 * DAY, 5 * DAY):
        quick_rig.tick(START + later)
        lines.append(quick_rig.line("farm", NOON + later))
    assert [(line["status"], line["forecast_source"]) for line in lines] == [
        ("offered", "area"),
        ("offered", "reading"),
        ("no_data", None),
    ]
    assert "could not be read (HTTP 500)" in lines[0]["warnings"][0]
    assert "reading of 2025-11-10T10:45:00Z stands in" in lines[1]["warnings"][0]
    assert "no production reading in the last 4 days" in lines[2]["warnings"][0]


def test_lags_keep_the_last_prices_however_old(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.market.down = {"ImbalancePrice"}
    quick_rig.tick(START + 6 * DAY)
    first, *_, last = quick_rig.ledger("farm")
    assert last["features"]["penalty_ratio_lag"] == first["features"]["penalty_ratio_lag"]
    assert last["features"]["shortfall_penalty_lag"] == first["features"]["shortfall_penalty_lag"]
    assert "prices end at 2025-11-10T10:00:00Z" in last["warnings"][0]


def test_an_asset_that_starts_without_data_offers_and_warms_up_when_it_comes(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.market.down = ALL_FEEDS
    quick_rig.tick()
    assert quick_rig.get("/status")["assets"][0]["activity"] == "no_data"
    quick_rig.market.down = set()
    quick_rig.tick(START + 5 * MINUTE)
    assert [(line["status"], line["model_version"]) for line in quick_rig.ledger("farm")] == [("offered", 48)]


def test_one_failing_asset_stops_no_other(rig):
    for asset in "abc":
        rig.put_asset(asset, ON_PAPER)
    rig.tick()
    with rig.database.write() as connection:
        connection.execute(text("UPDATE assets SET model = 'damaged' WHERE id = 'b'"))
    rig.run(hours=1)
    assert [len(rig.ledger(asset)) for asset in "abc"] == [2, 1, 2]
    assert [asset["activity"] for asset in rig.get("/status")["assets"]] == ["bidding", "failing", "bidding"]


@pytest.mark.parametrize("reading_at", [NOON + HOUR, NOON + DAY])
def test_a_metered_asset_takes_production_from_its_caller_and_prices_from_the_market(rig, reading_at):
    rig.put_asset("farm", METERED)
    rig.tick()
    rig.tick(reading_at)
    response = rig.settle(asset="farm", production_mwh=8)
    assert response.status_code == (202 if reading_at == NOON + HOUR else 200)
    rig.tick(reading_at + HOUR)
    line = rig.line("farm")
    assert [interval["production_mwh"] for interval in line["intervals"]] == [2, 2, 2, 2]
    assert (line["settled_model_version"], line["price_basis"], line["confirmed"]) == (49, "day_ahead", False)


def test_a_traded_price_takes_the_place_of_the_day_ahead_price(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.run(hours=3)
    refused(quick_rig.settle(asset="farm", production_mwh=1), 409, "production_mwh")
    prices = {"forward_price": 50, "imbalance_price": 50}
    refused(quick_rig.settle(asset="farm", **prices), 409)
    corrected = ok(quick_rig.settle(asset="farm", correction=True, **prices))
    quick_rig.run(hours=1)
    assert corrected["revenue_eur"] == pytest.approx(50 * corrected["production_mwh"])
    assert (quick_rig.line("farm")["price_basis"], quick_rig.line("farm")["corrections"]) == ("caller", 1)


def test_the_scheduler_leaves_a_callers_offer_alone(quick_rig):
    quick_rig.put_asset("farm", METERED)
    quick_rig.tick()
    offer = ok(quick_rig.offer(NOON + HOUR, asset="farm", forecast_mwh=7))
    quick_rig.run(hours=1)
    assert quick_rig.line("farm", NOON + HOUR)["offer_mwh"] == offer["offer_mwh"]


def test_an_asset_taken_off_autonomy_settles_what_was_open_and_misses_nothing(quick_rig):
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    quick_rig.put_asset("farm", {"capacity_mw": 100})
    quick_rig.run(hours=4)
    quick_rig.put_asset("farm", ON_PAPER)
    quick_rig.tick()
    assert [(line["delivery_start"], line["learned"]) for line in quick_rig.ledger("farm")] == [
        (iso(NOON), True),
        (iso(NOON + 4 * HOUR), False),
    ]


def test_every_batch_is_cycled_once_and_a_broken_asset_stops_no_other(rig, monkeypatch):
    monkeypatch.setattr(runner, "BATCH_ASSETS", 2)
    farms = [f"farm-{number}" for number in range(6)]
    for size, farm in enumerate(farms, 1):
        rig.put_asset(farm, ON_PAPER, capacity_mw=10 * size)
    rig.tick()
    with rig.database.write() as connection:
        connection.execute(text("UPDATE assets SET model = 'damaged' WHERE id = 'farm-5'"))
    rig.run(hours=4)
    shares = [
        [line["offer_mwh"] / size for line in rig.ledger(farm)] for size, farm in enumerate(farms[:5], 1)
    ]
    assert len(shares[0]) == 5
    assert shares == [pytest.approx(shares[0])] * 5
    assert all(rig.line(farm, NOON)["learned"] for farm in farms[:5])
    assert len(rig.ledger("farm-5")) == 1


def test_the_changes_of_several_assets_are_saved_together_each_to_its_own_row(rig):
    changes = {
        "one": {
            "cycled_at": NOON,
            "cycle_error": 'a "quoted" \\ æ',
            "loss_stops": {"2025-11-10": "2025-11-11"},
        },
        "two": {"cycled_at": NOON + HOUR, "cycle_error": "null", "loss_stops": {}},
    }
    for asset in (*changes, "untouched"):
        rig.put_asset(asset)
    with rig.service.desk() as work:
        work.lock([*changes, "untouched"])
        for asset, fields in changes.items():
            work.book(asset).change(**fields)
    with rig.database.read() as connection:
        assert asset_rows.page(connection) == [ledger.asset for ledger in work.books.values()]
