"""Running totals of finished audits, written in the transaction that finishes each."""

import bisect
import functools
import math
from collections import defaultdict
from typing import Any

from sqlalchemy import Connection, Row, TextClause, select, text

from fdp_services.store.tables import tallies

BUCKETS = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 900.0, 3600.0, math.inf)
"""The upper ends, in seconds, of the histograms of waiting and running time."""


def record(connection: Connection, audit: Row[*tuple[Any, ...]]) -> None:
    """Counts a job that has just finished, with how long it waited and ran."""
    entries = _outcome(audit.status, audit.verdict)
    if audit.started_at is not None:
        entries.append(_duration("waiting", audit.started_at - audit.created_at))
        entries.append(_duration("running", audit.finished_at - audit.started_at))
    _add(connection, entries)


def count(connection: Connection, status: str, verdict: str | None) -> None:
    """Counts an audit that ran on the client, and so took none of the server's time."""
    _add(connection, _outcome(status, verdict))


def read(connection: Connection) -> dict[str, dict[str, tuple[int, float]]]:
    """The count and the total seconds, by metric and label. A duration's label is its bucket."""
    found: dict[str, dict[str, tuple[int, float]]] = defaultdict(dict)
    for metric, label, audits, seconds in connection.execute(select(tallies)):
        found[metric][label] = (audits, seconds)
    return found


def _add(connection: Connection, entries: list[dict[str, Any]]) -> None:
    values = {f"{name}{row}": value for row, entry in enumerate(entries) for name, value in entry.items()}
    connection.execute(_upsert(len(entries)), values)


@functools.cache
def _upsert(rows: int) -> TextClause:
    values = ", ".join(f"(:metric{row}, :label{row}, 1, :total{row})" for row in range(rows))
    return text(
        f"INSERT INTO tallies (metric, label, count, total) VALUES {values} ON CONFLICT (metric, label) "
        "DO UPDATE SET count = tallies.count + 1, total = tallies.total + excluded.total"
    )


def _outcome(status: str, verdict: str | None) -> list[dict[str, Any]]:
    # Rows are always locked in this order, so that two transactions cannot deadlock.
    labels = {"status": status, "verdict": verdict}
    return [{"metric": metric, "label": label, "total": 0.0} for metric, label in labels.items() if label]


def _duration(metric: str, seconds: float) -> dict[str, Any]:
    return {"metric": metric, "label": str(BUCKETS[bisect.bisect_left(BUCKETS, seconds)]), "total": seconds}
