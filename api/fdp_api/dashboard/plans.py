"""The list of canary plans, the form for a new one, and a plan's page."""

import re
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter

from fdp_api.dashboard.fields import CLAIMS, DEFAULTS, ClaimForm, given
from fdp_api.dashboard.lists import PAGE_LENGTH, paging
from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dashboard.submission import preview_of
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.intake import receive_form
from fdp_api.plans import PLAN_REQUEST, planning
from fdp_services.contract.plans import PlanFilter
from fdp_services.contract.validation import validate
from fdp_services.errors import NotFoundError, ServiceError
from fdp_services.store.audits import Caller

router = APIRouter(route_class=PageRoute, prefix="/canary-plans")

PLAN_FILTER = TypeAdapter(PlanFilter)


class PlanForm(ClaimForm):
    def document(self) -> dict[str, Any]:
        ids = self._read("ids", lambda text, _: re.split(r"\s*[\r\n]\s*", text))
        document = {
            "ids": ids,
            "count": None if ids else self._number("count"),
            "claim": self._claim(),
            "gamma": self._number("gamma"),
            "higher": self._text("higher"),
            "adjacency": self._text("adjacency"),
            "options": given({"delta": self._number("delta")}),
            **self._names(),
        }
        self._raise_faults()
        return given(document)

    def _places(self) -> dict[str, str]:
        own = {name: name for name in ("count", "ids", "gamma", "higher", "adjacency", "name", "labels")}
        return super()._places() | own | {"options.delta": "delta", "request": "count"}


@router.get("")
def plan_list(
    request: Request, service: ServiceDep, caller: CallerDep, cursor: str | None = None
) -> Response:
    found = service.plans.page(
        caller.project, validate(PLAN_FILTER, {"cursor": cursor, "limit": PAGE_LENGTH})
    )
    links = paging({}, "cursor", cursor, found.next_cursor)
    return page(request, "plans.html", caller, plans=found.items, **links)


@router.get("/new")
def new_plan(request: Request, caller: CallerDep) -> Response:
    return _form_page(request, caller, {"count": "5000"}, {}, preview=preview_of(ClaimForm(DEFAULTS)))


@router.post("/new")
async def submit_plan(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    form = PlanForm({})
    try:
        async with receive_form(request) as received:
            form = PlanForm(received.fields)
        plan = await planning(
            lambda: service.plans.create(caller.project, validate(PLAN_REQUEST, form.document()))
        )
    except ServiceError as error:
        return _form_page(request, caller, form.fields, form.errors(error), status=error.status, preview=None)
    return redirect(request, f"/canary-plans/{plan.id}")


@router.get("/{plan_id}")
def plan_page(request: Request, plan_id: str, service: ServiceDep, caller: CallerDep) -> Response:
    plan = service.plans.get(caller.project, plan_id)
    try:
        audit = service.audits.get(caller.project, plan.audit_id) if plan.audit_id else None
    except NotFoundError:
        audit = None
    return page(request, "plan.html", caller, plan=plan, audit=audit)


def _form_page(
    request: Request, caller: Caller, fields: Mapping[str, str], errors: dict[str, str], **context: Any
) -> Response:
    values = DEFAULTS | dict(fields)
    return page(request, "new_plan.html", caller, values=values, errors=errors, claims=CLAIMS, **context)
