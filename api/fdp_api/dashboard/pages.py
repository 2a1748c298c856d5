"""What every page shares: its templates, its headers, and errors shown as pages."""

from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from jinja2 import PackageLoader

from fdp_api.dashboard.assets import URLS
from fdp_api.dashboard.readings import readings
from fdp_api.dashboard.strip import strip
from fdp_api.problems import as_service_error
from fdp_services.errors import ServiceError, UnauthorizedError
from fdp_services.reports.evidence import environment
from fdp_services.reports.text import duration
from fdp_services.store.audits import Caller
from fdp_services.store.database import OUTAGES

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}

TEMPLATES = environment([PackageLoader("fdp_api.dashboard")])
TEMPLATES.globals["ASSETS"] = URLS
TEMPLATES.filters |= {
    "as_query": lambda values, key: urlencode({key: values}, doseq=True),
    "duration": duration,
    "readings": readings,
    "strip": strip,
}


def page(
    request: Request, template: str, caller: Caller | None, *, status: int = 200, **context: Any
) -> Response:
    """In the template, every link starts with `root`."""
    html = TEMPLATES.get_template(template).render(root=_root(request), caller=caller, **context)
    return HTMLResponse(html, status, HEADERS)


def redirect(request: Request, path: str) -> Response:
    """`path` starts at the dashboard's root. A script that reads `Location` gets an absolute path."""
    from_browser = "text/html" in request.headers.get("accept", "")
    return RedirectResponse((_root(request) if from_browser else request.scope["root_path"]) + path, 303)


def _root(request: Request) -> str:
    """The path prefix. Where none is known, a relative path serves under any that a proxy strips."""
    if prefix := request.scope["root_path"]:
        return str(prefix)
    depth = request.scope["raw_path"].count(b"/") - 1
    return "/".join([".."] * depth) or "."


class PageRoute(APIRoute):
    """Answers an error with a page, and a missing key with the way to sign in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                return await handle(request)
            except UnauthorizedError:
                path = request.url.path.removeprefix(request.scope["root_path"]) or "/"
                here = path + (f"?{request.url.query}" if request.url.query else "")
                query = urlencode({"next": here if request.method == "GET" else "/"})
                return redirect(request, f"/sign-in?{query}")
            except (ServiceError, RequestValidationError, *OUTAGES) as error:
                known = as_service_error(error)
                title = HTTPStatus(known.status).phrase
                return page(
                    request, "error.html", None, status=known.status, title=title, detail=known.detail
                )

        return handle_as_page
