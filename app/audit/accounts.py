"""The statement's sums against the periods that they sum."""

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect
from app.audit.sums import SUM_NOISE
from app.ledger import statement_sums
from app.ledger.period import Period
from app.ledger.statement_entries import add_to
from app.ledger.statement_sums import AccountKey, StatementSums


class AccountCheck:
    def __init__(self, connection: Connection, asset_id: str) -> None:
        self._stored = statement_sums.read(connection, [asset_id])
        self._due: dict[AccountKey, StatementSums] = {}

    def add(self, period: Period) -> None:
        add_to(self._due, period)

    def finish(self) -> None:
        for key in sorted(self._stored | self._due):
            place = f"statement of {key.month:%Y-%m}{' on paper' * key.paper}"
            if key not in self._stored:
                raise DifferenceError(place, "its sums are missing")
            expect(
                place, self._stored[key]._asdict(), self._due.get(key, StatementSums())._asdict(), **SUM_NOISE
            )
