"""Every refusal as one JSON shape."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from windbid import errors
from windbid.errors import InvalidInputError, WindbidError
from windbid.fields import refusal

log = logging.getLogger(__name__)

RETRY_AFTER_S = 5
STATUSES: dict[type[WindbidError], HTTPStatus] = {
    errors.UnauthorizedError: HTTPStatus.UNAUTHORIZED,
    errors.ForbiddenError: HTTPStatus.FORBIDDEN,
    errors.NotFoundError: HTTPStatus.NOT_FOUND,
    errors.ConflictError: HTTPStatus.CONFLICT,
    errors.StaleError: HTTPStatus.PRECONDITION_FAILED,
    errors.TooLargeError: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    errors.InvalidInputError: HTTPStatus.UNPROCESSABLE_ENTITY,
    errors.UnavailableError: HTTPStatus.SERVICE_UNAVAILABLE,
}
HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": str(RETRY_AFTER_S)},
}


class Fault(BaseModel):
    code: str
    message: str
    field: str | None


class Refusal(BaseModel):
    error: Fault


RESPONSES: dict[int | str, dict[str, Any]] = {
    status.value: {"model": Refusal, "description": kind.code} for kind, status in STATUSES.items()
}
STALE: dict[int | str, dict[str, Any]] = {412: RESPONSES.pop(412)}  # only a few routes take a version


def error_response(error: WindbidError) -> Response:
    status = next(status for kind, status in STATUSES.items() if isinstance(error, kind))
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        log.warning("A request must be tried again", extra={"cause": error.message})
    return _response(status, error.code, error.message, error.field, HEADERS.get(status))


def handle_errors(api: FastAPI) -> None:
    @api.exception_handler(WindbidError)
    async def refused(_: Request, error: WindbidError) -> Response:
        return error_response(error)

    @api.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            fault = InvalidInputError(f"The body is not valid JSON: {first['ctx']['error']}", "body")
        elif isinstance(error.body, bytes):
            fault = InvalidInputError("Send the body as Content-Type: application/json", "body")
        else:
            fault = refusal([each | {"loc": each["loc"][1:] or each["loc"]} for each in error.errors()])
        return error_response(fault)

    @api.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        if error.status_code == HTTPStatus.BAD_REQUEST:
            return error_response(InvalidInputError("The body cannot be read as JSON in UTF-8", "body"))
        code = HTTPStatus(error.status_code).name.lower()
        return _response(error.status_code, code, error.detail, None, error.headers)

    @api.exception_handler(Exception)
    async def failed(_: Request, __: Exception) -> Response:
        message = "The service failed, and the request changed nothing. The log has the cause."
        return _response(HTTPStatus.INTERNAL_SERVER_ERROR, "internal_error", message, None, None)


def _response(
    status: int, code: str, message: str, field: str | None, headers: Mapping[str, str] | None
) -> Response:
    # The message may quote text that is not valid Unicode, which only the standard encoder lets through.
    body = json.dumps({"error": {"code": code, "message": message, "field": field}})
    return Response(body, status, headers, "application/json")
