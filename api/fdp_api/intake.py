"""From an HTTP request to a queued audit."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import anyio
from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from fdp_api.bodies import Form, is_small, media_type, save_form, save_json
from fdp_api.dependencies import service_of
from fdp_services.contract.schemas import Audit
from fdp_services.errors import InvalidRequestError, UnsupportedMediaError
from fdp_services.samples import SampleFile
from fdp_services.store.audits import Caller
from fdp_services.submissions import Submission


@asynccontextmanager
async def receive_form(request: Request) -> AsyncIterator[Form]:
    """A multipart body. Its files last until the block ends."""
    async with _staging(request) as folder:
        yield await save_form(request, service_of(request).settings, folder)


async def submit(
    request: Request, caller: Caller, document: dict[str, Any], files: Mapping[str, SampleFile]
) -> Audit:
    """Submits a request that a form has put together."""
    async with _staging(request) as folder:
        return await _submit(request, caller, Submission(folder, document, files), None)


async def submit_body(request: Request, caller: Caller, idempotency_key: str | None) -> Audit:
    """Submits the request's own body, JSON or multipart."""
    service = service_of(request)
    kind = media_type(request)
    if kind not in ("application/json", "multipart/form-data"):
        raise UnsupportedMediaError(
            "Send the request with `Content-Type: application/json`, or files as multipart/form-data."
        )
    if not is_small(request):
        await run_in_threadpool(service.audits.check_room, caller.project, idempotency_key)
    async with _staging(request) as folder:
        if kind == "application/json":
            await save_json(request, service.settings, folder / "request")
            submission = Submission(folder, folder / "request")
        else:
            submission = _from_form(folder, await save_form(request, service.settings, folder))
        return await _submit(request, caller, submission, idempotency_key)


def _from_form(folder: Path, form: Form) -> Submission:
    for name in form.fields.keys() - {"request"}:
        raise InvalidRequestError.at(
            name, "send samples as files (curl: -F d=@d.csv), and all else as JSON in the part `request`"
        )
    as_file = form.files.pop("request", None)
    return Submission(folder, as_file.path if as_file else form.fields.get("request") or {}, form.files)


async def _submit(
    request: Request, caller: Caller, submission: Submission, idempotency_key: str | None
) -> Audit:
    # Large submissions queue among themselves, which bounds their memory and keeps small ones moving.
    state, service = request.app.state, service_of(request)
    reading = state.large_submissions if submission.is_large() else state.small_submissions
    new = await anyio.to_thread.run_sync(service.check, caller, submission, limiter=reading)
    # So do those that write to the storage, which may stall.
    writing = state.sample_writes if new.has_samples else None
    return await anyio.to_thread.run_sync(
        service.accept, caller, new, submission.folder, idempotency_key, limiter=writing
    )


@asynccontextmanager
async def _staging(request: Request) -> AsyncIterator[Path]:
    parent = service_of(request).settings.staging_dir
    parent.mkdir(parents=True, exist_ok=True)
    folder = tempfile.mkdtemp(dir=parent)
    try:
        yield Path(folder)
    finally:
        with anyio.CancelScope(shield=True):
            await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)
