"""The routes under /v1/audits."""

import hashlib
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.sse import EventSourceResponse
from pydantic import BaseModel

from fdp_api import following
from fdp_api.dependencies import AuditDep, CallerDep, ServiceDep
from fdp_api.gate import is_head
from fdp_api.intake import submit_body
from fdp_api.problems import responses
from fdp_services.contract.schemas import Audit, AuditFilter, AuditPage

router = APIRouter(prefix="/v1/audits", tags=["audits"])

Prefer = Annotated[
    str | None,
    Header(
        description=f"`wait=N` holds the reply until the audit ends, at most {following.MAX_WAIT_SECONDS} s."
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        pattern="^[ -~]{1,255}$", description="Sent again with the same request, it gives the first audit."
    ),
]
IfNoneMatch = Annotated[str | None, Header(description="An earlier reply's `ETag`.")]

_NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since that `ETag`"}}
_FILE = {"type": "string", "format": "binary"}
_SUBMISSION = {
    "application/json": {
        "schema": {"$ref": "#/components/schemas/AuditRequest"},
        "example": {
            "source": {"type": "samples", "d": [0.3, -1.2, 0.1, 0.6], "d_prime": [1.4, 0.8, 2.1, 0.2]},
            "claim": {"type": "gdp", "mu": 0.5},
        },
    },
    "multipart/form-data": {
        "schema": {
            "type": "object",
            "properties": {
                "request": {"type": "string", "description": "The request as JSON, without `source`."},
                "d": _FILE,
                "d_prime": _FILE,
                "samples": _FILE | {"description": "Both sides in one file, in place of `d` and `d_prime`."},
            },
            "additionalProperties": False,
        }
    },
}


@router.post(
    "",
    status_code=202,
    response_model=Audit,
    response_description="Queued",
    responses={201: {"model": Audit, "description": "Finished within the wait"}}
    | responses(400, 404, 413, 415, 429, 507),
    openapi_extra={"requestBody": {"required": True, "content": _SUBMISSION}},
)
async def submit_audit(
    request: Request, caller: CallerDep, prefer: Prefer = None, idempotency_key: IdempotencyKey = None
) -> Response:
    """Audits inline samples, uploaded files or a mechanism's URL. With no claim, it only estimates."""
    audit = await submit_body(request, caller, idempotency_key)
    wait = following.preferred_wait(prefer)
    audit = await following.wait_for(request, caller.project, audit, wait)
    headers = {"Location": f"{request.scope['root_path']}{router.prefix}/{audit.id}", **_retry_after(audit)}
    status = 201 if wait and audit.finished else 202
    return Response(audit.model_dump_json(), status, headers, "application/json")


@router.get("", response_model=AuditPage, responses=_NOT_MODIFIED)
def list_audits(
    service: ServiceDep,
    caller: CallerDep,
    wanted: Annotated[AuditFilter, Query()],
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The project's audits, newest first, without their curves."""
    return _unless_unchanged(service.audits.page(caller.project, wanted), if_none_match, {})


@router.get("/{audit_id}", response_model=Audit, responses=_NOT_MODIFIED | responses(404))
async def get_audit(
    request: Request,
    audit: AuditDep,
    caller: CallerDep,
    prefer: Prefer = None,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The audit, with `Retry-After` while it is unfinished."""
    audit = await following.wait_for(request, caller.project, audit, following.preferred_wait(prefer))
    return _unless_unchanged(audit, if_none_match, _retry_after(audit))


@router.get(
    "/{audit_id}/events",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}} | responses(404),
)
async def follow_audit(request: Request, audit: AuditDep, service: ServiceDep, caller: CallerDep) -> Response:
    """Server-sent events: `progress` at each change, then `audit` with the finished audit."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    events = () if is_head(request) else following.events(service, caller.project, audit)
    return EventSourceResponse(events, headers=headers)


@router.post("/{audit_id}/cancel", responses=responses(404, 409))
def cancel_audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> Audit:
    """Stops an unfinished audit."""
    audit = service.audits.cancel(caller.project, audit_id)
    service.changes.notify(audit_id)
    return audit


@router.delete("/{audit_id}", status_code=204, responses=responses(404))
def delete_audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> None:
    """Removes the audit with its samples, and stops it if it is running."""
    service.delete(caller.project, audit_id)


def _retry_after(audit: Audit) -> dict[str, str]:
    return {} if audit.finished else {"Retry-After": "1"}


def _unless_unchanged(content: BaseModel, if_none_match: str | None, headers: dict[str, str]) -> Response:
    body = content.model_dump_json().encode()
    etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    headers = {**headers, "ETag": etag, "Cache-Control": "private, no-cache"}
    if {etag, "*"} & {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")
