"""Asking about one audit: polls, long polls and server-sent events."""

from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from fastapi.sse import EventSourceResponse

from fdp_api import following
from fdp_api.dependencies import AuditDep, CallerDep, ServiceDep
from fdp_api.etags import NOT_MODIFIED, IfNoneMatch, unless_unchanged
from fdp_api.gate import is_head
from fdp_api.problems import responses
from fdp_services.contract.schemas import Audit

router = APIRouter(prefix="/v1/audits", tags=["audits"])

Prefer = Annotated[
    str | None,
    Header(
        description=f"`wait=N` holds the reply until the audit ends, at most {following.MAX_WAIT_SECONDS} s."
    ),
]


@router.get("/{audit_id}", response_model=Audit, responses=NOT_MODIFIED | responses(404))
async def get_audit(
    request: Request,
    audit: AuditDep,
    caller: CallerDep,
    prefer: Prefer = None,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The audit, with `Retry-After` while it is unfinished."""
    audit = await following.wait_for(request, caller.project, audit, following.preferred_wait(prefer))
    return unless_unchanged(audit, if_none_match, retry_after(audit))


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


def retry_after(audit: Audit) -> dict[str, str]:
    return {} if audit.finished else {"Retry-After": "1"}
