import json
import socket
from contextlib import closing

from sqlalchemy import text

from app.audit.verify import verify
from app.server.startup import declare_assets, open_service
from app.settings import Settings
from tests.faults.stage import Stage, autonomous, caller_driven, forking
from tests.support.processes import NOWHERE, wait_until
from tests.support.rig import NOON
from windbid.history.database import Database
from windbid.history.migrations import is_migrated
from windbid.market.periods import iso


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_sigterm_finishes_the_request_and_the_cycle_in_hand(database_url, tmp_path):
    body = json.dumps({"delivery_start": iso(NOON), "forecast_mwh": 40.0})
    head = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\nExpect: 100-continue"
    with Stage(database_url, tmp_path, caller_driven("default") + autonomous("paper")) as stage:
        stage.feed.answering.clear()
        server = stage.start().ready()
        wait_until(lambda: stage.feed.asked)
        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as caller:
            caller.sendall(f"POST /offer HTTP/1.1\r\n{head}\r\n\r\n".encode())
            assert caller.recv(1000).startswith(b"HTTP/1.1 100")  # the route is reading the body
            server.process.terminate()
            wait_until(lambda: not is_listening(server.port))
            caller.sendall(body.encode())
            assert caller.recv(1000).startswith(b"HTTP/1.1 200")
        wait_until(lambda: "Waiting for application shutdown" in server.log())
        assert not stage.has_cycled()
        stage.feed.answering.set()
        server.process.join(60)
        assert "Application shutdown complete" in server.log()
        assert not server.process.is_alive()
        assert stage.has_cycled()
        assert [stage.period(asset, NOON).status for asset in ("default", "paper")] == ["offered"] * 2


def open_at_once(url, barrier):
    settings = Settings(database_url=url, energinet_url=NOWHERE, config=None)
    barrier.wait(60)
    with open_service(settings) as service:
        declare_assets(service, settings)


def test_processes_that_migrate_at_once_all_start_and_make_everything_once(database_url):
    barrier = forking.Barrier(3)
    processes = [forking.Process(target=open_at_once, args=[database_url, barrier]) for _ in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)
    assert [process.exitcode for process in processes] == [0, 0, 0]
    with closing(Database(database_url)) as database, database.read() as connection:
        assert is_migrated(connection)
        tables = ("alembic_version", "service", "assets", "actions")
        assert [connection.scalar(text(f"SELECT count(*) FROM {table}")) for table in tables] == [1, 1, 2, 2]
        assert verify(database).checkpoints == 2
