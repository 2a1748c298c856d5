"""Signing in with a key, and out again."""

import re
from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from fdp_api import sessions
from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dependencies import ServiceDep
from fdp_services.errors import TooLargeError, UnauthorizedError

router = APIRouter(route_class=PageRoute)

# Anyone may post this form, so it is read in memory and kept short.
MAX_FORM_BYTES = 16_384


def _own_page(url: str) -> str:
    """Only a path on this server: `//host` and `/\\host` would lead elsewhere."""
    return url if re.fullmatch(r"/(?!/)[!-\[\]-~]*", url) else "/"


@router.get("/sign-in")
def sign_in_page(
    request: Request, service: ServiceDep, destination: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    if not service.keys.required():
        return redirect(request, "/")
    return page(request, "sign_in.html", None, destination=_own_page(destination), error=None)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    body = b""
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_FORM_BYTES:
            raise TooLargeError("That is too long for a key. Copy it again.")
    fields = parse_qs(body.decode(errors="replace"))
    destination = _own_page(fields.get("next", ["/"])[0])
    response = redirect(request, destination)
    try:
        await run_in_threadpool(sessions.sign_in, request, response, fields.get("key", [""])[0])
    except UnauthorizedError as error:
        return page(request, "sign_in.html", None, status=401, destination=destination, error=error.detail)
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    response = redirect(request, "/sign-in")
    sessions.sign_out(request, response)
    return response
