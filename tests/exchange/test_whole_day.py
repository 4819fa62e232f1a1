"""The longest day, from an empty database, by real `windbid tick` processes against all three stand-ins."""

import csv
import gzip
import json
import shutil
from collections import defaultdict
from datetime import UTC, date, datetime

import pytest

from app.audit.verify import verify
from tests.support.exchange import LOGIN
from tests.support.markets import AUCTIONS
from tests.support.processes import stand_in, windbid
from tests.support.rig import ok
from windbid.market.periods import DAY, HOUR, MINUTE, danish_time, iso, period_starts

STARTS = list(period_starts(danish_time(date(2025, 10, 26)), danish_time(date(2025, 10, 27)), 15))
SLOTS = [
    datetime(2025, 10, day, hour, 50, tzinfo=UTC) for day, hour in ((25, 9), (25, 12), (25, 19), (26, 8))
]
RECORDINGS = {"by-weather": 4, "by-upload": 2}
TERMS = f"""
capacity_mw = 20
period_minutes = 15
autonomous = true
strategy = {{ name = "forecast" }}
markets = {json.dumps(AUCTIONS)}
nordpool_portfolio = "Demo Wind"
"""
CONFIG = f"""
[assets.by-weather]{TERMS}latitude = 56.4
longitude = 8.3
price_floor_eur_per_mwh = 0

[assets.by-upload]{TERMS}metering_points = ["570000000000000002"]
max_intraday_spread_eur_per_mwh = 10
"""


def recorded(path):
    with gzip.open(path, "rt") as file:
        yield from csv.DictReader(file)


def with_few_days(shared, folder):
    """Give Energinet's stand-in only the days around this one. Months of history would be most of the test's time."""
    shutil.copytree(shared / "tools", folder / "tools")
    (folder / "data/energinet").mkdir(parents=True)
    for path in (shared / "data/energinet").glob("*.csv.gz"):
        head, *lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        days = tuple(f"2025-10-{day}".encode() for day in range(24, 29))
        kept = b"".join([head, *(line for line in lines if line.startswith(days))])
        (folder / "data/energinet" / path.name).write_bytes(gzip.compress(kept))
    return folder


def metered_mwh(shared, farm):
    """Each quarter's energy in whole Wh, from the hours that the stand-in moves 12 years on and scales to 20 MW."""
    pct = {
        row["time"][:13].replace(" ", "T"): row["production_mwh"]
        for row in recorded(shared / f"data/weather/gefcom2014-farm{farm}.csv.gz")
    }
    return {iso(start): round(float(pct[f"2013-{start:%m-%dT%H}"]) * 50, 3) / 1000 for start in STARTS}


def test_two_farms_trade_all_four_auctions_to_the_cent(shared, nord_pool, sqlite_url, tmp_path, open_rig):
    (exchange_url, exchange), config, now = (
        nord_pool,
        tmp_path / "windbid.toml",
        ("--now", "2025-10-25T00:00"),
    )
    config.write_text(CONFIG)
    with (
        stand_in(with_few_days(shared, tmp_path), *now) as market,
        stand_in(shared, *now, tool="farm_standin.py") as farms,
    ):
        settings = {f"nordpool_{name}": value for name, value in LOGIN.items()} | {
            "config": config,
            "energinet_url": market.base_url,
            "weather_url": farms.base_url,
            "eloverblik_url": farms.base_url,
            "eloverblik_token": "refresh",
            "nordpool_url": exchange_url,
            "nordpool_environment": "production",
        }

        def tick(at):
            for controls in (market, farms, exchange):
                controls.put("/_clock", json={"now": f"{at:%Y-%m-%dT%H:%M}"}).raise_for_status()
            done = windbid(sqlite_url, "tick", "--at", iso(at), **settings)
            assert (done.returncode, '"level": "error"' in done.stderr) == (0, False), done.stderr

        tick(SLOTS[0])  # by-upload has no forecast yet, so the next tick must change the order
        rig = open_rig(sqlite_url, now=SLOTS[0])
        for number, slot in enumerate([SLOTS[0] + 5 * MINUTE, *SLOTS[1:]]):
            rig.clock.now = slot - MINUTE
            rows = [
                {"delivery_start": start, "forecast_mwh": 0.5 + (n * 7 + number * 13) % 31 / 9}
                for n, start in enumerate(STARTS)
            ]
            ok(
                rig.post(
                    "/assets/by-upload/data",
                    rows=[row for row in rows if row["delivery_start"] > slot + HOUR],
                )
            )
            tick(slot)
        rig.clock.now = SLOTS[-1] + DAY - HOUR
        readings = metered_mwh(shared, RECORDINGS["by-weather"])  # a meter of its own would begin a slow fit
        ok(
            rig.post(
                "/assets/by-weather/data",
                rows=[{"delivery_start": s, "production_mwh": readings[s]} for s in readings],
            )
        )
        tick(rig.clock.now)

    book = {(each["market"], each["start"]): each for each in exchange.get("/_book").json()}
    trades = {farm: rig.get(f"/assets/{farm}/trades", limit=10_000)["items"] for farm in RECORDINGS}
    booked_mwh = defaultdict(float)
    for trade in (each for own in trades.values() for each in own):
        key = trade["market"], trade["delivery_start"]
        booked_mwh[key] += trade["volume_mwh"]
        assert trade["price"] == book.get(key, trade)["price"]  # orders that cross wholly are not in the book
    assert {key: mwh for key, mwh in booked_mwh.items() if abs(mwh) > 1e-9} == pytest.approx(
        {key: each["mwh"] for key, each in book.items()}, abs=1e-9
    )
    assert {market for market, _ in book} == set(AUCTIONS)
    assert [{each["market"] for each in own} for own in trades.values()] == [set(AUCTIONS)] * 2

    imbalance_price = {
        f"{row['TimeUTC']}Z": float(row["ImbalancePriceEUR"])
        for row in recorded(shared / "data/energinet/ImbalancePrice.csv.gz")
        if row["PriceArea"] == "DK1" and row["TimeUTC"].startswith(("2025-10-25", "2025-10-26"))
    }

    def revenue_eur(fills, *farms):
        produced = sum(
            mwh * imbalance_price[start]
            for farm in farms
            for start, mwh in metered_mwh(shared, RECORDINGS[farm]).items()
        )
        return produced + sum(mwh * (price - imbalance_price[start]) for start, mwh, price in fills)

    statement = rig.get("/statement", month="2025-10")
    due_eur = {
        farm: revenue_eur([(each["delivery_start"], each["volume_mwh"], each["price"]) for each in own], farm)
        for farm, own in trades.items()
    }
    assert {line["asset"]: line["revenue_eur"] for line in statement["assets"]} == pytest.approx(
        due_eur, abs=0.005
    )
    total, fills = statement["total"], [(each["start"], each["mwh"], each["price"]) for each in book.values()]
    assert total["revenue_eur"] == pytest.approx(revenue_eur(fills, *RECORDINGS), abs=0.005)
    assert (total["periods"], total["unconfirmed_periods"], verify(rig.database).settlements) == (200, 0, 200)
    assert "exchange" not in str([each["kind"] for each in rig.get("/alerts", history=True)["items"]])
