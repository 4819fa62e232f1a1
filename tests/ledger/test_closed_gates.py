"""A gate that has closed stays closed, through any change."""

import pytest

from app.audit.verify import verify
from tests.support.receiver import send_to
from tests.support.rig import HOUR, METERED, NOON, SENDING, START, ok, refused
from windbid.market.periods import MINUTE, iso

CLOSED, OPEN = NOON + 3 * HOUR, NOON + 4 * HOUR  # at 11:00, under a gate of 240 minutes


@pytest.mark.parametrize("changes", [[{"gate_minutes": 60}], [{"gate_minutes": 120}, {"gate_minutes": 0}]])
def test_a_later_gate_does_not_make_closed_offers_again(rig, changes):
    rig.put_asset(base=METERED, gate_minutes=240)
    rig.tick(START - HOUR)
    rig.run(hours=1)
    rig.clock.now, offers = START + 10 * MINUTE, rig.ledger()
    for fields in changes:
        rig.put_asset(base=METERED, capacity_mw=10, **fields)
    assert "closed before" in refused(rig.offer(CLOSED, forecast_mwh=1), 409)
    refused(rig.post(f"/assets/default/offers/{iso(CLOSED)}/override", offer_mwh=1, reason="Late"), 409)
    assert rig.get("/status")["assets"][0]["next_delivery_start"] == iso(OPEN)
    rig.tick(START + HOUR)
    rig.run(hours=4)

    assert rig.ledger()[: len(offers)] == offers
    assert {line["status"] for line in rig.ledger()} == {"offered"}
    assert rig.line(start=OPEN)["status"] == "offered"
    verify(rig.database)


@pytest.mark.parametrize("before", [{"gate_minutes": 240}, {"gate": "day_ahead"}])
def test_dropping_the_gate_reopens_nothing_since_the_asset_was_made(quick_rig, before):
    quick_rig.put_asset(**before)
    quick_rig.put_asset()
    refused(quick_rig.offer(NOON + HOUR, forecast_mwh=1), 409)
    ok(quick_rig.offer(NOON - 48 * HOUR, forecast_mwh=1))
    ok(quick_rig.offer(NOON + 48 * HOUR, forecast_mwh=1))


def test_an_open_offer_is_sent_until_its_new_gate_and_no_longer(open_rig, sqlite_url, receiver):
    rig = open_rig(sqlite_url, has_webhook=True)
    for asset, gates in {"later": (240, 60), "earlier": (60, 300)}.items():
        rig.put_asset(asset, SENDING, gate_minutes=gates[0])
        ok(rig.offer(CLOSED, asset=asset, forecast_mwh=4))
        rig.put_asset(asset, SENDING, gate_minutes=gates[1])
    rig.clock.now += HOUR
    send_to(receiver.url, rig)
    assert [(call.data["asset"], call.data["gate_closes"]) for call in receiver.calls] == [
        ("later", iso(CLOSED - HOUR))
    ]
    verify(rig.database)


def test_a_new_asset_whose_gate_is_changed_has_missed_nothing(quick_rig):
    quick_rig.put_asset(base=METERED, gate_minutes=240)
    quick_rig.tick()
    quick_rig.put_asset(base=METERED)
    quick_rig.run(hours=4)
    assert {line["status"] for line in quick_rig.ledger()} == {"offered"}
    assert quick_rig.ledger()[0]["delivery_start"] == iso(CLOSED)
    verify(quick_rig.database)
