"""Following an audit until it finishes: `Prefer: wait` and server-sent events."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import AsyncGenerator, AsyncIterator

from fastapi import Request
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event

from fdp_api.dependencies import callers_of, service_of, snapshots_of
from fdp_services.contract.schemas import Audit
from fdp_services.errors import NotFoundError, UnauthorizedError
from fdp_services.store.database import OUTAGES
from fdp_services.store.versions import Version

MAX_WAIT_SECONDS = 300
_KEEPALIVE_SECONDS = 15
# The end of an audit is announced. These looks find progress, a revoked key or a lost announcement.
_LONG_POLL_INTERVAL = 1.0
_EVENT_INTERVAL = 0.5


def preferred_wait(prefer: str | None) -> int:
    """The seconds of RFC 7240's `wait`. A preference that is not understood is ignored."""
    match = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]{1,12})', prefer or "", re.IGNORECASE)
    return min(int(match[1]), MAX_WAIT_SECONDS) if match else 0


async def last_version(request: Request, audit_id: str, seconds: float) -> Version | None:
    """The version once the audit has finished or the time is up. None if the database was down throughout."""
    version = None
    async with contextlib.aclosing(_follow(request, audit_id, seconds, _LONG_POLL_INTERVAL)) as looks:
        async for seen in looks:
            version = seen or version
            if (seen and seen.finished) or await request.is_disconnected():
                break
    return version


async def wait_for(request: Request, project: str, audit: Audit, seconds: float) -> Audit:
    """A submitted audit once it has finished, or as it stands when the time is up."""
    if not audit.finished and seconds:
        # The audit was accepted, so its submitter must learn its id whatever happens now.
        with contextlib.suppress(UnauthorizedError, *OUTAGES):
            await last_version(request, audit.id, seconds)
            return await snapshots_of(request).read(project, audit.id)
    return audit


async def events(request: Request, audit_id: str) -> AsyncIterator[bytes]:
    """`progress` at each change, then `audit`. It ends early if the audit, the key or the server goes."""
    snapshot, sent, sent_at = None, None, time.monotonic()
    with contextlib.suppress(NotFoundError, UnauthorizedError):
        async with contextlib.aclosing(_follow(request, audit_id, math.inf, _EVENT_INTERVAL)) as looks:
            async for version in looks:
                if version and not (snapshot and snapshot.version == version):
                    with contextlib.suppress(*OUTAGES):
                        snapshot = await snapshots_of(request).at(audit_id, version)
                if snapshot and snapshot.progress != sent:
                    yield format_sse_event(event="progress", data_str=snapshot.progress)
                    sent, sent_at = snapshot.progress, time.monotonic()
                elif time.monotonic() - sent_at > _KEEPALIVE_SECONDS:
                    yield KEEPALIVE_COMMENT
                    sent_at = time.monotonic()
                if snapshot and snapshot.finished:
                    yield format_sse_event(event="audit", data_str=snapshot.body.decode())
                    return


async def _follow(
    request: Request, audit_id: str, seconds: float, interval: float
) -> AsyncGenerator[Version | None]:
    """The audit's version now, after each interval, and as soon as it finishes. None during an outage."""
    loop = asyncio.get_running_loop()
    changes = service_of(request).changes
    deadline = time.monotonic() + seconds
    look_again = asyncio.Event()
    with changes.watch(audit_id, lambda _: loop.call_soon_threadsafe(look_again.set)):
        while True:
            look_again.clear()
            version = None
            # The audit is safe through an outage, so its follower need not hear of one.
            with contextlib.suppress(*OUTAGES):
                caller = await callers_of(request).identify(request)
                version = await snapshots_of(request).version(caller.project, audit_id)
            yield version
            now = time.monotonic()
            if now >= deadline or changes.closed:
                return
            # All followers look on the same tick, so that one query serves them.
            timer = loop.call_later(min(interval - now % interval + 0.002, deadline - now), look_again.set)
            try:
                await look_again.wait()
            finally:
                timer.cancel()
