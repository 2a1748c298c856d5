"""Canary plans, a running audit's progress, and what is behind the list of mechanisms."""

import hashlib

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("audits", sa.Column("progress", sa.Text))
    op.create_index("ix_audits_outcomes", "audits", ["project", "name", "id", "status", "verdict", "lane"])
    op.drop_index("ix_audits_name", "audits")

    for column in ("project", "digest", "name"):
        op.add_column("labels", sa.Column(column, sa.Text))
    op.execute(
        f"UPDATE labels SET digest = {_digest_of_label()}, "
        "(project, name) = (SELECT project, name FROM audits WHERE audits.id = labels.audit_id)"
    )
    op.create_index("ix_labels_names", "labels", ["project", "digest", "name", "audit_id"])

    op.create_table(
        "mechanisms",
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("project", "name", name="pk_mechanisms"),
    )
    op.execute(
        "INSERT INTO mechanisms (project, name, version) "
        "SELECT DISTINCT project, name, 0 FROM audits WHERE name IS NOT NULL"
    )

    op.create_table(
        "canary_plans",
        sa.Column("id", sa.Uuid, nullable=False),
        sa.Column("project", sa.Text, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("scored_at", sa.Double),
        sa.Column("audit_id", sa.Uuid),
        sa.Column("seed", sa.Text, nullable=False),
        sa.Column("terms", sa.Text, nullable=False),
        sa.Column("ids", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_canary_plans"),
        sa.UniqueConstraint("project", "idempotency_key", name="uq_canary_plans_project_idempotency_key"),
        sa.CheckConstraint("(scored_at IS NULL) = (audit_id IS NULL)", name="ck_canary_plans_scored"),
    )
    op.create_index("ix_canary_plans_newest", "canary_plans", ["project", "id"])


def _digest_of_label() -> str:
    """SQL for the first 16 hexadecimal digits of the label's SHA-256."""
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":
        return "left(encode(sha256(convert_to(label, 'UTF8')), 'hex'), 16)"
    sqlite = connection.connection.driver_connection
    assert sqlite is not None
    sqlite.create_function("label_digest", 1, lambda label: hashlib.sha256(label.encode()).hexdigest()[:16])
    return "label_digest(label)"
