"""How much the database grows for each hourly asset and year, indexes included. The market is simulated.

Run `python -m benchmarks.growth`, with the `dev` extra.
"""

from sqlalchemy import text

from benchmarks.copies import KINDS, empty_database, make_fleet, trade
from tests.support.rig import Rig

DAYS = 10
COPIES = 50
SIZE_BYTES = {
    "sqlite": "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
    "postgres": "SELECT pg_database_size(current_database())",
}


def mb_per_year(database: str, kind: str) -> float:
    def size_bytes() -> int:
        with rig.database.read() as connection:
            return connection.execute(text(SIZE_BYTES[database])).scalar_one()

    with empty_database(database) as url, Rig(url) as rig:
        trade(rig, kind, DAYS * 24)
        before = size_bytes()
        make_fleet(rig, COPIES + 1)
        return (size_bytes() - before) / COPIES * 365 / DAYS / 1e6


if __name__ == "__main__":
    for kind in KINDS:
        print(
            f"{kind:10}",
            *(f"{database} {mb_per_year(database, kind):5.1f} MB" for database in SIZE_BYTES),
            sep="   ",
        )
