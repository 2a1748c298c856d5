"""Serving under a path prefix, such as https://example.org/privacy/."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from fdp_services.settings import PATH_PREFIX


class PathPrefix:
    """Makes the prefix the request's `root_path`, from which routes and links are worked out.

    The operator may name it, and a proxy may then strip it or pass it on. Otherwise a proxy that strips it
    may name it in `X-Forwarded-Prefix`. A forged header misleads only its sender.
    """

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix.rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (prefix := self._prefix or _forwarded(scope)):
            passed_on = self._prefix and f"{scope['path']}/".startswith(f"{prefix}/")
            path = scope["path"] if passed_on else prefix + scope["path"]
            scope = {**scope, "root_path": prefix, "path": path}
        await self._app(scope, receive, send)


def _forwarded(scope: Scope) -> str:
    prefix = Headers(scope=scope).get("x-forwarded-prefix", "")
    return prefix.rstrip("/") if prefix and re.fullmatch(PATH_PREFIX, prefix) else ""
