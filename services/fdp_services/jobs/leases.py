"""The life of a job: lease, heartbeat, finish, retry.

Each step is a conditional UPDATE that matches on the attempt's number and its worker, so a job finishes
exactly once and a worker given up for dead cannot overwrite its successor. The number alone would not do:
a crash or a failover of the database can undo a lease, and the next one then has the same number.
"""

import json
import logging
import os
import socket
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, bindparam, func, select, update

from fdp_engine import AuditResult
from fdp_services.contract.documents import dump_json, plain_text
from fdp_services.contract.schemas import Progress
from fdp_services.settings import ServiceSettings
from fdp_services.store import tallies
from fdp_services.store.database import Database, Now
from fdp_services.store.rows import outcome_columns
from fdp_services.store.tables import LANES, UNFINISHED, Lane, audits

logger = logging.getLogger(__name__)

FINISHED_CHANNEL = "fdp_audit_finished"
"""Postgres notifies each finished audit's id here."""

_DUE = (audits.c.status == "queued") & (audits.c.due_at <= Now())


@dataclass(frozen=True)
class Job:
    """One attempt at an audit."""

    id: str
    attempt: int
    worker: str
    request: dict[str, Any]
    mechanism: dict[str, Any] | None = field(repr=False)
    allow_loopback: bool


def worker_name(pid: int | None = None) -> str:
    return f"{socket.gethostname()}:{pid or os.getpid()}"


class JobStore:
    """Methods that return a bool say whether the attempt still held the job."""

    def __init__(self, database: Database, settings: ServiceSettings) -> None:
        self._database = database
        self._settings = settings

    def take_lease(self, *lanes: Lane) -> Job | None:
        """Takes the lease on the oldest job that is due in these lanes."""
        with self._database.connect() as connection:
            # A pass fails only if another worker took the job first, or it was cancelled.
            while oldest := connection.execute(_OLDEST_DUE, {"lanes": lanes}).one_or_none():
                if job := self._take(connection, oldest.id, oldest.attempt):
                    return job
        return None

    def check(self) -> None:
        """Raises unless a job could be taken: it runs the same statements on an id that no job has."""
        self._database.check()
        with self._database.connect() as connection:
            connection.execute(_OLDEST_DUE, {"lanes": LANES})
            self._take(connection, _NO_ID, 0)

    def beat(self, job: Job, progress: Progress) -> bool:
        """Extends the lease and stores the progress."""
        details = progress.model_dump(exclude={"stage", "fraction"}, exclude_none=True)
        return self._update(
            _held(job),
            due_at=Now() + self._settings.lease_seconds,
            stage=plain_text(progress.stage),
            fraction=progress.fraction,
            progress=dump_json(details) if details else None,
        )

    def succeed(self, job: Job, result: AuditResult) -> bool:
        return self._finish(job.id, _held(job), **outcome_columns(result))

    def fail(self, job: Job, code: str, message: str) -> bool:
        """Ends a job that another attempt would not mend."""
        return self._fail(job.id, _held(job), code, message)

    def retry(self, job: Job, code: str, cause: str) -> None:
        """Queues the job again after a pause, or fails it once its attempts are used up."""
        self._retry(_held(job), code, cause)

    def hand_back(self, job: Job, pause: float = 0.0) -> bool:
        """Queues the job again without using up one of its attempts."""
        return self._update(_held(job), **_QUEUED, due_at=Now() + pause)

    def cancel(self, project: str, audit_id: str) -> bool:
        """Finishes the audit at once. Its worker finds out at the next heartbeat."""
        unfinished = (audits.c.id == audit_id) & (audits.c.project == project) & UNFINISHED
        return self._finish(audit_id, unfinished, status="cancelled", stage="cancelled")

    def recover_expired(self) -> None:
        cause = "The worker stopped responding. It may have been killed for lack of memory."
        self._retry((audits.c.status == "running") & (audits.c.due_at < Now()), "worker_lost", cause)

    def recover_from(self, worker: str, cause: str) -> None:
        """Retries the job of a worker known to be dead, without waiting for its lease."""
        self._retry((audits.c.status == "running") & (audits.c.worker == worker), "worker_lost", cause)

    def backlog(self) -> dict[Lane, int]:
        """How many jobs of each lane could start now."""
        counts = select(audits.c.lane, func.count()).where(_DUE).group_by(audits.c.lane)
        with self._database.connect() as connection:
            return dict(connection.execute(counts).all())

    def unfinished(self) -> dict[tuple[str, Lane], int]:
        """The number of jobs by status and lane."""
        groups = (audits.c.status, audits.c.lane)
        with self._database.connect() as connection:
            rows = connection.execute(select(*groups, func.count()).where(UNFINISHED).group_by(*groups))
            return {(status, lane): count for status, lane, count in rows}

    def _take(self, connection: Connection, audit_id: str, attempts_so_far: int) -> Job | None:
        number, worker = attempts_so_far + 1, worker_name()
        attempt = {"audit_id": audit_id, "number": number}
        lease = {"holder": worker, "seconds": self._settings.lease_seconds}
        if self._database.update_unflushed(connection, _TAKE, attempt | lease) != 1:
            return None
        if (row := connection.execute(_TAKEN, attempt).one_or_none()) is None:
            return None
        mechanism = None if row.mechanism is None else json.loads(row.mechanism)
        return Job(audit_id, number, worker, json.loads(row.request), mechanism, row.allow_loopback)

    def _retry(self, condition: ColumnElement[bool], code: str, cause: str) -> None:
        with self._database.connect() as connection:
            rows = connection.execute(select(*audits.c["id", "attempt", "failures"]).where(condition)).all()
        for audit_id, attempt, earlier in rows:
            same = condition & (audits.c.id == audit_id) & (audits.c.attempt == attempt)
            if earlier + 1 >= self._settings.max_attempts:
                self._fail(audit_id, same, code, f"{cause} Gave up after attempt {attempt}.")
                continue
            pause = min(self._settings.retry_seconds * 2**earlier, 60)
            if self._update(same, **_QUEUED, failures=earlier + 1, due_at=Now() + pause):
                logger.warning("audit requeued", extra={"audit_id": audit_id, "cause": cause})

    def _fail(self, audit_id: str, condition: ColumnElement[bool], code: str, message: str) -> bool:
        return self._finish(
            audit_id,
            condition,
            status="failed",
            stage="failed",
            error_code=code,
            error_message=plain_text(message),
        )

    def _update(self, condition: ColumnElement[bool], **values: Any) -> bool:
        with self._database.connect() as connection:
            return connection.execute(update(audits).where(condition).values(values)).rowcount == 1

    def _finish(self, audit_id: str, condition: ColumnElement[bool], **values: Any) -> bool:
        """The one way to a final status. `condition` must hold for this audit alone."""
        finish = (
            update(audits).where(condition).values(**values, finished_at=Now(), mechanism=None, worker=None)
        )
        with self._database.transaction() as connection:
            if connection.execute(finish).rowcount != 1:
                return False
            row = connection.execute(_OUTCOME, {"audit_id": audit_id}).one()
            tallies.record(connection, row)
            if self._database.is_postgres:
                connection.execute(select(func.pg_notify(FINISHED_CHANNEL, row.id)))
        outcome = {"status": row.status, "verdict": row.verdict, "error": values.get("error_code")}
        logger.info("audit finished", extra={"audit_id": row.id, **outcome})
        return True


_NO_ID = "00000000-0000-0000-0000-000000000000"
_THIS = audits.c.id == bindparam("audit_id")
_OLDEST_DUE = (
    select(audits.c.id, audits.c.attempt)
    .where(_DUE, audits.c.lane.in_(bindparam("lanes")))
    .order_by(audits.c.id)
    .limit(1)
)
_TAKE = (
    update(audits)
    .where(_THIS, _DUE, audits.c.attempt + 1 == bindparam("number"))
    .values(
        status="running",
        stage="starting",
        attempt=audits.c.attempt + 1,
        worker=bindparam("holder"),
        due_at=Now() + bindparam("seconds", type_=Double),
        started_at=func.coalesce(audits.c.started_at, Now()),
    )
)
_TAKEN = select(*audits.c["request", "mechanism", "allow_loopback"]).where(
    _THIS, audits.c.status == "running", audits.c.attempt == bindparam("number")
)
_OUTCOME = select(*audits.c["id", "status", "verdict", "created_at", "started_at", "finished_at"]).where(
    _THIS
)
_QUEUED = {"status": "queued", "stage": "queued", "fraction": 0.0, "progress": None, "worker": None}


def _held(job: Job) -> ColumnElement[bool]:
    same_attempt = (audits.c.attempt == job.attempt) & (audits.c.worker == job.worker)
    return (audits.c.id == job.id) & (audits.c.status == "running") & same_attempt
