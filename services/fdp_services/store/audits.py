"""Stored audits as their project sees them."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from fdp_services.contract.documents import dump_json
from fdp_services.contract.ids import is_id
from fdp_services.contract.schemas import Audit, AuditFilter, AuditPage, AuditSummary
from fdp_services.errors import ConflictError, InvalidRequestError, NotFoundError, TooManyAuditsError
from fdp_services.jobs.leases import UNFINISHED, JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database, Now
from fdp_services.store.filters import newest_matches
from fdp_services.store.submissions import NewAudit
from fdp_services.store.tables import audits, deliveries, labels


@dataclass(frozen=True)
class Caller:
    project: str
    keyless: bool = False


class AuditStore:
    def __init__(self, database: Database, jobs: JobStore, settings: ServiceSettings) -> None:
        self._database = database
        self._jobs = jobs
        self._settings = settings

    def add(
        self,
        project: str,
        audit_id: str,
        new: NewAudit,
        *,
        idempotency_key: str | None = None,
        allow_loopback: bool = False,
    ) -> Audit:
        """Queues the audit and returns it, or returns the one that already has this idempotency key."""
        row = {
            "id": audit_id,
            "project": project,
            "idempotency_key": idempotency_key,
            "fingerprint": new.fingerprint(),
            "name": new.request["name"],
            "lane": new.lane,
            "samples_stored": new.lane == "samples",
            "allow_loopback": allow_loopback,
            "request": dump_json(new.request),
            "mechanism": new.mechanism,
            "files": dump_json(new.files),
            "sample_hashes": dump_json(new.sample_hashes),
        }
        tags = [{"audit_id": audit_id, "label": ":".join(label)} for label in new.request["labels"].items()]
        with self._database.transaction() as connection:
            self._database.lock(connection, f"project {project}")
            if first := self._admit(connection, project, idempotency_key):
                if first.fingerprint != row["fingerprint"]:
                    raise InvalidRequestError.at(
                        "Idempotency-Key", "was already used for a different request; send a new key"
                    )
                return _read(connection, project, first.id)
            connection.execute(_QUEUE, row)
            if tags:
                connection.execute(insert(labels), tags)
            if new.webhook is not None:
                pending = {"status": "pending", "attempts": 0, "due_at": 0.0, "webhook": new.webhook}
                connection.execute(insert(deliveries), {"audit_id": audit_id, **pending})
            return _read(connection, project, audit_id)

    def check_room(self, project: str, idempotency_key: str | None) -> None:
        """Raises if `add` would now refuse for the project's cap, so that no body is read in vain."""
        with self._database.connect() as connection:
            self._admit(connection, project, idempotency_key)

    def get(self, project: str, audit_id: str) -> Audit:
        if not is_id(audit_id):
            raise _not_found()
        with self._database.connect() as connection:
            return _read(connection, project, audit_id)

    def page(self, project: str, wanted: AuditFilter) -> AuditPage:
        with self._database.connect() as connection:
            ids = newest_matches(connection, project, wanted, wanted.limit + 1)
            shown = ids[: wanted.limit]
            rows = connection.execute(_SEVERAL, {"ids": shown}).all() if shown else []
        items = [AuditSummary.model_validate(_document(row)) for row in rows]
        return AuditPage(items=items, next_cursor=shown[-1] if ids != shown else None)

    def cancel(self, project: str, audit_id: str) -> Audit:
        """Cancelling twice is fine; an audit that ended otherwise stays as it is."""
        if is_id(audit_id):
            self._jobs.cancel(project, audit_id)
        audit = self.get(project, audit_id)
        if audit.status != "cancelled":
            raise ConflictError(f"The audit has already {audit.status}, so there is nothing to cancel.")
        return audit

    def delete(self, project: str, audit_id: str) -> None:
        if is_id(audit_id):
            removal = delete(audits).where(audits.c.id == audit_id, audits.c.project == project)
            with self._database.connect() as connection:
                if connection.execute(removal).rowcount:
                    return
        raise _not_found()

    def release_old_samples(self, limit: int) -> list[str]:
        """Marks samples past their retention time as gone, and returns their audits' ids."""
        oldest_kept = Now() - self._settings.sample_retention_hours * 3600
        old = select(audits.c.id).where(audits.c.samples_stored.is_(True), audits.c.finished_at < oldest_kept)
        with self._database.connect() as connection:
            ids = list(connection.scalars(old.limit(limit)))
            if ids:
                connection.execute(update(audits).where(audits.c.id.in_(ids)).values(samples_stored=False))
        return ids

    def holding_samples(self, ids: Collection[str]) -> set[str]:
        holders = select(audits.c.id).where(audits.c.id.in_(ids), audits.c.samples_stored)
        with self._database.connect() as connection:
            return set(connection.scalars(holders))

    def _admit(
        self, connection: Connection, project: str, idempotency_key: str | None
    ) -> Row[str, str] | None:
        """The audit that has this idempotency key, if any; else raises when the project is at its cap."""
        if idempotency_key is not None:
            first = connection.execute(_BY_KEY, {"project": project, "key": idempotency_key}).one_or_none()
            if first is not None:
                return first
        cap = self._settings.max_unfinished_audits
        if connection.execute(_COUNT_UNFINISHED, {"project": project}).scalar_one() >= cap:
            raise TooManyAuditsError(
                f"The project has {cap} unfinished audits, its limit (FDP_MAX_UNFINISHED_AUDITS). "
                "Wait for some to finish, or cancel some."
            )
        return None


_SUMMARIES = select(
    *audits.c["id", "status", "stage", "fraction", "attempt", "created_at", "started_at", "finished_at"],
    *audits.c["error_code", "error_message", "samples_stored", "request", "files", "sample_hashes", "result"],
    deliveries.c.status.label("delivery_status"),
    deliveries.c.attempts.label("delivery_attempts"),
    deliveries.c.error.label("delivery_error"),
).select_from(audits.outerjoin(deliveries))
_IN_PROJECT = audits.c.project == bindparam("project")
_ONE = _SUMMARIES.add_columns(audits.c.curves).where(_IN_PROJECT, audits.c.id == bindparam("id"))
_SEVERAL = _SUMMARIES.where(audits.c.id.in_(bindparam("ids"))).order_by(audits.c.id.desc())
_BY_KEY = select(audits.c.id, audits.c.fingerprint).where(
    _IN_PROJECT, audits.c.idempotency_key == bindparam("key")
)
_COUNT_UNFINISHED = select(func.count()).where(_IN_PROJECT, UNFINISHED)
_QUEUE = insert(audits).values(
    status="queued", stage="queued", fraction=0.0, attempt=0, failures=0, due_at=0.0, created_at=Now()
)


def _read(connection: Connection, project: str, audit_id: str) -> Audit:
    row = connection.execute(_ONE, {"id": audit_id, "project": project}).one_or_none()
    if row is None:
        raise _not_found()
    document = _document(row)
    if row.curves is not None:
        document["result"]["curves"] = from_json(row.curves)
    return Audit.model_validate(document)


def _document(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    request = json.loads(row.request)
    delivery = {"status": row.delivery_status, "attempts": row.delivery_attempts, "error": row.delivery_error}
    return {
        "id": row.id,
        "name": request["name"],
        "labels": request["labels"],
        "request": request,
        "status": row.status,
        "progress": {"stage": row.stage, "fraction": row.fraction},
        "created_at": row.created_at,
        "started_at": row.started_at,
        "finished_at": row.finished_at,
        "error": row.error_code and {"code": row.error_code, "message": row.error_message},
        "result": row.result and json.loads(row.result),
        "files": json.loads(row.files),
        "sample_hashes": json.loads(row.sample_hashes),
        "samples_stored": row.samples_stored,
        "attempts": row.attempt,
        "webhook": row.delivery_status and delivery,
    }


def _not_found() -> NotFoundError:
    return NotFoundError("This project has no audit with that id. It may have been deleted.")
