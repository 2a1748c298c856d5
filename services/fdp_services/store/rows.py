"""Between a row of the table `audits` and the audit that clients see."""

import json
from collections.abc import Collection
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, Row, bindparam, case, select

from fdp_engine import AuditResult
from fdp_services.contract.documents import dump_json
from fdp_services.contract.schemas import Audit, AuditSummary
from fdp_services.errors import NotFoundError
from fdp_services.store.tables import CLIENT_LANE, audits, deliveries

_SUMMARIES = select(
    *audits.c["id", "status", "stage", "fraction", "attempt", "created_at", "started_at", "finished_at"],
    *audits.c["lane", "error_code", "error_message", "samples_stored", "request", "files"],
    *audits.c["sample_hashes", "result"],
    # A finished job's progress is stale, and SQLite would have to read past the curves to reach it.
    case((audits.c.status == "running", audits.c.progress)).label("progress"),
    deliveries.c.status.label("delivery_status"),
    deliveries.c.attempts.label("delivery_attempts"),
    deliveries.c.error.label("delivery_error"),
).select_from(audits.outerjoin(deliveries))
_ONE = _SUMMARIES.add_columns(audits.c.curves).where(
    audits.c.project == bindparam("project"), audits.c.id == bindparam("id")
)
_SEVERAL = _SUMMARIES.where(audits.c.id.in_(bindparam("ids"))).order_by(audits.c.id.desc())


def read_audit(connection: Connection, project: str, audit_id: str) -> Audit:
    """Raises `NotFoundError` unless the audit is the project's."""
    row = connection.execute(_ONE, {"id": audit_id, "project": project}).one_or_none()
    if row is None:
        raise no_such_audit()
    document = _document(row)
    if row.curves is not None:
        document["result"]["curves"] = from_json(row.curves)
    return Audit.model_validate(document)


def read_summaries(connection: Connection, ids: Collection[str]) -> list[AuditSummary]:
    """Newest first. The caller has found the ids within one project."""
    rows = connection.execute(_SEVERAL, {"ids": list(ids)}).all() if ids else []
    return [AuditSummary.model_validate(_document(row)) for row in rows]


def outcome_columns(result: AuditResult) -> dict[str, Any]:
    """The columns of an audit that succeeded."""
    findings = dump_json(result.model_dump(exclude={"curves"}))
    done = {"status": "succeeded", "stage": "done", "fraction": 1.0}
    return done | {"verdict": result.verdict, "result": findings, "curves": result.curves.model_dump_json()}


def no_such_audit() -> NotFoundError:
    return NotFoundError("This project has no audit with that id. It may have been deleted.")


def _document(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    request = json.loads(row.request)
    delivery = {"status": row.delivery_status, "attempts": row.delivery_attempts, "error": row.delivery_error}
    return {
        "id": row.id,
        "name": request["name"],
        "labels": request["labels"],
        "request": request,
        "client_run": row.lane == CLIENT_LANE,
        "status": row.status,
        "progress": {**json.loads(row.progress or "{}"), "stage": row.stage, "fraction": row.fraction},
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
