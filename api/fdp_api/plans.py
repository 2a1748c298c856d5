"""The routes under /v1/canary-plans."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from fdp_api.audits import IdempotencyKey
from fdp_api.bodies import chunks
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.problems import responses
from fdp_services.contract.documents import dump_json, load_json
from fdp_services.contract.plans import CanaryPlanPage, CanaryPlanRequest, PlanFilter, StoredPlan
from fdp_services.contract.validation import validate
from fdp_services.errors import TooLargeError

T = TypeVar("T")

router = APIRouter(prefix="/v1/canary-plans", tags=["canaries"])

PLAN_REQUEST = TypeAdapter(CanaryPlanRequest)
_BODY = {
    "schema": {"$ref": "#/components/schemas/CanaryPlanRequest"},
    "example": {"count": 5000, "claim": {"type": "dp", "epsilon": 2, "delta": 1e-5}},
}

# A million canaries take seconds. Requests wait here, and hold none of the threads that routes share.
_PLANNING = ThreadPoolExecutor(2, "plans")


async def planning(work: Callable[[], T]) -> T:
    return await asyncio.wrap_future(_PLANNING.submit(work))


@router.post(
    "",
    status_code=201,
    responses=responses(400, 413, 507),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def create_canary_plan(
    request: Request,
    response: Response,
    service: ServiceDep,
    caller: CallerDep,
    idempotency_key: IdempotencyKey = None,
) -> StoredPlan:
    """Draws a fair coin for each canary and commits to the coins. `reach` says what they could refute."""
    settings = service.settings
    body = b"".join([chunk async for chunk in chunks(request, settings, "max_json_bytes")])

    def create() -> StoredPlan:
        asked = validate(PLAN_REQUEST, load_json(body, max_depth=settings.max_json_depth))
        if len(dump_json(asked.model_dump(exclude={"ids"}))) > settings.max_request_bytes:
            raise TooLargeError.past("The request besides its ids", settings, "max_request_bytes")
        return service.plans.create(caller.project, asked, idempotency_key)

    plan = await planning(create)
    response.headers["Location"] = f"{request.scope['root_path']}{router.prefix}/{plan.id}"
    return plan


@router.get("")
def list_canary_plans(
    service: ServiceDep, caller: CallerDep, wanted: Annotated[PlanFilter, Query()]
) -> CanaryPlanPage:
    """The project's plans, newest first. Abandoned ones stay listed, so that no retry goes unseen."""
    return service.plans.page(caller.project, wanted)


@router.get("/{plan_id}", responses=responses(404))
def get_canary_plan(plan_id: str, service: ServiceDep, caller: CallerDep) -> StoredPlan:
    """The plan, with its seed once it has accepted scores."""
    return service.plans.get(caller.project, plan_id)


@router.get("/{plan_id}/included", response_model=list[int | str], responses=responses(404))
async def get_included_canaries(plan_id: str, service: ServiceDep, caller: CallerDep) -> Response:
    """The ids of the canaries to train on, in the plan's order."""

    def included() -> str:
        _, plan = service.plans.with_coins(caller.project, plan_id)
        return json.dumps(plan.included_ids, separators=(",", ":"))

    headers = {"Cache-Control": "private, no-cache"}
    return Response(await planning(included), headers=headers, media_type="application/json")
