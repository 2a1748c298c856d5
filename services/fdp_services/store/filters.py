"""Finding a page of audits without reading the ones that do not match."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, func, select

from fdp_services.contract.schemas import AuditFilter
from fdp_services.store.tables import audits, labels

_COMMON = 2000
"""Matches are counted only this far."""


class _Condition(NamedTuple):
    """A test with an index that holds its matches in order of `id`."""

    id: ColumnElement[str]
    holds: ColumnElement[bool]


def newest_matches(connection: Connection, project: str, wanted: AuditFilter, limit: int) -> list[str]:
    """Walks the index of the rarest condition, which SQLite's planner cannot pick out by itself."""
    conditions = _conditions(project, wanted)
    if len(conditions) > 1:
        conditions.sort(key=lambda condition: _count(connection, condition))
    rarest, *others = conditions
    query = select(rarest.id).where(rarest.holds)
    for other in others:
        query = query.where(exists().where(other.holds, other.id == rarest.id))
    if wanted.cursor is not None:
        query = query.where(rarest.id < wanted.cursor)
    return list(connection.scalars(query.order_by(rarest.id.desc()).limit(limit)))


def rarest_labels_first(connection: Connection, wanted: Sequence[str]) -> list[str]:
    if len(wanted) < 2:
        return list(wanted)
    return sorted(
        wanted, key=lambda label: _count(connection, _Condition(labels.c.audit_id, labels.c.label == label))
    )


def _conditions(project: str, wanted: AuditFilter) -> list[_Condition]:
    conditions = []
    for column in ("name", "verdict", "status"):
        if (value := getattr(wanted, column)) is not None:
            table = audits.alias()
            conditions.append(
                _Condition(table.c.id, (table.c.project == project) & (table.c[column] == value))
            )
    conditions = conditions or [_Condition(audits.c.id, audits.c.project == project)]
    for label in wanted.label:
        table = labels.alias()
        # Ahead of the others, so that a label wins a tie with the whole project.
        conditions.insert(0, _Condition(table.c.audit_id, table.c.label == label))
    return conditions


def _count(connection: Connection, condition: _Condition) -> int:
    matches = select(condition.id).where(condition.holds).order_by(condition.id.desc()).limit(_COMMON)
    return connection.execute(select(func.count()).select_from(matches.subquery())).scalar_one()
