"""`GET /v1/mechanisms`."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.etags import NOT_MODIFIED, IfNoneMatch, unless_unchanged
from fdp_services.contract.mechanisms import MechanismFilter, MechanismPage

router = APIRouter(prefix="/v1/mechanisms", tags=["mechanisms"])


@router.get("", response_model=MechanismPage, responses=NOT_MODIFIED)
def list_mechanisms(
    service: ServiceDep,
    caller: CallerDep,
    wanted: Annotated[MechanismFilter, Query()],
    if_none_match: IfNoneMatch = None,
) -> Response:
    """Each audit name with its latest audit and recent verdicts, the failing ones first."""
    return unless_unchanged(service.mechanisms.page(caller.project, wanted), if_none_match, {})
