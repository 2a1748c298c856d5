"""Submitting, listing, cancelling and deleting audits."""

from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response

from fdp_api import following
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.etags import NOT_MODIFIED, IfNoneMatch, unless_unchanged
from fdp_api.intake import submit_body
from fdp_api.polling import Prefer, retry_after
from fdp_api.problems import responses
from fdp_services.contract.schemas import Audit, AuditFilter, AuditPage

router = APIRouter(prefix="/v1/audits", tags=["audits"])

IdempotencyKey = Annotated[
    str | None,
    Header(
        pattern="^[ -~]{1,255}$", description="Sent again with the same request, it gives the first audit."
    ),
]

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
                "request": {"type": "string", "description": "The request as JSON, without the samples."},
                "d": _FILE,
                "d_prime": _FILE,
                "samples": _FILE | {"description": "Both sides in one file, in place of `d` and `d_prime`."},
                "scores": _FILE | {"description": "Canary scores, for the source `canaries`."},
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
    responses={201: {"model": Audit, "description": "Recorded, or finished within the wait"}}
    | responses(400, 404, 409, 413, 415, 429, 507),
    openapi_extra={"requestBody": {"required": True, "content": _SUBMISSION}},
)
async def submit_audit(
    request: Request, caller: CallerDep, prefer: Prefer = None, idempotency_key: IdempotencyKey = None
) -> Response:
    """Audits samples, files, canary scores or a mechanism's URL, or records an audit that the client ran."""
    audit = await submit_body(request, caller, idempotency_key)
    wait = following.preferred_wait(prefer)
    audit = await following.wait_for(request, caller.project, audit, wait)
    headers = {"Location": f"{request.scope['root_path']}{router.prefix}/{audit.id}", **retry_after(audit)}
    status = 201 if audit.client_run or (wait and audit.finished) else 202
    return Response(audit.model_dump_json(), status, headers, "application/json")


@router.get("", response_model=AuditPage, responses=NOT_MODIFIED)
def list_audits(
    service: ServiceDep,
    caller: CallerDep,
    wanted: Annotated[AuditFilter, Query()],
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The project's audits, newest first, without their curves."""
    return unless_unchanged(service.audits.page(caller.project, wanted), if_none_match, {})


@router.post("/{audit_id}/cancel", responses=responses(404, 409))
def cancel_audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> Audit:
    """Stops an unfinished audit."""
    return service.cancel(caller.project, audit_id)


@router.delete("/{audit_id}", status_code=204, responses=responses(404))
def delete_audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> None:
    """Removes the audit with its samples, and stops it if it is running."""
    service.delete(caller.project, audit_id)
