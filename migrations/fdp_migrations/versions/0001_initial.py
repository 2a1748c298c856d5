"""Audits with their labels and webhooks, keys with their sessions, and the metrics' tallies."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "audits",
        sa.Column("id", sa.Uuid, nullable=False),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("lane", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("verdict", sa.Text),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("fraction", sa.Double, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("worker", sa.Text),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Column("samples_stored", sa.Boolean, nullable=False),
        sa.Column("allow_loopback", sa.Boolean, nullable=False),
        sa.Column("error_code", sa.Text),
        sa.Column("error_message", sa.Text),
        sa.Column("request", sa.Text, nullable=False),
        sa.Column("mechanism", sa.Text),
        sa.Column("files", sa.Text, nullable=False),
        sa.Column("sample_hashes", sa.Text, nullable=False),
        sa.Column("result", sa.Text),
        sa.Column("curves", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_audits"),
        sa.UniqueConstraint("project", "idempotency_key", name="uq_audits_project_idempotency_key"),
        sa.CheckConstraint(
            "status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="ck_audits_status"
        ),
        sa.CheckConstraint(
            "(status IN ('queued', 'running')) = (finished_at IS NULL)", name="ck_audits_finished"
        ),
        sa.CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", name="ck_audits_result"),
        sa.CheckConstraint("(status = 'failed') = (error_code IS NOT NULL)", name="ck_audits_error"),
        sa.CheckConstraint("finished_at IS NULL OR mechanism IS NULL", name="ck_audits_credentials_erased"),
    )
    op.create_index("ix_audits_newest", "audits", ["project", "id"])
    op.create_index("ix_audits_status", "audits", ["project", "status", "id"])
    op.create_index("ix_audits_verdict", "audits", ["project", "verdict", "id"])
    op.create_index("ix_audits_name", "audits", ["project", "name", "id"])
    op.create_index("ix_audits_queue", "audits", ["status", "lane", "id"])
    op.create_index("ix_audits_retention", "audits", ["samples_stored", "finished_at"])

    op.create_table(
        "labels",
        sa.Column("audit_id", sa.Uuid, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("audit_id", "label", name="pk_labels"),
        sa.ForeignKeyConstraint(["audit_id"], ["audits.id"], name="fk_labels_audit_id", ondelete="CASCADE"),
    )
    op.create_index("ix_labels_label", "labels", ["label", "audit_id"])

    op.create_table(
        "deliveries",
        sa.Column("audit_id", sa.Uuid, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("webhook", sa.Text),
        sa.PrimaryKeyConstraint("audit_id", name="pk_deliveries"),
        sa.ForeignKeyConstraint(
            ["audit_id"], ["audits.id"], name="fk_deliveries_audit_id", ondelete="CASCADE"
        ),
        sa.CheckConstraint("status IN ('pending', 'delivered', 'failed')", name="ck_deliveries_status"),
        sa.CheckConstraint(
            "(status = 'pending') = (webhook IS NOT NULL)", name="ck_deliveries_secret_erased"
        ),
    )
    op.create_index("ix_deliveries_due", "deliveries", ["status", "due_at"])

    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("revoked_at", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_api_keys"),
        sa.UniqueConstraint("digest", name="uq_api_keys_digest"),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("key_id", sa.Text, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_sessions"),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"], name="fk_sessions_key_id", ondelete="CASCADE"),
    )
    op.create_table(
        "tallies",
        sa.Column("metric", sa.Text, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("total", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("metric", "label", name="pk_tallies"),
    )
