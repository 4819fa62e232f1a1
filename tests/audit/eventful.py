"""A short life, on simulated data, in which the service sees every kind of action."""

from datetime import UTC, datetime, timedelta

from app.controls import keys
from app.controls.actor import COMMAND, Actor
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, ON_PAPER, PENALTIES, Rig, ok
from windbid.market.periods import iso

BEGINS = datetime(2025, 11, 30, 14, 50, tzinfo=UTC)  # the Danish month ends eight hours on
FIRST = datetime(2025, 11, 30, 16, tzinfo=UTC)  # the period that the first cycle offers for
MINUTE = timedelta(minutes=1)
PRICES = {"forward_price": 80.0, "up_price": 95.0, "down_price": 62.0}
SHADOWS = [{"name": "forecast"}, {"name": "mean"}, {"name": "quantile"}]
PAPER = ON_PAPER | {"shadows": [*SHADOWS, {"name": "tilt"}], "daily_loss_limit_eur": 0}
FARM = METERED | {"period_minutes": 30, "lot_mw": 0.1, "imbalance_fee_eur_per_mwh": 1.5}
WHY = {"reason": "A trial, på dansk: ÆØÅ"}


def open_eventful(url, now=BEGINS, **options):
    return Rig(url, now=now, history=now - BEGINS + DAY, has_webhook=True, **options)


def live(rig):
    """Leave the assets `default`, `paper` and `farm`, each with periods settled and periods open."""
    rig.put_asset("paper", PAPER)
    rig.put_asset("farm", FARM)
    rig.tick()
    _trade_as_a_caller(rig)
    _override_and_curtail(rig)
    rig.run(4)
    _send_readings(rig, FIRST, 4)
    before_changes = rig.clock.now
    rig.run(1)
    _change_and_promote(rig)
    _pause(rig)
    rig.tick(rig.clock.now + 4 * HOUR)  # the service was down
    _send_readings(rig, FIRST + 2 * HOUR, 14)
    _correct(rig)
    _later(rig)
    ok(rig.post("/assets/paper/model/restore", at=before_changes, **WHY))
    rig.run(2)


def issue_a_key(rig):
    with rig.service.desk() as work:
        return keys.issue(work, "desk", ["farm"], Actor(COMMAND), can_write=False)


def _later(rig):
    rig.clock.now += MINUTE


def _trade_as_a_caller(rig):
    features = ["intercept", "forecast", "surplus_penalty_lag", "icing"]
    rig.put_asset("default", features=features)
    starts = [FIRST + hours * HOUR for hours in range(4, 12)]
    for number, start in enumerate(starts):
        ok(rig.offer(start, forecast_mwh=40.0 + number, features={"icing": number / 10}))
    for start, prices in zip(starts[2::-1], (PRICES, PENALTIES, PRICES), strict=True):  # out of order
        _later(rig)
        ok(rig.settle(start, production_mwh=47.5, **prices))
    ok(rig.offer(starts[3], forecast_mwh=55.0, features={"icing": 0.0}))
    ok(rig.settle(starts[3], production_mwh=50.0), 202)
    ok(rig.settle(starts[3], production_mwh=51.0, correction=True), 202)
    ok(rig.settle(starts[3], **PRICES))
    ok(rig.settle(starts[2], production_mwh=30.0, correction=True))
    ok(rig.settle(starts[2], correction=True, **PENALTIES))
    ok(rig.settle(starts[1], curtailed=True, correction=True))
    learned_at = rig.clock.now
    _later(rig)
    rig.put_asset("default", CALLER_DRIVEN, capacity_mw=120, features=features[:3], shadows=SHADOWS)
    ok(rig.settle(starts[4], production_mwh=20.0, curtailed=True, **PRICES))
    ok(rig.settle(starts[5], production_mwh=44.0, **PRICES))
    ok(rig.post("/assets/default/model/restore", at=learned_at, **WHY))
    ok(rig.offer(starts[6], forecast_mwh=61.0))
    ok(rig.settle(starts[6], production_mwh=58.0, **PRICES))


def _override_and_curtail(rig):
    for asset, offer_mwh in (("paper", 30.0), ("farm", 2.5), ("farm", None)):
        ok(rig.post(f"/assets/{asset}/offers/{iso(FIRST)}/override", offer_mwh=offer_mwh, **WHY))
    ok(rig.post("/assets/farm/curtail", start=FIRST, end=FIRST + MINUTE))
    rows = [{"delivery_start": FIRST + 30 * n * MINUTE, "forecast_mwh": 3.0 + n / 4} for n in range(8)]
    ok(rig.post("/assets/farm/data", rows=rows))


def _send_readings(rig, first, count, *, correction=False):
    rows = [
        {"delivery_start": first + 30 * n * MINUTE, "production_mwh": 2.0 + n / 3 + correction}
        for n in range(count)
    ]
    ok(rig.post("/assets/farm/data", rows=rows, correction=correction))


def _change_and_promote(rig):
    _later(rig)
    outage = {"start": rig.clock.now, "end": rig.clock.now + 2 * HOUR, "available_mw": 0.5}
    rig.put_asset("farm", FARM, outages=[outage], shadows=[{"name": "olnv", "label": "quick", "eta": 0.01}])
    ok(rig.post("/assets/paper/promote", strategy="mean"))
    rig.run(1)


def _pause(rig):
    ok(rig.post("/assets/paper/pause", **WHY))
    rig.run(2)
    ok(rig.post("/assets/paper/resume"))
    ok(rig.post("/pause"))
    rig.run(1)
    ok(rig.post("/resume"))


def _correct(rig):
    _send_readings(rig, FIRST + HOUR, 2, correction=True)
    rig.market.edit = revised
    rig.run(1)


def revised(value):
    is_revised = value.quantity == "imbalance_price" and value.start == FIRST + HOUR
    return value._replace(value=value.value + 40) if is_revised else value
