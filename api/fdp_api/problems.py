"""Every error leaves as an RFC 9457 problem document."""

import errno
import logging
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from fdp_services.contract.documents import dump_json, plain_text
from fdp_services.contract.validation import message_of
from fdp_services.errors import (
    Fault,
    InvalidRequestError,
    MalformedBodyError,
    ServiceError,
    StorageFullError,
    UnavailableError,
)
from fdp_services.logs import cause_of
from fdp_services.store.outages import OUTAGES, is_disk_full

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    """An RFC 9457 problem document. `code` is stable, for programs to match on."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[Fault]


def responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries of a route's errors."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem_response(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return _document(error.status_code, code, f"{error.detail}. /docs lists the routes.", error.headers)
    known = as_service_error(error)
    return _document(known.status, known.code, known.detail, known.headers, known.faults)


def as_service_error(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, RequestValidationError):
        return InvalidRequestError.of(
            [
                Fault(field=plain_text(str(fault["loc"][1])), message=message_of(fault))
                for fault in error.errors()
            ]
        )
    if isinstance(error, ClientDisconnect):
        return MalformedBodyError("The connection closed before the body was complete.")
    if _is_out_of_space(error):
        logger.error("out of disk space", extra={"cause": cause_of(error)})
        return StorageFullError()
    if isinstance(error, OUTAGES):
        logger.warning("database unreachable", extra={"cause": cause_of(error)})
        return UnavailableError("The database cannot be reached. Try again shortly.")
    return ServiceError("The server failed unexpectedly. Its log has the cause.")


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        response = problem_response(error)
        if response.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            response.headers["Allow"] = ", ".join(_allowed_methods(request))
        return response

    for kind in (ServiceError, HTTPException, RequestValidationError, ClientDisconnect, *OUTAGES):
        app.add_exception_handler(kind, handle)


def _allowed_methods(request: Request) -> Iterator[str]:
    """The router names only those of the path's first route."""
    for method in ("GET", "HEAD", "POST", "DELETE"):
        scope = {
            "type": "http",
            "path": request.scope["path"],
            "root_path": request.scope.get("root_path", ""),
            "method": "GET" if method == "HEAD" else method,
        }
        if any(route.matches(scope)[0] is Match.FULL for route in request.app.routes):
            yield method


def _is_out_of_space(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(error, SQLAlchemyError) and is_disk_full(error)


def _document(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None, faults: Sequence[Fault] = ()
) -> Response:
    title = HTTPStatus(status).phrase
    problem = Problem(
        type="about:blank", title=title, status=status, code=code, detail=detail, errors=list(faults)
    )
    return Response(dump_json(problem.model_dump()), status, headers, MEDIA_TYPE)
