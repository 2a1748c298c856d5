"""`GET /v1/audits/{id}/report.*`."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from jinja2 import TemplateError

from fdp_api.dependencies import AuditDep
from fdp_api.problems import responses
from fdp_services.contract.schemas import Audit
from fdp_services.errors import ConflictError
from fdp_services.reports import FORMATS, render
from fdp_services.reports.evidence import content_security_policy

logger = logging.getLogger(__name__)
router = APIRouter(tags=["reports"])

SUMMARIES = {
    "svg": "The plot, as SVG",
    "png": "The plot, as PNG",
    "html": "The report, in one file",
    "md": "A pull-request comment",
    "xml": "A JUnit test report",
    "csv": "The curves, as a table",
}
IMAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; sandbox"


# Plots are drawn one at a time. Those that wait do so here, and hold none of the threads that routes share.
_DRAWING = ThreadPoolExecutor(1, "plots")


async def draw(work: Callable[[], bytes]) -> bytes:
    return await asyncio.wrap_future(_DRAWING.submit(work))


@contextmanager
def showing(audit: Audit) -> Iterator[None]:
    """A client can record figures that no audit gives, and failing to show those is no server error."""
    try:
        yield
    except (ArithmeticError, LookupError, TypeError, ValueError, TemplateError) as error:
        if not audit.client_run:
            raise
        logger.warning("recorded result cannot be shown", extra={"audit_id": audit.id}, exc_info=True)
        raise ConflictError(
            "The client recorded a result whose figures do not fit together, so only its JSON can be shown. "
            "Record results as the library returns them."
        ) from error


def _page_url(request: Request, audit: Audit) -> str:
    """The audit's page in the dashboard, at the address by which the caller reached the server."""
    scheme, host = request.url.scheme, request.headers.get("host", "")
    if request.headers.get("x-forwarded-proto") == "https":
        scheme = "https"
    if re.fullmatch(r"[\w.:\[\]-]+", forwarded := request.headers.get("x-forwarded-host", ""), re.ASCII):
        host = forwarded
    return f"{scheme}://{host}{request.scope['root_path']}/audits/{audit.id}"


def _endpoint(suffix: str) -> Callable[..., Awaitable[Response]]:
    run = draw if suffix in ("svg", "png", "html") else run_in_threadpool

    async def report(request: Request, audit: AuditDep) -> Response:
        headers = {
            "Cache-Control": "private, no-cache",
            "Content-Disposition": f'inline; filename="audit-{audit.id}.{suffix}"',
            "Content-Security-Policy": content_security_policy() if suffix == "html" else IMAGE_POLICY,
            "X-Content-Type-Options": "nosniff",
        }
        with showing(audit):
            body = await run(lambda: render(audit, suffix, page=_page_url(request, audit)))
        return Response(body, media_type=FORMATS[suffix], headers=headers)

    return report


for _suffix, _media_type in FORMATS.items():
    router.add_api_route(
        f"/v1/audits/{{audit_id}}/report.{_suffix}",
        _endpoint(_suffix),
        name=f"report_{_suffix}",
        summary=SUMMARIES[_suffix],
        response_class=Response,
        responses={
            200: {"description": SUMMARIES[_suffix], "content": {_media_type: {}}},
            **responses(404, 409),
        },
    )
