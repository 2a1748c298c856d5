"""`GET /v1/audits/{id}/report.*`."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from fdp_api.dependencies import AuditDep
from fdp_api.problems import responses
from fdp_services.reports import FORMATS, render
from fdp_services.reports.evidence import content_security_policy

router = APIRouter(tags=["reports"])

SUMMARIES = {
    "svg": "The plot, as SVG",
    "png": "The plot, as PNG",
    "html": "The report, in one file",
    "md": "A pull-request comment",
    "xml": "A JUnit test report",
    "csv": "The curves, as a table",
}
NEEDS_RESULT = ("svg", "png", "csv")
IMAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; sandbox"


# Plots are drawn one at a time. Those that wait do so here, and hold none of the threads that routes share.
_DRAWING = ThreadPoolExecutor(1, "plots")


async def draw(work: Callable[[], bytes]) -> bytes:
    return await asyncio.wrap_future(_DRAWING.submit(work))


def _endpoint(suffix: str) -> Callable[..., Awaitable[Response]]:
    run = draw if suffix in ("svg", "png", "html") else run_in_threadpool

    async def report(audit: AuditDep) -> Response:
        headers = {
            "Cache-Control": "private, no-cache",
            "Content-Disposition": f'inline; filename="audit-{audit.id}.{suffix}"',
            "Content-Security-Policy": content_security_policy() if suffix == "html" else IMAGE_POLICY,
            "X-Content-Type-Options": "nosniff",
        }
        return Response(await run(lambda: render(audit, suffix)), media_type=FORMATS[suffix], headers=headers)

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
            **(responses(404, 409) if _suffix in NEEDS_RESULT else responses(404)),
        },
    )
