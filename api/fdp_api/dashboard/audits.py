"""An audit's page, its plots, and its buttons."""

from contextlib import suppress
from typing import Literal

from fastapi import APIRouter, Request, Response

from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dashboard.resubmission import can_resubmit
from fdp_api.dependencies import AuditDep, CallerDep, ServiceDep
from fdp_api.reports import IMAGE_POLICY, draw, showing
from fdp_services.errors import ConflictError
from fdp_services.reports import FORMATS, plot
from fdp_services.reports.findings import Findings

router = APIRouter(route_class=PageRoute)


@router.get("/audits/{audit_id}")
def audit_page(request: Request, audit: AuditDep, caller: CallerDep) -> Response:
    with showing(audit):
        return page(
            request, "audit.html", caller, audit=audit, findings=Findings(audit), editable=can_resubmit(audit)
        )


@router.get("/audits/{audit_id}/plot.svg")
async def audit_plot(
    audit: AuditDep,
    part: Literal["curves", "field"] = "curves",
    theme: Literal["light", "dark"] = "light",
    layout: Literal["wide", "tall"] = "wide",
) -> Response:
    with showing(audit):
        image = await draw(lambda: plot(audit, "svg", part=part, theme=theme, layout=layout, titled=False))
    # A result never changes.
    headers = {
        "Cache-Control": "private, max-age=3600",
        "Vary": "Cookie",
        "Content-Security-Policy": IMAGE_POLICY,
    }
    return Response(image, media_type=FORMATS["svg"], headers=headers)


@router.post("/audits/{audit_id}/cancel")
def cancel(request: Request, audit: AuditDep, service: ServiceDep, caller: CallerDep) -> Response:
    # If it finished first, its page shows the result.
    with suppress(ConflictError):
        service.cancel(caller.project, audit.id)
    return redirect(request, f"/audits/{audit.id}")


@router.post("/audits/{audit_id}/delete")
def delete(request: Request, audit: AuditDep, service: ServiceDep, caller: CallerDep) -> Response:
    service.delete(caller.project, audit.id)
    return redirect(request, "/")
