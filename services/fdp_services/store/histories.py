"""What the audits of each name add up to, read from indexes alone.

The queries read only the newest few audits of each name, so their cost grows with the number of names and
not with that of audits. Each lookup is a scalar subquery, which leaves neither database's
planner the choice of a scan. The SQL is put together from constants; users' text is always bound.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, select, text

from fdp_services.contract.mechanisms import Outcome, State
from fdp_services.store.filters import rarest_labels_first
from fdp_services.store.tables import CLIENT_LANE, audits, label_digest

RECENT = 12
"""Outcomes given for each name: enough to tell a flaky mechanism, and few enough to fit a phone."""

_LISTED = 400
"""Past this many names a query takes them all, since old SQLite binds at most 999 values."""

_FINISHED = "a.status IN ('succeeded', 'failed')"
_DECISIVE = "a.verdict IN ('violation', 'no_violation')"
_STATE = "coalesce(a.verdict, CASE a.status WHEN 'failed' THEN 'failed' ELSE 'estimate' END)"
_OUTCOME = "CAST(a.id AS TEXT) || ' ' || a.status || ' ' || coalesce(a.verdict, '') || ' ' || a.lane"
_BEFORE_ALL_IDS = f"'{'0' * 32}'"


class Landmarks(NamedTuple):
    """The audits that describe one name. `Mechanism` says what each is."""

    latest: str
    recent: list[Outcome]
    decided_by: Outcome | None
    first_failing: str | None
    failing_since: float | None


class Histories:
    """A project's named audits that have all the labels."""

    def __init__(self, connection: Connection, project: str, labels: Sequence[str]) -> None:
        self._connection = connection
        self._values: dict[str, Any] = {"project": project}
        if not labels:
            self._audits = "audits a WHERE a.project = :project AND a.name = n.name"
            self._id = "a.id"
            return
        rarest, *others = rarest_labels_first(connection, labels)
        self._values["digest"] = label_digest(rarest)
        # CROSS JOIN makes SQLite start from the labels.
        self._audits = (
            "labels l CROSS JOIN audits a WHERE l.project = :project AND l.digest = :digest "
            "AND l.name = n.name AND a.project = l.project AND a.name = l.name AND a.id = l.audit_id"
        )
        self._id = "l.audit_id"
        for place, label in enumerate(others):
            self._values[f"label{place}"] = label
            has_label = f"SELECT 1 FROM labels o WHERE o.audit_id = l.audit_id AND o.label = :label{place}"
            self._audits += f" AND EXISTS ({has_label})"

    def states(self, names: Collection[str]) -> dict[str, State | None]:
        """None for a name that has no audit with the labels."""
        if not names:
            return {}
        last, last_verdict = self._newest(_STATE, _FINISHED), self._newest("a.verdict", _DECISIVE)
        unaudited = self._newest("CAST('unaudited' AS TEXT)")
        listed = {f"name{place}": name for place, name in enumerate(names)} if len(names) <= _LISTED else {}
        among = f"AND n.name IN ({', '.join(f':{key}' for key in listed)})" if listed else ""
        query = f"""
            SELECT n.name, CASE coalesce({last}, {unaudited}, 'absent')
                WHEN 'no_violation' THEN 'no_violation'
                WHEN 'violation' THEN 'violation'
                WHEN 'unaudited' THEN 'unaudited'
                WHEN 'absent' THEN NULL
                ELSE coalesce(nullif({last_verdict}, 'no_violation'), {last})
            END
            FROM mechanisms n WHERE n.project = :project {among}
        """
        rows = self._connection.execute(text(query), self._values | listed).all()
        return {name: state for name, state in rows if name in names}

    def landmarks(self, states: Mapping[str, State]) -> dict[str, Landmarks]:
        """For the names of one page."""
        if not states:
            return {}
        values = self._values | {f"name{place}": name for place, name in enumerate(states)}
        values |= {f"state{place}": state for place, state in enumerate(states.values())}
        listed = ", ".join(f"(:name{place}, :state{place})" for place in range(len(states)))
        join = "string_agg" if self._connection.dialect.name == "postgresql" else "group_concat"
        recent = self._newest(f"{_OUTCOME} AS outcome", _FINISHED, RECENT)
        first_violation = self._first("a.verdict = 'violation'", "a.verdict = 'no_violation'")
        first_failure = self._first("a.status = 'failed'", "a.status = 'succeeded'")
        query = f"""
            WITH n(name, state) AS (VALUES {listed})
            SELECT
                name,
                {self._newest("CAST(a.id AS TEXT)")},
                (SELECT {join}(outcome, ',') FROM {recent} r),
                CASE state WHEN 'violation' THEN {self._newest(_OUTCOME, _DECISIVE)} END,
                CASE state WHEN 'violation' THEN {first_violation} WHEN 'failed' THEN {first_failure} END
            FROM n
        """
        rows = self._connection.execute(text(query), values).all()
        firsts = [_id(row[-1]) for row in rows if row[-1]]
        dates = select(audits.c.id, audits.c.created_at).where(audits.c.id.in_(firsts))
        submitted = dict(self._connection.execute(dates).all()) if firsts else {}
        return {
            name: _landmarks(latest, recent, violation, first, submitted)
            for name, latest, recent, violation, first in rows
            if latest
        }

    def _newest(self, value: str, condition: str = "1 = 1", count: int = 1) -> str:
        return f"(SELECT {value} FROM {self._audits} AND {condition} ORDER BY {self._id} DESC LIMIT {count})"

    def _first(self, bad: str, good: str) -> str:
        """The id of the oldest bad audit since the last good one."""
        since = f"coalesce({self._newest('a.id', good)}, {_BEFORE_ALL_IDS})"
        return (
            f"(SELECT CAST(a.id AS TEXT) FROM {self._audits} AND {bad} AND {self._id} > {since} "
            f"ORDER BY {self._id} LIMIT 1)"
        )


def _landmarks(
    latest: str, recent: str | None, violation: str | None, first: str | None, submitted: Mapping[str, float]
) -> Landmarks:
    outcomes = [_outcome(entry) for entry in sorted(recent.split(","), reverse=True)] if recent else []
    decided_by = _outcome(violation) if violation else next(iter(outcomes), None)
    first = first and _id(first)
    return Landmarks(_id(latest), outcomes, decided_by, first, submitted.get(first or ""))


def _outcome(entry: str) -> Outcome:
    audit_id, status, verdict, lane = entry.split(" ")
    fields = {"status": status, "verdict": verdict or None, "client_run": lane == CLIENT_LANE}
    return Outcome.model_validate({"id": _id(audit_id), **fields})


def _id(stored: str) -> str:
    """SQLite stores a UUID without its hyphens."""
    if "-" in stored:
        return stored
    return f"{stored[:8]}-{stored[8:12]}-{stored[12:16]}-{stored[16:20]}-{stored[20:]}"
