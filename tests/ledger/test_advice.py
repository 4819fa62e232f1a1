"""The price floor and the advice to stop, on a simulated market with set prices."""

import pytest

from app.audit.verify import verify
from tests.support.receiver import send_to
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, NOON, ON_PAPER, ok, refused
from windbid.market.periods import MINUTE, iso
from windbid.sources.energinet.datasets import ACTIVATIONS

QUARTER = 15 * MINUTE
SCHEDULE = {"schedule": {"every_minutes": 15, "at_minute": 12}}
FLOOR = {"period_minutes": 15, "price_floor_eur_per_mwh": 0}
STOPPING = FLOOR | {"stop_on_imbalance": True}
OFFERING_AT, ADVISING_AT = NOON - 63 * MINUTE, NOON - 3 * MINUTE  # the cycles for the quarter at noon


@pytest.fixture
def rig(open_rig, database_url):
    return open_rig(database_url, now=OFFERING_AT, history=DAY, config=SCHEDULE, has_webhook=True)


@pytest.fixture
def quick_rig(open_rig, sqlite_url):
    return open_rig(sqlite_url, now=OFFERING_AT, history=DAY, config=SCHEDULE, has_webhook=True)


def set_market(rig, day_ahead=(), activations=()):
    """Make the day-ahead price 40 and request nothing, but for the quarters given."""
    day_ahead, activations = dict(day_ahead), dict(activations)

    def edit(value):
        is_activated = value.start in activations
        values = {
            "forward_price": day_ahead.get(value.start, 40.0),
            "imbalance_price": 20.0,
            "activation_mw": -100.0 * is_activated,
            "activation_price": activations.get(value.start),
        }
        number = values.get(value.quantity, value.value)
        return None if number is None else value._replace(value=number)

    def read(dataset, *span):
        found = type(rig.market).read(rig.market, dataset, *span)
        requests = [
            value for value in found if value.quantity == "activation_mw" and value.start in activations
        ]
        return found + [
            each._replace(quantity="activation_price", value=activations[each.start]) for each in requests
        ]

    rig.market.edit, rig.market.read = edit, read


def advice(rig, first=NOON, quarters=1, asset="default"):
    span = {"from": first, "to": first + quarters * QUARTER}
    return rig.get(f"/assets/{asset}/advice", **span)["items"]


def told(receiver):
    return [
        (call.data["start"], call.data["action"]) for call in receiver.calls if call.type == "advice.given"
    ]


def test_below_the_floor_nothing_is_offered_and_a_stop_is_advised(rig):
    set_market(rig, {NOON: -0.01, NOON + QUARTER: 0.0})
    rig.put_asset(base=ON_PAPER | FLOOR, shadows=[{"name": "forecast"}])
    rig.tick()
    rig.tick(OFFERING_AT + QUARTER)

    line = rig.line()
    assert (line["offer_mwh"], line["limits"]["price_floor"], line["candidates_mwh"]["forecast"]) == (0, 0, 0)
    assert line["strategy_mwh"] > 0 < rig.line(start=NOON + QUARTER)["offer_mwh"]
    assert [(each["action"], each["price"]) for each in advice(rig, quarters=2)] == [
        ("stop", -0.01),
        ("run", 0),
    ]
    assert ACTIVATIONS.name not in rig.market.calls
    verify(rig.database)


def test_advice_follows_the_activation_goes_out_first_and_lapses_with_its_quarter(rig, receiver, monkeypatch):
    monkeypatch.setattr("app.delivery.webhooks.IN_FLIGHT", 1)
    starts = [NOON + quarters * QUARTER for quarters in range(4)]
    set_market(rig, {starts[2]: -5.0}, {starts[0]: -8.0, starts[1]: -1.0, starts[2]: 30.0})
    rig.put_asset(base=METERED | STOPPING)
    rig.put_asset("as-released", METERED, period_minutes=15)
    for quarters in range(4):
        rig.tick(ADVISING_AT + quarters * QUARTER)
        send_to(receiver.url, rig)

    given = advice(rig, quarters=4)
    assert [(each["action"], each["price"]) for each in given] == [
        ("stop", -8),
        ("stop", -1),
        ("run", 30),
        ("run", 40),
    ]
    assert all(each["given_at"] < each["start"] and each["warning"] is None for each in given)
    assert told(receiver) == list(zip(map(iso, starts), ["stop", "stop", "run"], strict=False))
    first = receiver.calls[0]
    assert (first.type, first.signature, first.data["end"]) == ("advice.given", "valid", iso(starts[1]))
    assert {call.type for call in receiver.calls if call.data["asset"] == "as-released"} == {"offer.made"}
    assert [each["start"] for each in rig.get("/advice")["items"]] == list(map(iso, starts[2:]))


def test_advice_stays_as_given_and_a_message_is_not_sent_after_its_quarter(quick_rig, receiver):
    set_market(quick_rig, activations={NOON: -8.0})
    quick_rig.put_asset(base=METERED | STOPPING)
    quick_rig.tick(ADVISING_AT)
    given = advice(quick_rig)
    set_market(quick_rig, activations={NOON: 90.0})
    quick_rig.tick(NOON)
    quick_rig.put_asset(base=METERED | STOPPING, price_floor_eur_per_mwh=-50)
    quick_rig.clock.now = NOON + QUARTER
    send_to(receiver.url, quick_rig)
    assert (advice(quick_rig), given[0]["action"]) == (given, "stop")
    assert (iso(NOON), "stop") not in told(receiver)


def test_an_activation_that_is_not_out_yet_moves_no_advice(open_rig, tmp_path):
    given = []
    for price in (-500.0, 500.0):
        rig = open_rig(f"sqlite:///{tmp_path}/{price}.db", now=ADVISING_AT, history=DAY, config=SCHEDULE)
        set_market(rig, activations={NOON + quarters * QUARTER: price for quarters in range(1, 9)})
        rig.put_asset(base=ON_PAPER | STOPPING)
        rig.tick()
        given.append(advice(rig, quarters=9))
    assert given[0] == given[1]
    assert len(given[0]) == 9


@pytest.mark.parametrize("fault", ["down", "late", "empty"])
def test_without_activations_every_gate_is_met_and_advice_follows_the_day_ahead_price(quick_rig, fault):
    set_market(quick_rig, {NOON: -5.0}, {NOON: 30.0})
    edit, missing_from = quick_rig.market.edit, NOON - (HOUR if fault == "late" else 9 * DAY)
    quick_rig.market.edit = lambda v: (
        None if "activation" in v.quantity and v.start >= missing_from else edit(v)
    )
    quick_rig.market.down = {ACTIVATIONS.name} if fault == "down" else set()
    quick_rig.put_asset(base=ON_PAPER | STOPPING)
    quick_rig.tick(ADVISING_AT)
    (given,) = advice(quick_rig)
    assert (given["action"], given["price"]) == ("stop", -5)
    assert "follows the day-ahead price" in given["warning"]
    assert [line["status"] for line in quick_rig.ledger()] == ["offered"]


def test_taking_the_floor_away_takes_back_a_stop_that_was_sent(quick_rig, receiver):
    set_market(quick_rig, {NOON: -5.0, NOON + HOUR: -5.0})
    quick_rig.put_asset(base=METERED | FLOOR)
    quick_rig.tick(ADVISING_AT)
    send_to(receiver.url, quick_rig)
    quick_rig.put_asset(base=METERED, period_minutes=15)
    send_to(receiver.url, quick_rig)
    assert told(receiver) == [(iso(NOON), "stop"), (iso(NOON), "run")]
    assert [each["action"] for each in advice(quick_rig, quarters=96)] == ["run"]


def test_a_stopped_period_is_not_learned_from_and_drags_no_forecast_down(quick_rig):
    rig, later = quick_rig, NOON + 2 * HOUR
    set_market(rig, {NOON: -5.0})
    for asset in ("default", "unread"):
        rig.put_asset(asset, METERED | FLOOR, strategy={"name": "mean"}, send_offers=False)
    rig.tick()
    rig.tick(NOON + 42 * MINUTE)
    for asset in ("default", "unread"):
        ok(rig.post(f"/assets/{asset}/data", rows=[{"delivery_start": NOON - QUARTER, "production_mwh": 3}]))
    assert not ok(rig.settle(production_mwh=0))["learned"]
    offers = [ok(rig.offer(later, asset=asset, forecast_mwh=3)) for asset in ("default", "unread")]
    assert offers[0]["offer_mwh"] == offers[1]["offer_mwh"]
    assert rig.line(start=later)["signals"] == rig.line("unread", later)["signals"]
    assert rig.line()["stopped"]
    verify(rig.database)


def test_a_stopped_period_teaches_nowcast_its_prices_and_nothing_else(rig):
    set_market(rig, {NOON: -5.0})
    rig.put_asset(
        base=METERED | FLOOR, strategy={"name": "nowcast"}, shadows=[{"name": "quantile"}], send_offers=False
    )
    rig.tick()
    rig.tick(NOON + 42 * MINUTE)

    def learned():
        with rig.service.desk() as work:
            return work.book("default").model.states()

    before = learned()
    assert not ok(rig.settle(production_mwh=0))["learned"]
    after = learned()
    assert after["quantile"] == before["quantile"]
    assert {part for part, state in after["nowcast"].items() if state != before["nowcast"][part]} == {
        "ratio",
        "stake",
    }
    ok(rig.settle(forward_price=-5, imbalance_price=70, correction=True))
    rig.tick(NOON + 57 * MINUTE)
    verify(rig.database)
    rig.clock.now += MINUTE
    ok(rig.post("/assets/default/model/restore", at=NOON + 50 * MINUTE, reason="a trial"))
    assert learned() == after
    verify(rig.database)


def test_under_the_day_ahead_gate_the_floor_is_a_limit_price_that_decides_what_is_sold(rig, receiver):
    cheap, dear = NOON + DAY, NOON + DAY + HOUR
    set_market(rig, {cheap + quarters * QUARTER: -5.0 for quarters in range(4)})
    rig.put_asset(base=METERED, gate="day_ahead", price_floor_eur_per_mwh=0, strategy={"name": "forecast"})
    ok(
        rig.post(
            "/assets/default/data",
            rows=[{"delivery_start": start, "forecast_mwh": 5} for start in (cheap, dear)],
        )
    )
    rig.tick()
    send_to(receiver.url, rig)
    assert [(call.data["offer_mwh"], call.data["limit_price"]) for call in receiver.calls] == [(5, 0)] * 2
    rig.tick(NOON + HOUR)
    assert [rig.line(start=start)["sold_mwh"] for start in (cheap, dear)] == [0, 5]

    rig.tick(dear + 2 * HOUR)
    settled = [ok(rig.settle(start, production_mwh=mwh)) for start, mwh in ((cheap, 0), (dear, 5))]
    assert [(each["sold_mwh"], each["revenue_eur"], each["forecast_cost_eur"]) for each in settled] == [
        (0, 0, 0),
        (5, 200, 0),
    ]
    verify(rig.database)


def offer_to_the_auction(rig, price, floor=0):
    """Offer 5 MWh for noon tomorrow, whose day-ahead price will be `price`."""
    start = NOON + DAY
    set_auction_price(rig, price)
    rig.put_asset(
        base=METERED, gate="day_ahead", price_floor_eur_per_mwh=floor, strategy={"name": "forecast"}
    )
    ok(rig.post("/assets/default/data", rows=[{"delivery_start": start, "forecast_mwh": 5}]))
    rig.tick()
    return start


def set_auction_price(rig, price):
    set_market(rig, {NOON + DAY + quarters * QUARTER: price for quarters in range(4)})


@pytest.mark.parametrize(("before", "after", "sold_mwh"), [(None, 0, 0), (0, None, 4)])
def test_an_override_s_limit_price_follows_the_floor(quick_rig, receiver, before, after, sold_mwh):
    rig, start = quick_rig, offer_to_the_auction(quick_rig, -5.0, before)
    ok(rig.post(f"/assets/default/offers/{iso(start)}/override", offer_mwh=4, reason="Icing"))
    ok(rig.http.patch("/assets/default", json={"price_floor_eur_per_mwh": after}))
    send_to(receiver.url, rig)
    rig.tick(NOON + HOUR)

    assert [(call.data["offer_mwh"], call.data.get("limit_price")) for call in receiver.calls] == [(4, after)]
    assert (rig.line(start=start)["origin"], rig.line(start=start)["sold_mwh"]) == ("override", sold_mwh)
    verify(rig.database)


@pytest.mark.parametrize("change", [{"price_floor_eur_per_mwh": None}, {"gate": "rolling"}, "archive"])
def test_a_limit_order_s_outcome_shows_though_the_asset_changed_after_the_gate(quick_rig, receiver, change):
    rig, start = quick_rig, offer_to_the_auction(quick_rig, -5.0)
    send_to(receiver.url, rig)
    rig.clock.now = NOON - 50 * MINUTE
    ok(
        rig.http.delete("/assets/default")
        if change == "archive"
        else rig.http.patch("/assets/default", json=change)
    )
    assert rig.line(start=start)["sold_mwh"] == 5
    rig.tick(NOON + HOUR)
    assert rig.line(start=start)["sold_mwh"] == 0


def test_energinet_s_corrected_auction_price_decides_again_what_was_sold(quick_rig, receiver):
    rig, start = quick_rig, offer_to_the_auction(quick_rig, -5.0)
    send_to(receiver.url, rig)
    rig.tick(NOON + HOUR)
    set_auction_price(rig, 50.0)
    rig.tick(start + 2 * HOUR)
    settled = ok(rig.settle(start, production_mwh=5))
    assert (settled["sold_mwh"], settled["revenue_eur"]) == (5, 250)

    set_auction_price(rig, -5.0)
    rig.tick(start + 3 * HOUR)
    line = rig.line(start=start)
    assert (line["sold_mwh"], line["revenue_eur"], line["corrections"]) == (0, 100, 1)
    verify(rig.database)


def test_a_caller_s_corrected_auction_price_decides_again_what_was_sold(quick_rig):
    rig, start = quick_rig, NOON + DAY
    rig.put_asset(base={"capacity_mw": 20}, gate="day_ahead", price_floor_eur_per_mwh=0, send_offers=False)
    offer_mwh = ok(rig.offer(start, forecast_mwh=5))["offer_mwh"]
    rig.clock.now = start + HOUR
    for price, sold_mwh in ((-50, 0), (50, offer_mwh), (-5, 0)):
        report = {"production_mwh": 5, "forward_price": price, "imbalance_price": 20, "correction": True}
        settled = ok(rig.settle(start, **report))
        assert settled["sold_mwh"] == sold_mwh
        assert settled["revenue_eur"] == pytest.approx(sold_mwh * price + (5 - sold_mwh) * 20)
    verify(rig.database)


def test_advice_on_a_caller_s_price_follows_the_floor_and_the_archive(quick_rig, receiver):
    rig, fields = quick_rig, {"period_minutes": 15, "send_offers": True}
    rig.put_asset(**fields, price_floor_eur_per_mwh=0)
    ok(rig.offer(forecast_mwh=5, forward_price=-5))
    for change in (
        lambda: rig.put_asset(**fields, price_floor_eur_per_mwh=-10),
        lambda: rig.put_asset(**fields, price_floor_eur_per_mwh=0),
        lambda: ok(rig.http.delete("/assets/default")),
        lambda: ok(rig.post("/assets/default/unarchive")),
    ):
        send_to(receiver.url, rig)
        change()
    send_to(receiver.url, rig)
    assert [action for _, action in told(receiver)] == ["stop", "run", "stop", "run", "stop"]


def test_an_asset_that_no_longer_follows_the_market_loses_the_market_s_advice(quick_rig):
    set_market(quick_rig, {NOON + HOUR: -5.0})
    quick_rig.put_asset(base=METERED | FLOOR)
    quick_rig.tick()
    assert advice(quick_rig, NOON + HOUR)[0]["action"] == "stop"
    quick_rig.put_asset(base=METERED | FLOOR, autonomous=False)
    assert advice(quick_rig, NOON + HOUR) == []


def test_a_caller_s_day_ahead_price_meets_the_floor_too(quick_rig):
    quick_rig.put_asset(price_floor_eur_per_mwh=0)
    assert "not applied" in ok(quick_rig.offer(forecast_mwh=5))["warnings"][0]
    assert ok(quick_rig.offer(forecast_mwh=5, forward_price=-1))["offer_mwh"] == 0
    assert [each["action"] for each in advice(quick_rig, quarters=8)] == ["stop"] * 4


@pytest.mark.parametrize(
    ("fields", "need"),
    [
        (METERED | {"price_floor_eur_per_mwh": None}, "price_floor_eur_per_mwh"),
        (METERED | {"settlement": "two_price"}, "single_price"),
        (CALLER_DRIVEN | {"settlement": "single_price"}, "autonomous"),
    ],
)
def test_stopping_on_imbalance_says_what_it_needs(quick_rig, fields, need):
    assert need in refused(quick_rig.http.put("/assets/default", json=STOPPING | fields), 422)


def test_a_stop_whose_cycle_was_missed_is_still_sent_within_its_quarter(quick_rig, receiver):
    set_market(quick_rig, {NOON: -5.0})
    quick_rig.put_asset(base=METERED | FLOOR)
    quick_rig.tick()
    quick_rig.tick(NOON + 2 * MINUTE)
    send_to(receiver.url, quick_rig)
    assert (iso(NOON), "stop") in told(receiver)
