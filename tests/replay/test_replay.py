from contextlib import closing
from datetime import UTC, datetime

import pytest

from app.controls.asset_changes import apply_declared
from app.replay import recordings
from app.uploads.farm_data import take_rows
from tests.support.history import Since, fetch, ledgers, replay
from tests.support.processes import stand_in
from tests.support.rig import CALLER_DRIVEN, DAY, HOUR, METERED, NOON, ON_PAPER, START, TestMarket
from windbid.errors import InvalidInputError, NotFoundError
from windbid.files import FarmRow
from windbid.market.periods import MINUTE, period_starts
from windbid.sources.energinet.client import Energinet

LATER = START + 30 * DAY
BOTH = {
    "hourly": ON_PAPER | {"shadows": [{"name": "quantile"}]},
    "quarterly": ON_PAPER | {"period_minutes": 15, "settlement": "two_price"},
}


@pytest.fixture
def ticking(open_rig, tmp_path):
    def declared(assets, **options):
        rig = open_rig(f"sqlite:///{tmp_path}/ticks.db", config={"assets": assets}, **options)
        apply_declared(rig.service, only_if_empty=False)
        return rig

    return declared


@pytest.fixture
def history(open_rig, sqlite_url):
    def fetched(assets, url=sqlite_url, edit=lambda value: value):
        rig = open_rig(url, now=LATER, config={"assets": assets})
        rig.market = TestMarket((START - 2 * DAY).replace(minute=0))
        rig.market.edit = edit
        fetch(rig, START, START + DAY)
        return rig

    return fetched


def upload(rig, rows, asset="farm"):
    apply_declared(rig.service, only_if_empty=False)
    with rig.service.desk() as work:
        take_rows(work, asset, rows, correction=True)


def farm_rows(forecast_mwh=None, production_mwh=None):
    return [
        FarmRow(start, forecast_mwh, production_mwh)
        for start in period_starts(NOON - DAY, NOON + 2 * DAY, 60)
    ]


def test_fetched_history_replays_to_the_ledger_of_the_same_ticks(
    history, ticking, database_url, tmp_path, monkeypatch
):
    monkeypatch.setattr(recordings, "PRELOAD", 5 * HOUR)
    ticks, source = ticking(BOTH), history(BOTH, database_url)
    ticks.tick()
    ticks.run(7)
    before = source.dump()
    result, replayed = replay(source, START, START + 8 * HOUR, tmp_path / "scratch.db")
    assert replayed == ledgers(ticks.service, BOTH)
    assert source.dump() == before
    quarterly = result.assets["quarterly"]
    assert (result.cycles, quarterly.settlement, quarterly.periods) == (8, "two_price", {"offered": 32})
    assert quarterly.strategies["traded"].periods == 32 - quarterly.unsettled_periods > 20


def test_recorded_data_replays_to_the_ledger_of_the_same_ticks(
    shared, open_rig, sqlite_url, ticking, tmp_path
):
    first = datetime(2025, 11, 21, 15, 50, tzinfo=UTC)  # forecasts and production run out in this span
    ticks, source = ticking(BOTH, now=first), open_rig(sqlite_url, now=LATER, config={"assets": BOTH})
    with (
        stand_in(shared, "--now", "2025-12-10T10:50") as controls,
        closing(Energinet(str(controls.base_url))) as energinet,
    ):
        recorded = Since(energinet, first.replace(minute=0) - 2 * DAY)
        fetch(source, first, first + 12 * HOUR, recorded)
        for at in period_starts(first, first + 12 * HOUR, 60):
            controls.put("/_clock", json={"now": at.isoformat()})
            ticks.tick(at, recorded)
    result, replayed = replay(source, first, first + 12 * HOUR, tmp_path / "scratch.db")
    assert replayed == ledgers(ticks.service, BOTH)
    assert {period.basis["situation"]["forecast_source"] for period in replayed["hourly"]} == {
        "area",
        "reading",
    }
    assert any("History lacks DK1 onshore forecasts" in note for note in result.assets["hourly"].notes)


def test_late_and_revised_values_come_when_they_came(ticking, tmp_path):
    live = ticking({"farm": ON_PAPER})

    def edit(value):
        if value.quantity == "imbalance_price" and value.start == NOON + HOUR:
            return value if live.clock.now > NOON + 5 * HOUR else None
        is_revised = value[:3] == ("imbalance_price", "DK1", NOON) and live.clock.now > NOON + 3 * HOUR
        return value._replace(value=900.0) if is_revised else value

    live.market.edit = edit
    live.tick()
    live.run(8)
    _, replayed = replay(live, START, START + 9 * HOUR, tmp_path / "scratch.db")
    assert replayed == ledgers(live.service, ["farm"])
    assert replayed["farm"][0].corrections == 1
    assert replayed["farm"][1].settled_at == START + 7 * HOUR


def test_what_was_not_yet_published_moves_no_offer(history, tmp_path):
    def offers(name, edit):
        source = history({"farm": ON_PAPER}, f"sqlite:///{tmp_path}/{name}.db", edit)
        _, replayed = replay(source, START, START + 6 * HOUR, tmp_path / f"{name}-scratch.db")
        return [period.offer_mwh for period in replayed["farm"]]

    def halve_later(value):
        is_outcome = value.quantity in {"imbalance_price", "onshore_production"}
        return value._replace(value=value.value / 2) if is_outcome and value.start >= NOON + HOUR else value

    plain, changed = offers("plain", lambda value: value), offers("changed", halve_later)
    assert plain[:4] == changed[:4]  # the hour from 13:00 is first whole at 14:50
    assert plain[4] != changed[4]


def test_readings_come_after_the_meter_delay_and_offers_stay_with_the_cycles(history, tmp_path):
    source = history({"farm": METERED | {"meter_delay_hours": 3}})
    upload(source, farm_rows(8.0, 1.0))
    upload(source, farm_rows(production_mwh=9.0))
    result, replayed = replay(source, START, START + 9 * HOUR, tmp_path / "scratch.db")
    periods = replayed["farm"]
    assert [period.offered_at for period in periods] == [START + hours * HOUR for hours in range(9)]
    settled = [period for period in periods if period.settled_at]
    assert [(period.settled_at - period.delivery_end, period.production_mwh) for period in settled] == [
        (3 * HOUR, 9.0)
    ] * 3
    assert {period.basis["situation"]["forecast_source"] for period in periods} == {"own"}
    assert "3 hours after its period ends" in " ".join(result.assets["farm"].notes)


def test_a_forecast_comes_when_it_was_received_if_that_was_before_its_gate(history, tmp_path):
    source = history({"farm": ON_PAPER | {"strategy": {"name": "forecast"}}})
    for at, forecast_mwh in ((START - HOUR, 30.0), (START + 5 * MINUTE, 40.0), (LATER, 50.0)):
        source.clock.now = at
        upload(source, [FarmRow(NOON, forecast_mwh, None)])
    _, replayed = replay(source, START, START + 2 * HOUR, tmp_path / "scratch.db")
    period = replayed["farm"][0]
    assert (period.offer_mwh, period.offer_number, period.offered_at) == (40.0, 2, START + 5 * MINUTE)


@pytest.mark.parametrize(("issued", "is_seen"), [("day_before", True), ("at_gate", False)])
def test_the_next_forecast_is_seen_only_if_it_is_assumed_to_come_early(history, tmp_path, issued, is_seen):
    source = history({"farm": ON_PAPER | {"strategy": {"name": "mean"}}})
    signals = []
    for next_mwh in (30.0, 60.0):
        upload(source, [FarmRow(NOON, 30.0, None), FarmRow(NOON + HOUR, next_mwh, None)])
        _, replayed = replay(source, START, START + 2 * HOUR, tmp_path / f"{next_mwh}.db", issued=issued)
        signals.append(replayed["farm"][0].basis["situation"]["signals"])
    assert (signals[0] != signals[1]) == is_seen


def test_a_day_ahead_asset_has_its_forecasts_by_the_auction(history, tmp_path):
    source = history({"farm": ON_PAPER | {"gate": "day_ahead"}})
    with pytest.raises(NotFoundError, match=r"no forecasts of its own.*windbid import FILE --asset farm"):
        replay(source, START, START + HOUR, tmp_path / "refused.db")
    upload(source, farm_rows(30.0))
    result, _ = replay(source, START - HOUR, START + HOUR, tmp_path / "scratch.db")
    assert result.assets["farm"].periods == {"offered": 24}


def test_what_cannot_be_replayed_is_refused_with_the_cause(history, tmp_path):
    source = history({"paper": ON_PAPER, "farm": METERED, "manual": CALLER_DRIVEN})
    for asset, first, end, cause in [
        (
            "paper",
            START - 9 * DAY,
            START - 8 * DAY,
            "History is missing for paper .* no DK1 day-ahead prices.*windbid fetch",
        ),
        ("farm", START, START + 2 * DAY, "no meter readings.*windbid import"),
        ("manual", START, START + DAY, "not autonomous"),
        ("other", START, START + DAY, "no asset 'other'"),
        ("paper", START + MINUTE, START + HOUR, "No cycle is scheduled"),
    ]:
        with pytest.raises((NotFoundError, InvalidInputError), match=cause):
            replay(source, first, end, tmp_path / "scratch.db", [asset])
