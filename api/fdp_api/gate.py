"""What every request passes through: the checks against foreign web pages, and the access log."""

import logging
import re
import time

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fdp_api.callers import READS, Callers, is_cross_origin
from fdp_api.problems import problem_response
from fdp_services.contract.ids import ID_PATTERN
from fdp_services.errors import ForbiddenError
from fdp_services.settings import ServiceSettings, is_loopback

logger = logging.getLogger("fdp_api")


def is_head(request: Request) -> bool:
    """Whether the client sent HEAD, which routes see as GET."""
    return bool(request.scope.get("sent_method") == "HEAD")


def _as_routed(scope: Scope) -> Scope:
    """HEAD is answered as GET, whose body the server drops, and a trailing slash makes no difference.

    A redirect would pass for success with `curl -f`, and lead to plain HTTP from behind a TLS proxy.
    """
    method = scope["method"]
    path = scope["path"].rstrip("/")
    if path == scope.get("root_path", ""):
        path += "/"
    return {**scope, "method": "GET" if method == "HEAD" else method, "sent_method": method, "path": path}


class Gate:
    def __init__(self, app: ASGIApp, settings: ServiceSettings, callers: Callers) -> None:
        self._app = app
        self._settings = settings
        self._callers = callers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start = time.perf_counter()
        status = 0

        async def note_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                if all(name != b"x-content-type-options" for name, _ in message["headers"]):
                    message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
            await send(message)

        try:
            await self._refuse_foreign(Request(scope))
            await self._app(_as_routed(scope), receive, note_status)
        except Exception as error:
            response = problem_response(error)
            if response.status_code == 500:
                logger.exception("request failed")
            if not status:
                await response(scope, receive, note_status)
        finally:
            _log(scope, status, time.perf_counter() - start)

    async def _refuse_foreign(self, request: Request) -> None:
        settings = self._settings
        # A page can point its own domain at 127.0.0.1, but it cannot change the Host header.
        host = re.sub(r":\d*$", "", request.headers.get("host", "")).strip("[]")
        if not (is_loopback(host) or settings.allow_anonymous or await self._callers.need_keys()):
            raise ForbiddenError(
                "Without API keys this server answers only as localhost. "
                "Run `fdp-audit keys create` to reach it under another name."
            )
        listed = {"*", request.headers.get("origin")} & set(settings.cors_origins)
        if listed or not is_cross_origin(request):
            return
        if not ("authorization" in request.headers and await self._callers.need_keys()):
            raise ForbiddenError("Pages of that origin may not call this server (FDP_CORS_ORIGINS).")


def _log(scope: Scope, status: int, seconds: float) -> None:
    # Polls and health checks would drown the rest.
    level = logging.DEBUG if scope["method"] in READS and status < 400 else logging.INFO
    if logger.isEnabledFor(level):
        audit_id = re.search(ID_PATTERN, scope["path"])
        fields = {"method": scope["method"], "path": scope["path"][:200], "status": status}
        fields |= {"ms": round(seconds * 1000), "audit_id": audit_id and audit_id[0]}
        logger.log(level, "request", extra=fields)
