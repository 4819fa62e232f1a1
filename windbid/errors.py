"""The one family of errors that users can cause or must act on."""

from typing import ClassVar


class WindbidError(Exception):
    """A refusal that names its cause and, where there is one, the field at fault."""

    code: ClassVar[str] = "error"

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field


class InvalidInputError(WindbidError):
    code = "invalid_input"


class UnauthorizedError(WindbidError):
    code = "unauthorized"


class ForbiddenError(WindbidError):
    code = "forbidden"


class TooLargeError(WindbidError):
    code = "too_large"


class NotFoundError(WindbidError):
    code = "not_found"


class ConflictError(WindbidError):
    """The request is sound, but the clock or the ledger rules it out."""

    code = "conflict"


class StaleError(WindbidError):
    """The request rests on a version that is no longer the stored one."""

    code = "stale"


class UnavailableError(WindbidError):
    """Something outside the request has failed; the same request may work later."""

    code = "unavailable"
