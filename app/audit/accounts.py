"""The statement's sums against the periods that they sum."""

from sqlalchemy import Connection

from app.audit.differences import DifferenceError, expect
from app.audit.sums import SUM_NOISE
from app.storage import accounts
from app.storage.accounts import Account, AccountKey
from app.storage.period import Period
from app.trading.accounting import add_to


class AccountCheck:
    def __init__(self, connection: Connection, asset_id: str) -> None:
        self._stored = accounts.read(connection, [asset_id])
        self._due: dict[AccountKey, Account] = {}

    def add(self, period: Period) -> None:
        add_to(self._due, period)

    def finish(self) -> None:
        for key in sorted(self._stored | self._due):
            place = f"statement of {key.month:%Y-%m}{' on paper' * key.paper}"
            if key not in self._stored:
                raise DifferenceError(place, "its sums are missing")
            expect(place, self._stored[key]._asdict(), self._due.get(key, Account())._asdict(), **SUM_NOISE)
