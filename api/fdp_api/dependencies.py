"""What the routes are given: the service, the caller and the audit."""

from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPBearer

from fdp_api.callers import SESSION_COOKIE as SESSION_COOKIE
from fdp_api.callers import Callers
from fdp_api.snapshots import Snapshots
from fdp_services.contract.schemas import Audit
from fdp_services.service import Service
from fdp_services.store.audits import Caller


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def callers_of(request: Request) -> Callers:
    callers: Callers = request.app.state.callers
    return callers


def snapshots_of(request: Request) -> Snapshots:
    snapshots: Snapshots = request.app.state.snapshots
    return snapshots


class _Authenticate(HTTPBearer):
    """A dependency that gives the caller, and tells OpenAPI about the key."""

    async def __call__(self, request: Request) -> Caller:  # type: ignore[override]
        return await callers_of(request).identify(request)


async def _service(request: Request) -> Service:
    return service_of(request)


authenticate = _Authenticate(scheme_name="ApiKey", description="Needed once the server has any key.")
ServiceDep = Annotated[Service, Depends(_service)]
CallerDep = Annotated[Caller, Depends(authenticate)]


def _audit(audit_id: str, service: ServiceDep, caller: CallerDep) -> Audit:
    return service.audits.get(caller.project, audit_id)


AuditDep = Annotated[Audit, Depends(_audit)]
