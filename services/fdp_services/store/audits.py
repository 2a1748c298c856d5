"""Stored audits as their project sees them."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from fdp_services.contract.documents import dump_json, plain_text
from fdp_services.contract.ids import is_id
from fdp_services.contract.recorded import RecordedResult
from fdp_services.contract.schemas import Audit, AuditFilter, AuditPage, RequestEcho
from fdp_services.errors import InvalidRequestError, TooManyAuditsError
from fdp_services.settings import ServiceSettings
from fdp_services.store import tallies
from fdp_services.store.database import Database, Now
from fdp_services.store.filters import newest_matches
from fdp_services.store.mechanisms import note_added, note_deleted
from fdp_services.store.new_audit import NewAudit
from fdp_services.store.plans import accept_scores
from fdp_services.store.rows import no_such_audit, outcome_columns, read_audit, read_summaries
from fdp_services.store.tables import CLIENT_LANE, UNFINISHED, audits, deliveries, label_digest, labels


@dataclass(frozen=True)
class Caller:
    project: str
    keyless: bool = False


class AuditStore:
    def __init__(self, database: Database, settings: ServiceSettings) -> None:
        self._database = database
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
        """Stores the audit and returns it, or returns the one that already has this idempotency key."""
        row = {
            "id": audit_id,
            "project": project,
            "idempotency_key": idempotency_key,
            "fingerprint": new.fingerprint(),
            "name": new.request["name"],
            "lane": new.lane or CLIENT_LANE,
            "samples_stored": new.has_samples,
            "allow_loopback": allow_loopback,
            "request": dump_json(new.request),
            "mechanism": new.mechanism,
            "files": dump_json(new.files),
            "sample_hashes": dump_json(new.sample_hashes),
        }
        with self._database.transaction() as connection:
            self._database.lock(connection, f"project {project}")
            if first := self._admit(connection, project, idempotency_key):
                earlier = read_audit(connection, project, first.id)
                if first.fingerprint != row["fingerprint"] and not _asked_alike(earlier, new):
                    raise InvalidRequestError.at(
                        "Idempotency-Key", "was already used for a different request; send a new key"
                    )
                return earlier
            if new.plan_id is not None:
                accept_scores(connection, project, new.plan_id, row)
            if new.recorded is None:
                connection.execute(_QUEUE, row)
            else:
                _record(connection, row, new.recorded)
            if row["name"] is not None:
                note_added(connection, project, row["name"])
            if tags := _label_rows(project, audit_id, new.request):
                connection.execute(insert(labels), tags)
            if new.webhook is not None:
                pending = {"status": "pending", "attempts": 0, "due_at": 0.0, "webhook": new.webhook}
                connection.execute(insert(deliveries), {"audit_id": audit_id, **pending})
            return read_audit(connection, project, audit_id)

    def check_room(self, project: str, idempotency_key: str | None) -> None:
        """Raises if `add` would now refuse for the project's cap, so that no body is read in vain."""
        with self._database.connect() as connection:
            self._admit(connection, project, idempotency_key)

    def get(self, project: str, audit_id: str) -> Audit:
        if not is_id(audit_id):
            raise no_such_audit()
        with self._database.connect() as connection:
            return read_audit(connection, project, audit_id)

    def page(self, project: str, wanted: AuditFilter) -> AuditPage:
        with self._database.connect() as connection:
            ids = newest_matches(connection, project, wanted, wanted.limit + 1)
            shown = ids[: wanted.limit]
            items = read_summaries(connection, shown)
        return AuditPage(items=items, next_cursor=shown[-1] if ids != shown else None)

    def delete(self, project: str, audit_id: str) -> None:
        if not is_id(audit_id):
            raise no_such_audit()
        this_one = (audits.c.id == audit_id) & (audits.c.project == project)
        with self._database.transaction() as connection:
            self._database.lock(connection, f"project {project}")
            name = connection.scalar(select(audits.c.name).where(this_one))
            if not connection.execute(delete(audits).where(this_one)).rowcount:
                raise no_such_audit()
            if name is not None:
                note_deleted(connection, project, name)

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


_IN_PROJECT = audits.c.project == bindparam("project")
_BY_KEY = select(audits.c.id, audits.c.fingerprint).where(
    _IN_PROJECT, audits.c.idempotency_key == bindparam("key")
)
_COUNT_UNFINISHED = select(func.count()).where(_IN_PROJECT, UNFINISHED)
_NEW = insert(audits).values(attempt=0, failures=0, due_at=0.0, created_at=Now())
_QUEUE = _NEW.values(status="queued", stage="queued", fraction=0.0)


def _asked_alike(earlier: Audit, new: NewAudit) -> bool:
    """An earlier version's fingerprint differs even for the same request, which has since gained fields."""
    if new.recorded is not None or earlier.sample_hashes != new.sample_hashes:
        return False
    requests = [earlier.request.model_dump(), RequestEcho.model_validate(new.request).model_dump()]
    for request in requests:
        if neighbours := request["source"].get("neighbours"):
            given = {name: value for name, value in neighbours.items() if value is not None}
            request["source"]["neighbours"] = given
    return json.dumps(requests[0], sort_keys=True) == json.dumps(requests[1], sort_keys=True)


def _record(connection: Connection, row: dict[str, Any], recorded: RecordedResult) -> None:
    """Stores an audit that the client has already finished."""
    outcome = outcome_columns(recorded.result) if recorded.result else {}
    if error := recorded.error:
        outcome = {"status": "failed", "stage": "failed", "fraction": 0.0}
        outcome |= {"error_code": error.code, "error_message": plain_text(error.message)}
    connection.execute(_NEW.values(started_at=Now() - recorded.seconds, finished_at=Now()), row | outcome)
    tallies.count(connection, outcome["status"], outcome.get("verdict"))


def _label_rows(project: str, audit_id: str, request: dict[str, Any]) -> list[dict[str, Any]]:
    shared = {"audit_id": audit_id, "project": project, "name": request["name"]}
    texts = map(":".join, request["labels"].items())
    return [shared | {"label": label, "digest": label_digest(label)} for label in texts]
