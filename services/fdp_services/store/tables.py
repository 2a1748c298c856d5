"""The schema, the same on SQLite and Postgres.

Times are seconds since 1970 by the database's clock. JSON is kept as text, because Postgres's JSON
types refuse the NUL that outputs may hold.
"""

import hashlib
from typing import Literal

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)

audits = Table(
    "audits",
    metadata,
    # Ids rise with time, so they also order lists and the queue.
    Column("id", Uuid(as_uuid=False), primary_key=True),
    Column("project", Text, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", Text, nullable=False),
    Column("name", Text),
    # The queue that the job waits in, or `CLIENT_LANE`.
    Column("lane", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("verdict", Text),
    Column("stage", Text, nullable=False),
    Column("fraction", Double, nullable=False),
    # Every lease raises `attempt`, which fences off earlier workers. `failures` leaves hand-backs out.
    Column("attempt", Integer, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("worker", Text),
    # Queued: when it may be taken. Running: when its lease ends.
    Column("due_at", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("samples_stored", Boolean, nullable=False),
    Column("allow_loopback", Boolean, nullable=False),
    Column("error_code", Text),
    Column("error_message", Text),
    Column("request", Text, nullable=False),
    # The mechanism with its credentials.
    Column("mechanism", Text),
    Column("files", Text, nullable=False),
    Column("sample_hashes", Text, nullable=False),
    Column("result", Text),
    # Apart from the result, so that lists need not read them.
    Column("curves", Text),
    # While it runs: the fields of its progress besides `stage` and `fraction`.
    Column("progress", Text),
    UniqueConstraint("project", "idempotency_key"),
    CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="status"),
    CheckConstraint("(status IN ('queued', 'running')) = (finished_at IS NULL)", name="finished"),
    CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", name="result"),
    CheckConstraint("(status = 'failed') = (error_code IS NOT NULL)", name="error"),
    CheckConstraint("finished_at IS NULL OR mechanism IS NULL", name="credentials_erased"),
    Index("ix_audits_newest", "project", "id"),
    Index("ix_audits_status", "project", "status", "id"),
    Index("ix_audits_verdict", "project", "verdict", "id"),
    # It holds all that decides a mechanism's state, so that the wide rows need not be read.
    Index("ix_audits_outcomes", "project", "name", "id", "status", "verdict", "lane"),
    Index("ix_audits_queue", "status", "lane", "id"),
    Index("ix_audits_retention", "samples_stored", "finished_at"),
)

UNFINISHED = audits.c.status.in_(("queued", "running"))

Lane = Literal["samples", "mechanisms"]
LANES: tuple[Lane, ...] = ("samples", "mechanisms")
CLIENT_LANE = "client"
"""The `lane` of an audit that ran on the client, and so never waited in a queue."""

labels = Table(
    "labels",
    metadata,
    Column("audit_id", ForeignKey("audits.id", ondelete="CASCADE"), primary_key=True),
    # "key:value"
    Column("label", Text, primary_key=True),
    # The audit's project and name, which never change, so that one index gives a label's mechanisms.
    Column("project", Text),
    Column("digest", Text),
    Column("name", Text),
    Index("ix_labels_label", "label", "audit_id"),
    Index("ix_labels_names", "project", "digest", "name", "audit_id"),
)


def label_digest(label: str) -> str:
    """Stands for the label in `ix_labels_names`: Postgres cannot index a long label with a long name."""
    return hashlib.sha256(label.encode()).hexdigest()[:16]


# Each name that a project's audits have.
mechanisms = Table(
    "mechanisms",
    metadata,
    Column("project", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    # Drawn anew whenever an audit of this name is added or deleted.
    Column("version", BigInteger, nullable=False),
)

canary_plans = Table(
    "canary_plans",
    metadata,
    Column("id", Uuid(as_uuid=False), primary_key=True),
    Column("project", Text, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("scored_at", Double),
    # No foreign key: deleting the audit must not open the plan for other scores.
    Column("audit_id", Uuid(as_uuid=False)),
    # Secret until the plan is scored.
    Column("seed", Text, nullable=False),
    # All that was fixed and shown when the plan was made.
    Column("terms", Text, nullable=False),
    # Null where the canaries are only counted.
    Column("ids", Text),
    UniqueConstraint("project", "idempotency_key"),
    CheckConstraint("(scored_at IS NULL) = (audit_id IS NULL)", name="scored"),
    Index("ix_canary_plans_newest", "project", "id"),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("audit_id", ForeignKey("audits.id", ondelete="CASCADE"), primary_key=True),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double, nullable=False),
    Column("error", Text),
    # The webhook with its secret.
    Column("webhook", Text),
    CheckConstraint("status IN ('pending', 'delivered', 'failed')", name="status"),
    CheckConstraint("(status = 'pending') = (webhook IS NOT NULL)", name="secret_erased"),
    Index("ix_deliveries_due", "status", "due_at"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("project", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("key_id", ForeignKey("api_keys.id", ondelete="CASCADE"), nullable=False),
    Column("expires_at", Double, nullable=False),
)

# Running totals for the metrics, which every process shares and no deletion lowers.
tallies = Table(
    "tallies",
    metadata,
    Column("metric", Text, primary_key=True),
    Column("label", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("total", Double, nullable=False),
)
