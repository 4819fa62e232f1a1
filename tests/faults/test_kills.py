import socket
import sys

import pytest
from sqlalchemy import text

from benchmarks.kill_trial import ASSETS, Trial, TrialError
from tests.faults.stage import Stage
from tests.support.processes import free_port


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


def is_up_for_grabs(port):
    with socket.socket() as other:
        try:
            other.bind(("127.0.0.1", port))
        except OSError:
            return False
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a server take a reserved port")
def test_no_other_trial_can_be_given_the_port_of_a_server_that_is_starting_or_killed(sqlite_url, tmp_path):
    """Its callers would reach that trial's ledger, and get 409 for periods that were settled there."""
    assert not is_up_for_grabs(free_port())
    with Stage(sqlite_url, tmp_path, ASSETS) as stage:
        server = stage.start()
        assert not is_up_for_grabs(server.port)
        server.kill()
        assert not is_up_for_grabs(server.port)
