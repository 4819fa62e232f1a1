"""Three farms in one portfolio live through a day of mishaps, and are checked against the stand-in's own book."""

import random
from collections import defaultdict

import pytest

from app.audit.verify import verify
from tests.support.exchange import QUARTER
from tests.support.markets import AFTERNOON, AUCTIONS, CYCLES
from tests.support.processes import IS_LONG
from tests.support.rig import HOUR, ok
from windbid.market.periods import MINUTE, iso

SEEDS = range(12) if IS_LONG else [0]
STARTS = [AFTERNOON + n * QUARTER for n in range(4)]
FARMS = {"a": {"price_floor_eur_per_mwh": 90}, "b": {"max_intraday_spread_eur_per_mwh": 8}, "c": {}}
CAPACITY_MWH, LOT_MWH, NOISE_MWH = 5, 0.025, 1e-6
FAULTS = [
    {"status": 503},
    {"lose_answers": 1},
    {"cancelled": AUCTIONS},
    {"results_late_minutes": 500},
    {"patch": "merge", "second_post": "replace"},
    {"unsigned_trades": True, "prices_in_array": True},
    {},
]


class Life:
    def __init__(self, trading, seed, folder):
        self.trading, self.rig, self.dice, self.folder = trading, trading.rig, random.Random(seed), folder
        self.is_autonomous, self.may_restore = seed % 4 == 3, seed % 2 == 0
        self.story, self.restore_later, self.is_down = [], None, False
        self.available_mwh = dict.fromkeys(FARMS, CAPACITY_MWH)
        self.known_mwh = {}  # by market: what was available when the exchange could last be reached
        for asset, terms in FARMS.items():
            trading.farm(asset, autonomous=self.is_autonomous, **terms)

    def live_to_the_gate(self, market):
        self.trading.sync(CYCLES[market])
        for asset in FARMS:
            self.forecast(market, asset)
        self.work(market)
        mishaps = [self.forecast, self.forecast, self.override, self.outage, self.pause, self.resume]
        mishaps += [self.withdraw, self.resume, self.fault, self.fault] + [
            self.restore
        ] * 2 * self.may_restore
        for _ in range(5):
            self.trading.at(self.rig.clock.now + MINUTE / 2)
            mishap, asset = self.dice.choice(mishaps), self.dice.choice(list(FARMS))
            self.story.append((market, mishap.__name__, asset, mishap(market, asset)))
            self.work(market)
        self.trading.sync(CYCLES[market] + 11 * MINUTE)
        if self.dice.random() < 0.7:
            self.story.append("all is well")
            self.mend()

    def work(self, market):
        if self.is_autonomous:
            self.rig.tick()
        self.trading.sync()
        if not self.is_down:
            self.known_mwh[market] = dict(self.available_mwh)

    def mend(self):
        self.is_down = False
        self.trading.faults()
        ok(self.rig.post("/resume"))

    def forecast(self, market, asset):
        figures = [self.dice.choice([0, 5, round(self.dice.uniform(0, 5), 3)]) for _ in STARTS]
        for start, mwh in zip(STARTS, figures, strict=True):
            if self.is_autonomous:
                ok(
                    self.rig.post(
                        f"/assets/{asset}/data", rows=[{"delivery_start": start, "forecast_mwh": mwh}]
                    )
                )
            else:
                assert self.rig.offer(start, asset=asset, market=market, forecast_mwh=mwh).status_code < 500
        return figures

    def override(self, _, asset):
        path, mwh = (
            f"/assets/{asset}/offers/{iso(self.dice.choice(STARTS))}/override",
            self.dice.randint(0, 5),
        )
        assert self.rig.post(path, offer_mwh=mwh, reason="A trial").status_code < 500
        return path, mwh

    def outage(self, _, asset):
        mw = self.dice.choice([0, 8])
        if self.rig.post(
            f"/assets/{asset}/outages", start=AFTERNOON, end=AFTERNOON + HOUR, available_mw=mw
        ).is_success:
            self.available_mwh[asset] = min(self.available_mwh[asset], mw / 4)
        return mw

    def pause(self, _, asset):
        ok(self.rig.post(f"/assets/{asset}/pause"))

    def resume(self, _, asset):
        ok(self.rig.post("/resume"))
        ok(self.rig.post(f"/assets/{asset}/resume"))

    def withdraw(self, *_):
        assert self.rig.post("/withdraw").is_success or self.is_down

    def fault(self, *_):
        faults = self.dice.choice(FAULTS)
        self.is_down = "status" in faults
        self.trading.faults(**faults)
        return faults

    def restore(self, *_):
        if self.restore_later is None:
            self.restore_later = self.trading.back_up(self.folder)
            return "backed up"
        self.restore_later(0.5)
        return "restored"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_day_stays_in_bounds_and_equals_the_book(trading, tmp_path, seed):
    life = Life(trading, seed, tmp_path)
    for market in AUCTIONS:
        life.live_to_the_gate(market)
    life.mend()
    trading.sync(AFTERNOON + 6 * HOUR)
    agrees, book = ok(trading.rig.post("/exchange/reconcile"))["agrees"], trading.book_mwh()
    story = "\n".join(map(str, life.story))

    assert trading.booked_mwh(*FARMS) == pytest.approx(book, abs=NOISE_MWH), story
    assert agrees, story
    position_mwh = defaultdict(float)
    for market in AUCTIONS:
        for start in map(iso, STARTS):
            position_mwh[start] += book.get((market, start), 0)
            assert -NOISE_MWH <= position_mwh[start] <= CAPACITY_MWH * len(FARMS) + NOISE_MWH, (
                market,
                start,
                story,
            )
    for asset in () if life.may_restore else FARMS:  # a restore may share a fill by older orders
        own = trading.booked_mwh(asset)
        for start in map(iso, STARTS):
            after = 0
            for market in AUCTIONS:
                before, after = after, after + own.get((market, start), 0)
                most = max(life.known_mwh.get(market, {}).get(asset, CAPACITY_MWH), before)
                assert -LOT_MWH <= after <= most + LOT_MWH, (asset, market, start, story)
    for asset in () if life.is_autonomous else FARMS:
        for start in STARTS:
            settled = trading.rig.settle(
                start, asset=asset, production_mwh=2, forward_price=50, imbalance_price=20
            )
            assert settled.status_code < 500
    verify(trading.rig.database)
