"""The list of audits, an audit's page, and the history of a name."""

from contextlib import suppress
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from fdp_api.dashboard.history import charts
from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dependencies import AuditDep, CallerDep, ServiceDep
from fdp_api.reports import IMAGE_POLICY, draw
from fdp_services.contract.schemas import AuditFilter, AuditSummary
from fdp_services.contract.validation import validate
from fdp_services.errors import ConflictError, InvalidRequestError
from fdp_services.reports import FORMATS, plot
from fdp_services.reports.findings import Findings

router = APIRouter(route_class=PageRoute)

FILTER = TypeAdapter(AuditFilter)
PAGE_LENGTH = 25
RECENT = 100
HISTORY_LENGTH = 60
TILES = 10
TILE_LENGTH = 12


@router.get("/")
def audit_list(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    # A form sends its empty fields too.
    query = request.query_params
    asked: dict[str, Any] = {key: query[key] for key in ("name", "status", "verdict") if query.get(key)}
    if labels := [label for label in query.getlist("label") if label]:
        asked["label"] = labels
    cursor = query.get("cursor") or None
    front_page = not (asked or cursor)
    errors: dict[str, str] = {}
    found: list[AuditSummary] = []
    try:
        limit = RECENT if front_page else PAGE_LENGTH + 1
        found = service.audits.page(
            caller.project, validate(FILTER, asked | {"cursor": cursor, "limit": limit})
        ).items
    except InvalidRequestError as error:
        errors = {fault.field.partition(".")[0]: fault.message for fault in error.faults}
    audits = found[:PAGE_LENGTH]
    older = urlencode(asked | {"cursor": audits[-1].id}, doseq=True) if found[PAGE_LENGTH:] else None
    return page(
        "list.html",
        caller,
        status=422 if errors else 200,
        audits=audits,
        tiles=_by_name(found) if front_page else {},
        asked=asked,
        errors=errors,
        older=older,
        newest=urlencode(asked, doseq=True) if cursor else None,
    )


def _by_name(audits: list[AuditSummary]) -> dict[str, list[AuditSummary]]:
    """The latest finished audits of the names last heard of. Names keep their order as audits come in."""
    groups: dict[str, list[AuditSummary]] = {}
    for audit in audits:
        if audit.name and audit.finished and audit.status != "cancelled":
            groups.setdefault(audit.name, []).append(audit)
    return {name: groups[name][:TILE_LENGTH] for name in sorted(list(groups)[:TILES], key=str.casefold)}


@router.get("/audits/{audit_id}")
def audit_page(audit: AuditDep, caller: CallerDep) -> Response:
    return page("audit.html", caller, audit=audit, findings=Findings(audit))


@router.get("/audits/{audit_id}/plot.svg")
async def audit_plot(
    audit: AuditDep, theme: Literal["light", "dark"] = "light", layout: Literal["wide", "tall"] = "wide"
) -> Response:
    image = await draw(lambda: plot(audit, "svg", theme=theme, layout=layout, titled=False))
    # A result never changes.
    headers = {
        "Cache-Control": "private, max-age=3600",
        "Vary": "Cookie",
        "Content-Security-Policy": IMAGE_POLICY,
    }
    return Response(image, media_type=FORMATS["svg"], headers=headers)


@router.post("/audits/{audit_id}/cancel")
def cancel(audit: AuditDep, service: ServiceDep, caller: CallerDep) -> Response:
    # If it finished first, its page shows the result.
    with suppress(ConflictError):
        service.audits.cancel(caller.project, audit.id)
    return redirect(f"/audits/{audit.id}")


@router.post("/audits/{audit_id}/delete")
def delete(audit: AuditDep, service: ServiceDep, caller: CallerDep) -> Response:
    service.delete(caller.project, audit.id)
    return redirect("/")


@router.get("/history")
def history(
    name: Annotated[str, Query()], service: ServiceDep, caller: CallerDep, cursor: str | None = None
) -> Response:
    wanted = validate(FILTER, {"name": name, "cursor": cursor, "limit": HISTORY_LENGTH})
    found = service.audits.page(caller.project, wanted)
    return page(
        "history.html",
        caller,
        name=name,
        audits=found.items,
        charts=charts(found.items),
        older=found.next_cursor and urlencode({"name": name, "cursor": found.next_cursor}),
        newest=urlencode({"name": name}) if cursor else None,
    )
