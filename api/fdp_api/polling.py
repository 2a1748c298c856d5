"""Asking about one audit: polls, long polls and server-sent events."""

from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from fastapi.sse import EventSourceResponse

from fdp_api import following
from fdp_api.dependencies import CallerDep, snapshots_of
from fdp_api.etags import NOT_MODIFIED, IfNoneMatch, conditional_reply
from fdp_api.gate import is_head
from fdp_api.problems import responses
from fdp_api.snapshots import Snapshot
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
    audit_id: str,
    caller: CallerDep,
    prefer: Prefer = None,
    if_none_match: IfNoneMatch = None,
) -> Response:
    """The audit, with `Retry-After` while it is unfinished."""
    snapshots = snapshots_of(request)
    version = await snapshots.version(caller.project, audit_id)
    if not version.finished and (wait := following.preferred_wait(prefer)):
        version = await following.last_version(request, audit_id, wait) or version
    snapshot = await snapshots.at(audit_id, version)
    return conditional_reply(snapshot.body, snapshot.etag, if_none_match, retry_after(snapshot))


@router.get(
    "/{audit_id}/events",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}} | responses(404),
)
async def follow_audit(request: Request, audit_id: str, caller: CallerDep) -> Response:
    """Server-sent events: `progress` at each change, then `audit` with the finished audit."""
    await snapshots_of(request).version(caller.project, audit_id)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    events = () if is_head(request) else following.events(request, audit_id)
    return EventSourceResponse(events, headers=headers)


def retry_after(audit: Audit | Snapshot) -> dict[str, str]:
    return {} if audit.finished else {"Retry-After": "1"}
