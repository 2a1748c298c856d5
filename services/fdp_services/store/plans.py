"""Canary plans as their project sees them. A plan's seed leaves this module only with its coins or scores."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from fdp_engine import CanaryPlan
from fdp_engine.internal import canary_settings
from fdp_services.contract.canaries import filed_under
from fdp_services.contract.documents import dump_json
from fdp_services.contract.ids import is_id, new_id
from fdp_services.contract.plans import CanaryPlanPage, CanaryPlanRequest, PlanFilter, StoredPlan
from fdp_services.errors import ConflictError, InvalidRequestError, NotFoundError, TooLargeError
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database, Now
from fdp_services.store.tables import audits
from fdp_services.store.tables import canary_plans as plans

_SHOWN = select(*plans.c["id", "created_at", "scored_at", "audit_id", "seed", "terms", "fingerprint"])


class PlanStore:
    def __init__(self, database: Database, settings: ServiceSettings | None = None) -> None:
        """With `settings`, a plan may have no more canaries than an audit may have scores."""
        self._database, self._settings = database, settings

    def create(
        self, project: str, request: CanaryPlanRequest, idempotency_key: str | None = None
    ) -> StoredPlan:
        """Draws the seed and commits to it, or returns the plan that already has this idempotency key."""
        plan_id = new_id()
        count = len(request.ids) if request.ids else request.count or 0
        if self._settings and count > self._settings.max_outputs:
            raise TooLargeError.about(
                "ids" if request.ids else "count",
                f"{count:,} canaries could never be scored: the limit is {self._settings.max_outputs:,} "
                "(FDP_MAX_OUTPUTS). Plan fewer.",
            )
        row = _drawn(request) | {"id": plan_id, "project": project, "idempotency_key": idempotency_key}
        with self._database.transaction() as connection:
            if idempotency_key is not None:
                self._database.lock(connection, f"plans {project}")
                same_key = _SHOWN.where(
                    plans.c.project == project, plans.c.idempotency_key == idempotency_key
                )
                if first := connection.execute(same_key).one_or_none():
                    if first.fingerprint != row["fingerprint"]:
                        raise InvalidRequestError.at(
                            "Idempotency-Key", "was already used for a different plan; send a new key"
                        )
                    return _plan(first)
            connection.execute(insert(plans).values(created_at=Now()), row)
            return _plan(_read(connection, project, plan_id))

    def get(self, project: str, plan_id: str) -> StoredPlan:
        with self._database.connect() as connection:
            return _plan(_read(connection, project, plan_id))

    def with_coins(self, project: str, plan_id: str) -> tuple[StoredPlan, CanaryPlan]:
        """The second holds the seed, even while that is secret."""
        with self._database.connect() as connection:
            row = _read(connection, project, plan_id, plans.c.ids)
        stored = _plan(row)
        return stored, stored.draw(stored.count if row.ids is None else json.loads(row.ids), row.seed)

    def page(self, project: str, wanted: PlanFilter) -> CanaryPlanPage:
        query = _SHOWN.where(plans.c.project == project).order_by(plans.c.id.desc()).limit(wanted.limit + 1)
        if wanted.cursor is not None:
            query = query.where(plans.c.id < wanted.cursor)
        with self._database.connect() as connection:
            rows = connection.execute(query).all()
        items = [_plan(row) for row in rows[: wanted.limit]]
        return CanaryPlanPage(items=items, next_cursor=items[-1].id if rows[wanted.limit :] else None)


def accept_scores(connection: Connection, project: str, plan_id: str, audit: Mapping[str, Any]) -> None:
    """Uses the plan up, in the transaction that stores the row `audit`. Of two that race, one wins."""
    earlier = _read(connection, project, plan_id).audit_id
    if earlier is None or _is_retry(connection, earlier, audit):
        unchanged = (plans.c.id == plan_id) & plans.c.audit_id.is_not_distinct_from(earlier)
        accept = update(plans).where(unchanged).values(audit_id=audit["id"], scored_at=Now())
        if connection.execute(accept).rowcount:
            return
        earlier = _read(connection, project, plan_id).audit_id
    raise ConflictError.about(
        "source.plan",
        f"The plan has already accepted scores, for the audit {earlier}. If that failed or was cancelled, "
        "send the same again. Other scores would void the guarantee: make a new plan and train again.",
    )


def _is_retry(connection: Connection, earlier_id: str, audit: Mapping[str, Any]) -> bool:
    """Whether an audit without a result had the same scores, read alike. They can give only one result."""
    query = select(*audits.c["request", "files", "sample_hashes"]).where(
        audits.c.id == earlier_id, audits.c.status.in_(("failed", "cancelled"))
    )
    earlier = connection.execute(query).one_or_none()
    return (
        earlier is not None
        and (earlier.files, earlier.sample_hashes) == (audit["files"], audit["sample_hashes"])
        and json.loads(earlier.request)["source"] == json.loads(audit["request"])["source"]
    )


def _drawn(request: CanaryPlanRequest) -> dict[str, Any]:
    with filed_under("claim"):
        canary_settings(
            request.claim, request.gamma, request.options.delta, request.higher, request.adjacency
        )
    with filed_under("ids" if request.ids else "count"):
        plan = request.draw(request.ids or request.count or 0)
    terms = request.model_dump(mode="json", exclude={"ids"}) | {"count": len(plan.ids)}
    ids = request.ids and json.dumps(request.ids, separators=(",", ":"))
    return {
        "fingerprint": hashlib.sha256(json.dumps([terms, ids], sort_keys=True).encode()).hexdigest(),
        "seed": plan.seed,
        "terms": dump_json(terms | {"commitment": plan.commitment, "reach": plan.reach.model_dump()}),
        "ids": ids,
    }


def _read(connection: Connection, project: str, plan_id: str, *more: Any) -> Row[*tuple[Any, ...]]:
    query = _SHOWN.add_columns(*more).where(plans.c.id == plan_id, plans.c.project == project)
    row = connection.execute(query).one_or_none() if is_id(plan_id) else None
    if row is None:
        raise NotFoundError("This project has no canary plan with that id.")
    return row


def _plan(row: Row[*tuple[Any, ...]]) -> StoredPlan:
    scored = row.audit_id is not None
    return StoredPlan(
        **json.loads(row.terms),
        id=row.id,
        status="scored" if scored else "open",
        created_at=row.created_at,
        scored_at=row.scored_at,
        audit_id=row.audit_id,
        seed=row.seed if scored else None,
    )
