"""The form for a new audit, and the preview of its claim."""

from collections.abc import Mapping
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from fdp_api.claims import CLAIM
from fdp_api.dashboard.fields import CLAIMS, DEFAULTS, ClaimForm
from fdp_api.dashboard.form import FILE_PARTS, AuditForm
from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dashboard.resubmission import earlier_audit, fields_of, resubmit_samples
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.intake import receive_form, submit
from fdp_engine import InputError, alpha_grid
from fdp_services.contract.schemas import Audit
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError, ServiceError
from fdp_services.store.audits import Caller

router = APIRouter(route_class=PageRoute)

# They may hold credentials, so a page never repeats them.
SECRET_FIELDS = ("headers", "url")


@router.get("/new")
def new_audit(
    request: Request,
    service: ServiceDep,
    caller: CallerDep,
    name: str = "",
    plan: str | None = None,
    earlier_id: Annotated[str | None, Query(alias="from")] = None,
) -> Response:
    """The form: empty, for a plan's scores, or with the request of an audit that gave no result."""
    earlier = earlier_audit(service, caller, earlier_id) if earlier_id else None
    fields = DEFAULTS | (fields_of(earlier) if earlier else {"name": name})
    if plan is not None:
        fields |= {"source": "canaries", "plan": plan}
    try:
        preview = preview_of(ClaimForm(fields))
    except InvalidRequestError:
        preview = None
    return _form_page(request, caller, fields, {}, preview=preview, earlier=earlier)


@router.post("/new")
async def submit_form(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    form = AuditForm({})
    try:
        await run_in_threadpool(service.audits.check_room, caller.project, None)
        async with receive_form(request) as received:
            form = AuditForm(received.fields)
            files = {part: file for part, file in received.files.items() if part in FILE_PARTS[form.source]}
            document = form.document(files)
            if form.source == "stored":
                arguments = service, caller, document, form.fields.get("from", "")
                limiter = request.app.state.large_submissions
                audit = await anyio.to_thread.run_sync(resubmit_samples, *arguments, limiter=limiter)
            else:
                audit = await submit(request, caller, document, files)
    except ServiceError as error:
        return _form_page(request, caller, _public(form), form.errors(error), status=error.status)
    return redirect(request, f"/audits/{audit.id}")


@router.post("/new/preview")
async def preview_claim(request: Request, caller: CallerDep) -> Response:
    async with receive_form(request) as received:
        form = ClaimForm(received.fields)
    try:
        preview = await anyio.to_thread.run_sync(preview_of, form, limiter=request.app.state.claim_curves)
    except InvalidRequestError as error:
        return _form_page(request, caller, _public(form), form.errors(error))
    return _form_page(request, caller, _public(form), {}, preview=preview)


def _public(form: ClaimForm) -> dict[str, str]:
    return {name: value for name, value in form.fields.items() if name not in SECRET_FIELDS}


def _form_page(
    request: Request,
    caller: Caller,
    fields: Mapping[str, str],
    errors: dict[str, str],
    *,
    status: int = 200,
    preview: dict[str, Any] | None = None,
    earlier: Audit | None = None,
) -> Response:
    context = {"values": DEFAULTS | dict(fields), "errors": errors, "preview": preview, "earlier": earlier}
    return page(request, "new.html", caller, status=status, claims=CLAIMS, **context)


def preview_of(form: ClaimForm) -> dict[str, Any] | None:
    """What the drawing of the form's claim needs, or None if it has no claim."""
    document = form.claim()
    if document is None:
        return None
    claim = validate(CLAIM, document, root="claim")
    alpha = alpha_grid()
    try:
        beta = claim.tradeoff(alpha)
    except InputError as error:
        raise InvalidRequestError.at("claim", str(error)) from None
    points = dict.fromkeys(f"{100 * a:.2f} {100 - 100 * b:.2f}" for a, b in zip(alpha, beta, strict=True))
    return {
        "description": claim.describe(),
        "path": "M" + "L".join(points),
        "power": 1 - claim.tradeoff(0.05),
    }
