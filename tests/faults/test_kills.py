import pytest
from sqlalchemy import text

from benchmarks.kill_trial import ASSETS, Trial, TrialError
from tests.faults.stage import Stage


def test_kills_lose_and_double_nothing_and_the_trial_would_notice(database_url, tmp_path):
    with Stage(database_url, tmp_path, ASSETS) as stage:
        trial = Trial(stage, seed=2)
        counts = trial.run(rounds=3)
        assert counts["requests cut off"] > 0
        assert counts["acknowledged writes"] > 0
        assert counts["periods settled by cycles"] > 0
        for fault, report in (
            ("UPDATE assets SET model_version = model_version + 1", "has learned"),
            ("UPDATE periods SET offer_mwh = -1, request = NULL", "was acknowledged as"),
            ("DELETE FROM periods", "is lost"),
        ):
            with stage.database.write() as connection:
                connection.execute(text(fault))
            with pytest.raises(TrialError, match=report):
                trial.check_all()
