"""A cheap look at whether audits have changed, for clients that poll."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import bindparam, case, select

from fdp_services.store.database import Database
from fdp_services.store.tables import audits, deliveries


class Version(NamedTuple):
    """While an audit's version stays the same, so does everything that clients see of it."""

    project: str
    finished: bool
    state: tuple[Any, ...]


# Every other column is written once, at submission or together with one of these.
_VERSIONS = (
    select(
        *audits.c["id", "project", "status", "attempt", "stage", "fraction", "samples_stored"],
        case((audits.c.status == "running", audits.c.progress)),
        *deliveries.c["status", "attempts", "error"],
    )
    .select_from(audits.outerjoin(deliveries))
    .where(audits.c.id.in_(bindparam("ids")))
)


def read_versions(database: Database, ids: Sequence[str]) -> dict[str, Version]:
    """By id, for the audits that exist."""
    with database.connect() as connection:
        rows = connection.execute(_VERSIONS, {"ids": ids}).all()
    return {
        audit_id: Version(project, status not in ("queued", "running"), (status, *rest))
        for audit_id, project, status, *rest in rows
    }
