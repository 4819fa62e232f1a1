"""What one more outage costs when there are many, and that the checkpoints still hold them all."""

import random

import pytest
from sqlalchemy import text

from app.assets.asset_config import stored_config
from app.audit.backup import back_up, restore
from app.audit.differences import DifferenceError
from app.audit.verify import verify
from app.ledger import streams
from tests.support.rig import HOUR, NOON, PENALTIES, START, jsonable, ok
from windbid.market.periods import MINUTE

URL = "/assets/default"


def outage(hour, available_mw=0.0):
    start = NOON + hour * HOUR
    return jsonable({"start": start, "end": start + HOUR, "available_mw": available_mw})


def checkpoints(rig):
    with rig.database.read() as connection:
        return [stored_config(each.config) for each in streams.checkpoints(connection, "default")]


def test_one_more_outage_stores_only_itself(quick_rig):
    quick_rig.put_asset(outages=[outage(hour) for hour in range(900)])
    before = len(repr([tuple(row) for rows in quick_rig.dump().values() for row in rows]))
    assert quick_rig.post(f"{URL}/outages", **outage(900)).is_success
    assert len(repr([tuple(row) for rows in quick_rig.dump().values() for row in rows])) - before < 2500
    assert quick_rig.get("/actions")["items"][0]["details"] == {"outages": {"from": [], "to": [outage(900)]}}
    first, second = checkpoints(quick_rig)
    assert first.outages[0] is second.outages[0]


def test_each_checkpoint_gives_the_outages_of_its_time(rig, tmp_path):
    chance, outages = random.Random(1), [outage(hour, 5.0) for hour in range(15)]
    lists = [rig.put_asset(outages=outages)["outages"]]
    for step in range(8):
        rig.clock.now += MINUTE
        outages = chance.sample(outages, len(outages) - 2) if step % 3 == 0 else outages[1:]
        outages = [*outages, outage(step, step + 6.0), outages[0]]
        lists.append(ok(rig.http.patch(URL, json={"outages": outages}))["outages"])
        ok(rig.offer(NOON + step * HOUR, forecast_mwh=50))
        ok(rig.settle(NOON + step * HOUR, production_mwh=1, **PENALTIES))
    ok(rig.post(f"{URL}/model/restore", at=START + 4 * MINUTE, reason="Drill"))
    back_up(rig.database, tmp_path / "backup", rig.clock.now)
    restore(rig.database, tmp_path / "backup", rig.clock.now, "command", replace=True)
    assert [each.model_dump(mode="json")["outages"] for each in checkpoints(rig)] == [*lists, lists[-1]]
    assert verify(rig.database).checkpoints == 10
    with rig.database.write() as connection:
        connection.execute(
            text("""UPDATE revisions SET config = replace(config, '"pieces":[', '"pieces":[[],')""")
        )
    with pytest.raises(DifferenceError, match="revision 2"):
        verify(rig.database)
