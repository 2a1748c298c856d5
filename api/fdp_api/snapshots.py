"""Audits as ready-made replies. Each poll asks the database only whether its audit has changed."""

import asyncio
import functools
from collections import OrderedDict
from dataclasses import dataclass

import anyio

from fdp_api.batching import BatchedLookup
from fdp_api.etags import etag_of
from fdp_services.contract.documents import dump_json
from fdp_services.contract.ids import is_id
from fdp_services.contract.schemas import Audit
from fdp_services.service import Service
from fdp_services.settings import MIB
from fdp_services.store.rows import no_such_audit
from fdp_services.store.versions import Version, read_versions

# Memory of each API process, against reading an audit again. A finished one takes some tens of kilobytes.
_KEPT_BYTES = 64 * MIB
# When a thousand audits end at once, their readers must leave connections and threads to submissions.
_READERS = 4


@dataclass(frozen=True)
class Snapshot:
    """An audit as JSON, read no earlier than its `version`."""

    version: Version
    body: bytes
    etag: str
    finished: bool
    progress: str
    """The data of a `progress` event."""


class Snapshots:
    """For one event loop. Its methods raise `NotFoundError` unless the audit is the project's."""

    def __init__(self, service: Service) -> None:
        self._audits = service.audits
        self._versions = BatchedLookup(functools.partial(read_versions, service.database))
        self._readers = anyio.CapacityLimiter(_READERS)
        self._being_made: dict[tuple[str, Version], asyncio.Task[Snapshot]] = {}
        self._kept: OrderedDict[str, Snapshot] = OrderedDict()
        self._kept_bytes = 0

    async def version(self, project: str, audit_id: str) -> Version:
        version = await self._versions.get(audit_id) if is_id(audit_id) else None
        if version is None:
            self._forget(audit_id)
        if version is None or version.project != project:
            raise no_such_audit()
        return version

    async def at(self, audit_id: str, version: Version) -> Snapshot:
        """Requests for the same version share one reading."""
        if (kept := self._kept.get(audit_id)) and kept.version == version:
            self._kept.move_to_end(audit_id)
            return kept
        if (task := self._being_made.get((audit_id, version))) is None:
            task = self._being_made[audit_id, version] = asyncio.create_task(self._make(audit_id, version))
        return await asyncio.shield(task)

    async def read(self, project: str, audit_id: str) -> Audit:
        return await anyio.to_thread.run_sync(self._audits.get, project, audit_id, limiter=self._readers)

    async def _make(self, audit_id: str, version: Version) -> Snapshot:
        try:
            snapshot = await anyio.to_thread.run_sync(self._render, audit_id, version, limiter=self._readers)
        finally:
            del self._being_made[audit_id, version]
        self._forget(audit_id)
        self._kept[audit_id] = snapshot
        self._kept_bytes += len(snapshot.body)
        while self._kept_bytes > _KEPT_BYTES:
            self._forget(next(iter(self._kept)))
        return snapshot

    def _render(self, audit_id: str, version: Version) -> Snapshot:
        audit = self._audits.get(version.project, audit_id)
        body = audit.model_dump_json().encode()
        progress = dump_json({"status": audit.status, **audit.progress.model_dump()})
        return Snapshot(version, body, etag_of(body), audit.finished, progress)

    def _forget(self, audit_id: str) -> None:
        if snapshot := self._kept.pop(audit_id, None):
            self._kept_bytes -= len(snapshot.body)
