"""The form for a new audit, and the preview of its claim."""

from collections.abc import Mapping
from typing import Any

import anyio
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from fdp_api.claims import CLAIM
from fdp_api.dashboard.form import CLAIMS, DEFAULTS, FILE_PARTS, AuditForm
from fdp_api.dashboard.pages import PageRoute, page, redirect
from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.intake import receive_form, submit
from fdp_engine import InputError, alpha_grid
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError, ServiceError
from fdp_services.store.audits import Caller

router = APIRouter(route_class=PageRoute)

# They may hold credentials, so a page never repeats them.
SECRET_FIELDS = ("headers", "url")


@router.get("/new")
def new_audit(request: Request, caller: CallerDep, name: str = "") -> Response:
    return _form_page(request, caller, {"name": name}, {}, preview=_preview(AuditForm(DEFAULTS)))


@router.post("/new")
async def submit_form(request: Request, service: ServiceDep, caller: CallerDep) -> Response:
    form = AuditForm({})
    try:
        await run_in_threadpool(service.audits.check_room, caller.project, None)
        async with receive_form(request) as received:
            form = AuditForm(received.fields)
            files = {part: file for part, file in received.files.items() if part in FILE_PARTS[form.source]}
            audit = await submit(request, caller, form.document(files), files)
    except ServiceError as error:
        return _form_page(request, caller, form.fields, form.errors(error), status=error.status, preview=None)
    return redirect(request, f"/audits/{audit.id}")


@router.post("/new/preview")
async def preview_claim(request: Request, caller: CallerDep) -> Response:
    async with receive_form(request) as received:
        form = AuditForm(received.fields)
    try:
        preview = await anyio.to_thread.run_sync(_preview, form, limiter=request.app.state.claim_curves)
    except InvalidRequestError as error:
        return _form_page(request, caller, form.fields, form.errors(error), preview=None)
    return _form_page(request, caller, form.fields, {}, preview=preview)


def _form_page(
    request: Request,
    caller: Caller,
    fields: Mapping[str, str],
    errors: dict[str, str],
    *,
    status: int = 200,
    preview: Any,
) -> Response:
    values = DEFAULTS | {name: value for name, value in fields.items() if name not in SECRET_FIELDS}
    return page(
        request,
        "new.html",
        caller,
        status=status,
        values=values,
        errors=errors,
        claims=CLAIMS,
        preview=preview,
    )


def _preview(form: AuditForm) -> dict[str, Any] | None:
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
