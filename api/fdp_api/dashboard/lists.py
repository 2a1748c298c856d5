"""The home page with every mechanism, the list of audits, and the history of a name."""

from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter

from fdp_api.dashboard.history import charts
from fdp_api.dashboard.pages import PageRoute, page
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_services.contract.mechanisms import MechanismFilter, MechanismPage
from fdp_services.contract.schemas import AuditFilter, AuditPage
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError

router = APIRouter(route_class=PageRoute)

AUDIT_FILTER = TypeAdapter(AuditFilter)
MECHANISM_FILTER = TypeAdapter(MechanismFilter)
PAGE_LENGTH = 25
MECHANISMS = 50
LATEST = 10
HISTORY_LENGTH = 60
_NO_AUDITS = AuditPage(items=[], next_cursor=None)


@router.get("/")
def home(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    # Bookmarks of the list of audits lead here.
    if _asked(request, "name", "status", "verdict", "cursor").keys() - {"label"}:
        return audit_list(request, service, caller)
    asked, after = _asked(request, "q"), request.query_params.get("after") or None
    found, latest, errors = MechanismPage(items=[], next_cursor=None, total=0, failing=0), _NO_AUDITS, {}
    try:
        wanted = validate(MECHANISM_FILTER, asked | {"cursor": after, "limit": MECHANISMS})
        found = service.mechanisms.page(caller.project, wanted)
        if not (wanted.q or after):
            latest = service.audits.page(caller.project, AuditFilter(label=wanted.label, limit=LATEST))
    except InvalidRequestError as error:
        errors = _by_field(error)
    return page(
        request,
        "home.html",
        caller,
        status=422 if errors else 200,
        mechanisms=found,
        latest=latest.items,
        asked=asked,
        errors=errors,
        **paging(asked, "after", after, found.next_cursor),
    )


@router.get("/audits")
def audit_list(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    asked, cursor = _asked(request, "name", "status", "verdict"), request.query_params.get("cursor") or None
    found, errors = _NO_AUDITS, {}
    try:
        wanted = validate(AUDIT_FILTER, asked | {"cursor": cursor, "limit": PAGE_LENGTH})
        found = service.audits.page(caller.project, wanted)
    except InvalidRequestError as error:
        errors = _by_field(error)
    return page(
        request,
        "list.html",
        caller,
        status=422 if errors else 200,
        audits=found.items,
        asked=asked,
        errors=errors,
        **paging(asked, "cursor", cursor, found.next_cursor),
    )


@router.get("/history")
def history(request: Request, name: str, service: ServiceDep, caller: CallerDep) -> Response:
    asked, cursor = {"name": name} | _asked(request), request.query_params.get("cursor") or None
    found, errors = _NO_AUDITS, {}
    try:
        wanted = validate(AUDIT_FILTER, asked | {"cursor": cursor, "limit": HISTORY_LENGTH})
        found = service.audits.page(caller.project, wanted)
    except InvalidRequestError as error:
        errors = _by_field(error)
    return page(
        request,
        "history.html",
        caller,
        status=422 if errors else 200,
        name=name,
        audits=found.items,
        charts=charts(found.items),
        asked=asked,
        errors=errors,
        **paging(asked, "cursor", cursor, found.next_cursor),
    )


def _asked(request: Request, *keys: str) -> dict[str, Any]:
    """These parameters and the labels, without the empty fields that a form also sends."""
    query = request.query_params
    asked: dict[str, Any] = {key: query[key] for key in keys if query.get(key)}
    if labels := [label for label in query.getlist("label") if label]:
        asked["label"] = labels
    return asked


def _by_field(error: InvalidRequestError) -> dict[str, str]:
    return {fault.field.partition(".")[0]: fault.message for fault in error.faults}


def paging(asked: dict[str, Any], key: str, cursor: str | None, next_cursor: str | None) -> dict[str, Any]:
    """The query strings of the first page and of the next, or None where there is no such link."""
    return {
        "first_page": urlencode(asked, doseq=True) if cursor else None,
        "next_page": urlencode(asked | {key: next_cursor}, doseq=True) if next_cursor else None,
    }
