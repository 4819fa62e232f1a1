"""Answers that the stand-in cannot give, and what a person is told of them. These need no recordings."""

import gzip
import json
import logging

import pytest

from app.api.access import Caller
from app.assets import asset_rows
from app.assets.asset_config import stored_config
from app.audit.backup import back_up
from app.cli.service_output import print_status
from app.cycle.runner import CycleHooks
from app.exchange import booking
from app.exchange.member import signed_in
from app.exchange.placement import place_orders
from app.exchange.reconciliation import reconcile_if_due
from app.monitoring.status import status
from app.server import scheduler
from tests.support.exchange import LOGIN, QUARTER
from tests.support.markets import AFTERNOON, CYCLES
from tests.support.processes import NOWHERE, environment
from tests.support.rig import ok
from windbid.errors import ForbiddenError
from windbid.history.energinet_pull import Pull
from windbid.market.periods import DAY, MINUTE, iso

SOLD = {("day_ahead", iso(AFTERNOON)): 2.5}
OUTSIDE = dict.fromkeys(("energinet_url", "weather_url", "eloverblik_url"), NOWHERE)


def writes(exchange):
    return [method for method, path in exchange.calls if "curveorders" in path]


def on_writes(*answer):
    return lambda _, path, __: answer if "curveorders" in path else None


def use_settings(member, monkeypatch):
    login = {f"nordpool_{name}": value for name, value in LOGIN.items()}
    for name, value in environment(
        member.rig.url, nordpool_url=member.url, nordpool_environment="production", **login
    ).items():
        monkeypatch.setenv(name, value)


def place_as_the_service_does(member, now):
    member.rig.tick(now)
    with signed_in(member.rig.service, member.settings) as signed:
        place_orders(signed)


def test_an_order_that_is_answered_with_201_stands_and_is_booked(member, exchange):
    member.sync()
    (standing,) = member.rig.get("/status")["standing_orders"]
    assert (standing["state"], standing["sells_mwh"], standing["assets"]) == ("placed", 2.5, ["default"])
    member.after("day_ahead")
    assert (member.booked_mwh(), writes(exchange), member.alerts()) == (SOLD, ["POST"], {})


def test_a_token_that_has_expired_is_renewed_once(member, exchange):
    exchange.interject = lambda _, path, token: (
        (401, {}) if "curveorders" in path and token == exchange.tokens[0] else None
    )
    member.sync()
    assert (len(exchange.tokens), len(exchange.orders), member.alerts()) == (2, 1, {})
    exchange.interject = on_writes(401, {})
    member.order("day_ahead", 1)
    member.sync()
    assert (writes(exchange).count("PATCH"), "HTTP 401" in member.alerts()["exchange_order"]) == (2, True)


def test_after_a_429_nothing_is_asked_until_its_pause_is_over(member, exchange):
    exchange.interject = on_writes(429, {}, ("Retry-After", "120"))
    member.sync()
    exchange.interject, exchange.calls = lambda *_: None, []
    member.sync(CYCLES["day_ahead"] + MINUTE)
    assert exchange.calls == []
    member.sync(CYCLES["day_ahead"] + 2 * MINUTE)
    assert len(exchange.orders) == 1


@pytest.mark.parametrize("code", [400, 500])
def test_a_refusal_is_told_in_its_own_words_and_not_repeated_at_once(member, exchange, code):
    exchange.interject = on_writes(code, {"Message": "Volume\nout of range"})
    for seconds in (0, 20):
        place_as_the_service_does(member, CYCLES["day_ahead"] + seconds * MINUTE / 60)
    assert f"HTTP {code} Volume out of range" in member.alerts()["exchange_order"]
    assert writes(exchange) == ["POST"]
    exchange.interject = lambda *_: None
    place_as_the_service_does(member, CYCLES["day_ahead"] + MINUTE)
    assert (len(exchange.orders), member.alerts()) == (1, {})


def test_preliminary_results_are_not_booked(member, exchange):
    member.sync()
    exchange.status, exchange.price = "PreliminaryResults", 900.0
    member.after("day_ahead")
    assert member.trades() == []
    exchange.status, exchange.price = "Final", 40.0
    member.sync()
    assert [(each["volume_mwh"], each["price"]) for each in member.trades()] == [(2.5, 40)]


def test_a_quarter_that_ends_with_no_price_holds_up_no_other(member, exchange):
    member.order("day_ahead", 1, start=AFTERNOON + QUARTER)
    member.sync()
    exchange.unpriced.add(AFTERNOON + QUARTER)
    member.after("day_ahead")
    assert member.booked_mwh() == SOLD
    assert member.order("ida1", 1, start=AFTERNOON + QUARTER)["volume_mwh"] == 1


def test_trades_whose_prices_are_gone_are_booked_after_a_day(member, exchange):
    member.sync()
    exchange.interject = lambda _, path, __: (404, {}) if path.endswith("prices") else None
    member.after("day_ahead")
    assert member.trades() == []
    member.sync(member.rig.clock.now + DAY)
    assert member.booked_mwh() == SOLD


@pytest.mark.parametrize("residual_mw", [0.1, -0.1])
def test_a_trade_of_no_order_is_booked_and_told(member, exchange, residual_mw):
    member.sync()
    exchange.residuals_mw[AFTERNOON] = residual_mw
    member.sync(CYCLES["ida1"] + 60 * MINUTE)
    assert member.booked_mwh() == {key: mwh + residual_mw / 4 for key, mwh in SOLD.items()}
    assert ["rounding residual" in message for message in member.alerts().values()] == [True]


def test_a_cancelled_order_that_cannot_be_revived_is_placed_anew(member, exchange):
    member.sync()
    assert ok(member.rig.post("/withdraw"))["confirmed"]
    ok(member.rig.post("/resume"))
    member.sync()
    assert [order["state"] for order in exchange.orders] == ["Cancelled", "New"]
    member.after("day_ahead")
    assert (member.booked_mwh(), member.alerts()) == (SOLD, {})


def test_a_refused_sign_in_is_not_tried_again_at_once(member, exchange):
    exchange.interject = lambda *_: (400, {})
    with signed_in(member.rig.service, member.settings) as signed:
        for _ in range(3):
            place_orders(signed, thorough=True)
        assert exchange.calls == [("POST", "/connect/token")]
        exchange.interject = lambda *_: None
        member.at(member.rig.clock.now + 2 * MINUTE)
        place_orders(signed, thorough=True)
    assert len(exchange.orders) == 1


def test_a_withdrawal_that_cannot_read_back_is_not_confirmed(member):
    member.rig.api.state.settings = None
    assert not ok(member.rig.post("/withdraw"))["confirmed"]


def test_a_failing_asset_keeps_its_share_and_holds_up_no_others_trades(member, monkeypatch):
    def failing(work, ledger, *more, **options):
        if ledger.asset.id == "broken":
            raise ZeroDivisionError
        return record_trades(work, ledger, *more, **options)

    record_trades = booking.record_trades
    member.farm("broken", autonomous=True)
    member.order("day_ahead", 1, "broken")
    with monkeypatch.context() as patch:
        patch.setattr("app.cycle.runner.catch_up", failing)
        patch.setattr(booking, "record_trades", failing)
        member.rig.tick()
        member.sync()
        shown = member.rig.get("/status")
        assert (shown["assets"][0]["activity"], shown["standing_orders"][0]["sells_mwh"]) == ("failing", 3.5)
        member.sync(CYCLES["ida1"])
    assert (member.booked_mwh(), member.trades("broken")) == (SOLD, [])
    assert "broken cannot be booked" in member.alerts()["exchange_result"]
    member.sync()
    assert (member.booked_mwh(), member.trades("broken")[0]["volume_mwh"], member.alerts()) == (SOLD, 1, {})


def test_a_silent_exchange_is_asked_once_before_the_offers_and_again_after_them(
    member, exchange, monkeypatch
):
    member.sync()
    member.at(CYCLES["ida1"])
    monkeypatch.setattr(scheduler, "RESULTS_BEFORE_OFFERS_S", 0.2)
    exchange.calls, exchange.interject = [], lambda *_: (exchange.released.wait(), (None, None))[1]
    settings = member.settings.model_copy(update=OUTSIDE)
    monkeypatch.setattr(
        scheduler, "Pull", lambda service, *_, **__: Pull(service, member.rig.market, trial=True)
    )
    with scheduler.cycles(member.rig.service, settings, CycleHooks(), trial=True) as cycle:
        cycle(None)
    assert len(exchange.calls) <= 1
    assert member.rig.get("/exchange/orders")["items"][0]["fault"].startswith("no answer")
    exchange.interject = lambda *_: None
    scheduler.send_and_watch(member.rig.service, settings)
    assert member.booked_mwh() == SOLD


def test_the_daily_reconciling_stores_the_prices_of_an_auction_without_an_order(member):
    def reconciled():
        with signed_in(member.rig.service, member.settings) as signed:
            reconcile_if_due(signed)
        return [row.value for row in member.rig.dump()["market_values"] if row.quantity == "forward_price"]

    assert reconciled() == []
    member.at(CYCLES["day_ahead"] + DAY)
    assert reconciled() == [50] * 96


@pytest.mark.parametrize("refusing", ["/connect/token", "/auctions", "/curveorders"])
def test_no_secret_is_logged_answered_stored_or_backed_up(member, exchange, refusing, caplog, tmp_path):
    secrets = {"password": "made-up-password", "client_secret": "made-up-client-secret"}
    caplog.set_level(logging.DEBUG)
    member.sign_in("production", **secrets)
    exchange.interject = lambda _, path, token: (
        (400, {"detail": " ".join([token, *secrets.values()])}) if path == refusing else None
    )
    member.sync()
    assert member.alerts().keys() == {"exchange_order"}
    back_up(member.rig.database, tmp_path / "backup", member.rig.clock.now)
    shown = [
        member.rig.http.get(path).text for path in ("/status", "/exchange/requests", "/exchange/preview")
    ]
    kept = gzip.decompress((tmp_path / "backup").read_bytes())
    assert b"Demo Wind" in kept
    assert "made-up" not in str([shown, member.rig.dump(), kept, caplog.text, member.settings])


@pytest.mark.parametrize(
    ("fields", "outcomes"),
    [
        ({}, ["works", "works", "works", "warning"]),
        ({"max_intraday_spread_eur_per_mwh": 20}, ["works"] * 3),
        ({"markets": ["day_ahead"], "nordpool_portfolio": "Another"}, ["works", "failed"]),
        ({"nordpool_portfolio": None}, ["warning"]),
    ],
)
def test_a_check_tries_the_sign_in_the_rights_and_the_auction_and_places_nothing(
    member, exchange, windbid, monkeypatch, fields, outcomes
):
    member.farm("farm", **fields)
    use_settings(member, monkeypatch)
    (report,) = json.loads(windbid("check", "farm", "--json", "--at", iso(member.rig.clock.now)).out)
    assert [item["outcome"] for item in report["items"] if item["service"] == "exchange"] == outcomes
    assert writes(exchange) == []


def test_the_status_command_says_what_stands(member, capsys):
    member.sync()
    print_status(status(member.rig.service))
    assert (
        "Demo Wind DK1 day_ahead, gate 2025-11-10T11:00:00Z: placed, sells up to 2.5 MWh"
        in capsys.readouterr().out
    )


def test_a_key_for_one_farm_cannot_order_in_another_portfolio(member):
    with member.rig.database.read() as connection:
        caller, config = (
            Caller("farm", True, ["default"]),
            stored_config(asset_rows.get(connection, "default").config),
        )
        caller.check_points(connection, config)
        with pytest.raises(ForbiddenError, match="Another"):
            caller.check_points(connection, config.model_copy(update={"nordpool_portfolio": "Another"}))


def test_the_commands_list_withdraw_and_reconcile(member, windbid, monkeypatch):
    member.sync()
    use_settings(member, monkeypatch)
    at = "--at", iso(member.rig.clock.now)
    assert "placed, sells up to 2.5 MWh" in windbid("exchange", "orders", *at).out
    assert "Confirmed" in windbid("withdraw", *at).out
    assert "agrees" in windbid("exchange", "reconcile", *at).out
    sent = map(json.loads, windbid("exchange", "requests").out.splitlines())
    assert [(each["method"], each["status"]) for each in sent] == [("POST", 201), ("PATCH", 200)]
