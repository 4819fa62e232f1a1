"""What can go wrong at Eloverblik. Its own words are never repeated, since they may hold a name or a token."""

from datetime import datetime
from typing import NamedTuple

from windbid.errors import UnavailableError
from windbid.market.periods import DAY, iso

NO_DATA = 30015
OUTSIDE_THE_DATA = 30018
NO_SUCH_AGGREGATION = 30008
WRONG_KIND_OF_TOKEN = 50000
INVALID_TOKEN = {50001, 60000}
MALFORMED_OR_UNKNOWN = {20003, 20004, 20008, 20013}
NOT_LINKED = {20010, 30016}
NOT_AUTHORISED = {20012, 30010, 40014}
TOO_EARLY = {30010, 30017, 30018}  # a later start may be allowed
# A refusal without a code goes by its HTTP status. So is a point denied to an owner, and to a third party.
PLAIN_400, PLAIN_401, PLAIN_403 = 400, 401, 403
DENIED = {PLAIN_400, PLAIN_401, PLAIN_403}
EXPIRY_NOTICE = 14 * DAY
HOW_TO_RENEW = (
    "Make a new refresh token at eloverblik.dk, set WINDBID_ELOVERBLIK_TOKEN to it, and restart Windbid."
)
NO_USABLE_RESOLUTION = "has neither hourly nor quarter-hourly readings. Ask the grid company for them"
COUNTS_TWICE = "so its energy would count twice. Leave it out"
ADVICE = {
    "is not known to DataHub. Check its 18 digits": MALFORMED_OR_UNKNOWN,
    "is not linked to the token's user. Link it at eloverblik.dk, or use its owner's token": NOT_LINKED,
    "may not be read with this token. A third party needs its owner's power of attorney": NOT_AUTHORISED,
    "is denied to this token. Check its 18 digits, and that the token is its owner's or has the owner's "
    "power of attorney": DENIED,
    NO_USABLE_RESOLUTION: {NO_SUCH_AGGREGATION},
    "has no data for recent days. Check that it is still in use": {30017, 30018},
    "is blocked. Ask the grid company why": {20001},
    "is a child point. Use its parent": {20009},
}


class MeterError(UnavailableError):
    """A request to Eloverblik failed. A smaller one may work."""

    def __init__(self, message: str, error_code: int | None = None) -> None:
        super().__init__(message)
        self.error_code = error_code


class NoAnswerError(MeterError):
    """Eloverblik took too long to answer."""


class UnreachableError(MeterError):
    """Eloverblik cannot be used now, so no other request will work either."""


class BusyError(UnreachableError):
    """Eloverblik asks for a minute's pause."""


class TokenError(UnreachableError):
    """The refresh token for Eloverblik is missing or refused. The message says what to do."""


class NotAskedError(UnavailableError):
    """One of Windbid's own limits ruled out a request to Eloverblik, or cut it short."""


class PointFault(NamedTuple):
    """Why one metering point has no readings. `cause` continues a sentence that starts with its number."""

    cause: str
    error_code: int | None = None

    @classmethod
    def of(cls, error_code: int | None) -> "PointFault":
        advice = next((words for words, codes in ADVICE.items() if error_code in codes), "could not be read")
        return cls(advice if error_code is None else f"{advice} (error {error_code})", error_code)

    @property
    def is_passing(self) -> bool:
        """Tell whether the fault is Eloverblik's own, so that the user can do nothing about it."""
        return self.cause.startswith(PointFault.of(None).cause)

    def about(self, point: str) -> str:
        return f"The metering point {point} {self.cause}."


def expiry_warning(expires_at: datetime | None, now: datetime) -> str | None:
    if expires_at is None or expires_at - now > EXPIRY_NOTICE:
        return None
    return f"The token for Eloverblik lasts until {iso(expires_at)}. {HOW_TO_RENEW}"
