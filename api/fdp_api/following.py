"""Following an audit until it finishes: `Prefer: wait` and server-sent events."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import AsyncGenerator, AsyncIterator

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event

from fdp_api.dependencies import service_of
from fdp_services.contract.documents import dump_json
from fdp_services.contract.schemas import Audit
from fdp_services.errors import NotFoundError
from fdp_services.service import Service
from fdp_services.store.database import OUTAGES

MAX_WAIT_SECONDS = 300
_KEEPALIVE_SECONDS = 15


def preferred_wait(prefer: str | None) -> int:
    """The seconds of RFC 7240's `wait`. A preference that is not understood is ignored."""
    match = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]{1,12})', prefer or "", re.IGNORECASE)
    return min(int(match[1]), MAX_WAIT_SECONDS) if match else 0


async def wait_for(request: Request, project: str, audit: Audit, seconds: float) -> Audit:
    """The audit once it has finished, or as it stands when the time is up."""
    if audit.finished or not seconds:
        return audit
    states = _follow(service_of(request), project, audit, seconds=seconds, interval=1.0)
    async with contextlib.aclosing(states):
        async for audit in states:
            if audit.finished or await request.is_disconnected():
                break
    return audit


async def events(service: Service, project: str, audit: Audit) -> AsyncIterator[bytes]:
    """`progress` at each change, then `audit`. It ends without one if the audit or the server goes."""
    sent, sent_at = None, time.monotonic()
    states = _follow(service, project, audit, seconds=math.inf, interval=0.5)
    with contextlib.suppress(NotFoundError):
        async with contextlib.aclosing(states):
            async for audit in states:
                progress = {"status": audit.status, **audit.progress.model_dump()}
                if progress != sent:
                    yield format_sse_event(event="progress", data_str=dump_json(progress))
                    sent, sent_at = progress, time.monotonic()
                elif time.monotonic() - sent_at > _KEEPALIVE_SECONDS:
                    yield KEEPALIVE_COMMENT
                    sent_at = time.monotonic()
                if audit.finished:
                    yield format_sse_event(event="audit", data_str=audit.model_dump_json())


async def _follow(
    service: Service, project: str, audit: Audit, *, seconds: float, interval: float
) -> AsyncGenerator[Audit]:
    """The audit now, after each interval, and as soon as it finishes."""
    loop = asyncio.get_running_loop()
    deadline = time.monotonic() + seconds
    changed = asyncio.Event()
    with service.changes.watch(audit.id, lambda: loop.call_soon_threadsafe(changed.set)):
        while True:
            changed.clear()
            # The audit is safe through an outage, so its follower need not hear of one.
            with contextlib.suppress(*OUTAGES):
                audit = await run_in_threadpool(service.audits.get, project, audit.id)
            yield audit
            left = deadline - time.monotonic()
            if audit.finished or left <= 0 or service.changes.closed:
                return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), min(interval, left))
