"""What the routes are given: the service, the caller and the audit."""

from typing import Annotated

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPBearer

from fdp_api.gate import is_cross_origin
from fdp_services.contract.schemas import Audit
from fdp_services.errors import UnauthorizedError
from fdp_services.service import Service
from fdp_services.store.audits import Caller
from fdp_services.store.keys import DEFAULT_PROJECT

SESSION_COOKIE = "fdp_session"


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def identify(request: Request) -> Caller:
    """The caller behind the Bearer key or the dashboard's session. It reads no body."""
    keys = service_of(request).keys
    if not keys.required():
        return Caller(DEFAULT_PROJECT, keyless=True)
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if project := keys.project_of_key(key.strip()):
            return Caller(project)
        raise UnauthorizedError("The API key is unknown or revoked. `fdp-audit keys create` makes a new one.")
    token = request.cookies.get(SESSION_COOKIE)
    if token and not is_cross_origin(request) and (project := keys.project_of_session(token)):
        return Caller(project)
    raise UnauthorizedError("Send an API key as `Authorization: Bearer KEY`.")


class _Authenticate(HTTPBearer):
    """A dependency that gives the caller, and tells OpenAPI about the key."""

    async def __call__(self, request: Request) -> Caller:  # type: ignore[override]
        return await run_in_threadpool(identify, request)


async def _service(request: Request) -> Service:
    return service_of(request)


authenticate = _Authenticate(scheme_name="ApiKey", description="Needed once the server has any key.")
ServiceDep = Annotated[Service, Depends(_service)]
CallerDep = Annotated[Caller, Depends(authenticate)]


def _audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> Audit:
    return service.audits.get(caller.project, audit_id)


AuditDep = Annotated[Audit, Depends(_audit)]
