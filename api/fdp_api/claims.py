"""A claim's curve, with no job."""

import anyio
from fastapi import APIRouter, Request
from pydantic import BaseModel, TypeAdapter

from fdp_api.bodies import chunks
from fdp_api.dependencies import ServiceDep
from fdp_api.problems import responses
from fdp_engine import Claim, InputError, alpha_grid
from fdp_services.contract.documents import load_json
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError

router = APIRouter(prefix="/v1/claims", tags=["claims"])

CLAIM: TypeAdapter[Claim] = TypeAdapter(Claim)
_BODY = {"schema": {"$ref": "#/components/schemas/Claim"}, "example": {"type": "gdp", "mu": 0.5}}


class ClaimCurve(BaseModel):
    """The least type II error `beta` that the claim allows at each type I error `alpha`."""

    claim: Claim
    description: str
    alpha: list[float]
    beta: list[float]


@router.post(
    "/curve",
    responses=responses(400, 413),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def claim_curve(request: Request, service: ServiceDep) -> ClaimCurve:
    """The claim's trade-off curve, on the grid of α that results use."""
    body = b"".join([chunk async for chunk in chunks(request, service.settings, "max_request_bytes")])
    return await anyio.to_thread.run_sync(
        _curve, body, service.settings.max_json_depth, limiter=request.app.state.claim_curves
    )


def _curve(body: bytes, max_depth: int) -> ClaimCurve:
    claim = validate(CLAIM, load_json(body, max_depth=max_depth), root="claim")
    try:
        beta = claim.tradeoff(alpha_grid())
    except InputError as error:
        raise InvalidRequestError.at("claim", str(error)) from None
    return ClaimCurve(
        claim=claim, description=claim.describe(), alpha=alpha_grid().tolist(), beta=beta.tolist()
    )
