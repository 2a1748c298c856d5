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
from fdp_api.problems import as_service_error
from fdp_services.errors import ServiceError, UnauthorizedError
from fdp_services.reports.evidence import environment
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


def page(template: str, caller: Caller | None, *, status: int = 200, **context: Any) -> Response:
    return HTMLResponse(TEMPLATES.get_template(template).render(caller=caller, **context), status, HEADERS)


def redirect(url: str) -> Response:
    return RedirectResponse(url, 303)


class PageRoute(APIRoute):
    """Answers an error with a page, and a missing key with the way to sign in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                return await handle(request)
            except UnauthorizedError:
                here = request.url.path + (f"?{request.url.query}" if request.url.query else "")
                return redirect("/sign-in?" + urlencode({"next": here if request.method == "GET" else "/"}))
            except (ServiceError, RequestValidationError, *OUTAGES) as error:
                known = as_service_error(error)
                title = HTTPStatus(known.status).phrase
                return page("error.html", None, status=known.status, title=title, detail=known.detail)

        return handle_as_page
