"""The list of mechanisms: each audit name with its state, the failing ones first.

Ordering them takes the state of every one. A process remembers the states that it has worked out, and asks
the database for each name's version, which changes whenever one of its audits is added or deleted. A name
with an unfinished audit is worked out afresh each time, so what is remembered is never out of date.
"""

import secrets
import threading
from dataclasses import dataclass
from typing import NamedTuple, get_args

from sqlalchemy import Connection, bindparam, delete, exists, select, text

from fdp_services.contract.mechanisms import Mechanism, MechanismFilter, MechanismPage, State
from fdp_services.store.database import Database
from fdp_services.store.histories import Histories, Landmarks
from fdp_services.store.rows import read_summaries
from fdp_services.store.tables import UNFINISHED, audits, mechanisms

# A process remembers this many label filters, and this many states in all. The longest unused go first.
_FILTERS, _STATES = 200, 100_000

_RANKS: dict[State, int] = {state: rank for rank, state in enumerate(get_args(State))}
_FAILING = ("violation", "failed")
_VERSIONS = select(*mechanisms.c["name", "version"]).where(mechanisms.c.project == bindparam("project"))
_UNFINISHED_IDS = (
    select(audits.c.id).where(audits.c.project == bindparam("project"), UNFINISHED).correlate(None)
)
# In one step, SQLite would scan the project's whole index of names.
_BUSY = select(audits.c.name).where(audits.c.id.in_(_UNFINISHED_IDS))
_NEW_VERSION = text(
    "INSERT INTO mechanisms (project, name, version) VALUES (:project, :name, :version) "
    "ON CONFLICT (project, name) DO UPDATE SET version = excluded.version"
)


def note_added(connection: Connection, project: str, name: str) -> None:
    """Call it, like `note_deleted`, in the transaction that makes the change, under the project's lock."""
    connection.execute(_NEW_VERSION, {"project": project, "name": name, "version": secrets.randbits(63)})


def note_deleted(connection: Connection, project: str, name: str) -> None:
    if connection.scalar(select(exists().where(audits.c.project == project, audits.c.name == name))):
        note_added(connection, project, name)
    else:
        connection.execute(
            delete(mechanisms).where(mechanisms.c.project == project, mechanisms.c.name == name)
        )


class _Place(NamedTuple):
    """A mechanism's place in the list, which a cursor spells out."""

    rank: int
    folded_name: str
    name: str

    @classmethod
    def from_cursor(cls, cursor: str) -> "_Place":
        rank, _, digits = cursor.partition("-")
        name = bytes.fromhex(digits).decode(errors="replace")
        return cls(int(rank), name.casefold(), name)

    def cursor(self) -> str:
        return f"{self.rank}-{self.name.encode().hex()}"


@dataclass(slots=True)
class _Known:
    """One name under one label filter."""

    version: int | None
    """None while the name has an unfinished audit."""
    state: State | None
    """None if none of its audits has the labels."""
    place: _Place
    landmarks: Landmarks | None = None
    """Worked out when the name is first shown."""


class MechanismStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._remembered: dict[tuple[str, ...], dict[str, _Known]] = {}

    def page(self, project: str, wanted: MechanismFilter) -> MechanismPage:
        part = wanted.q.casefold()
        with self._database.connect() as connection:
            histories = Histories(connection, project, wanted.label)
            known = self._current(connection, histories, project, wanted.label)
            # Searched and sorted here, since the two databases fold and order letters differently.
            kept = [entry for entry in known.values() if entry.state and part in entry.place.folded_name]
            places = sorted(entry.place for entry in kept)
            if wanted.cursor is not None:
                last_seen = _Place.from_cursor(wanted.cursor)
                places = [place for place in places if place > last_seen]
            shown = places[: wanted.limit]
            items = _describe(connection, histories, {place.name: known[place.name] for place in shown})
        return MechanismPage(
            items=items,
            next_cursor=shown[-1].cursor() if len(places) > len(shown) else None,
            total=len(kept),
            failing=sum(entry.state in _FAILING for entry in kept),
        )

    def _current(
        self, connection: Connection, histories: Histories, project: str, labels: list[str]
    ) -> dict[str, _Known]:
        # In this order, an audit is either in a later version, or among the busy, or finished and counted.
        versions: dict[str, int] = dict(connection.execute(_VERSIONS, {"project": project}).all())
        busy = set(connection.scalars(_BUSY, {"project": project}))
        key = (project, *sorted(labels))
        earlier = self._remembered.get(key, {})
        known = {name: entry for name, entry in earlier.items() if versions.get(name, -1) == entry.version}
        for name, state in histories.states(versions.keys() - known.keys()).items():
            place = _Place(_RANKS[state] if state else 0, name.casefold(), name)
            known[name] = _Known(None if name in busy else versions[name], state, place)
        with self._lock:
            self._remembered.pop(key, None)
            self._remembered[key] = known
            while len(self._remembered) > _FILTERS or sum(map(len, self._remembered.values())) > _STATES:
                del self._remembered[next(iter(self._remembered))]
        return known


def _describe(connection: Connection, histories: Histories, shown: dict[str, _Known]) -> list[Mechanism]:
    missing = {name: entry.state for name, entry in shown.items() if entry.state and not entry.landmarks}
    for name, landmarks in histories.landmarks(missing).items():
        shown[name].landmarks = landmarks
    found = [(name, entry.state, entry.landmarks) for name, entry in shown.items() if entry.landmarks]
    ids = {marks.latest for *_, marks in found} | {m.decided_by.id for *_, m in found if m.decided_by}
    summaries = {summary.id: summary for summary in read_summaries(connection, ids)}

    described = []
    for name, state, marks in found:
        # An audit may be deleted between two of the queries.
        if state and marks.latest in summaries:
            deciding = summaries.get(marks.decided_by.id) if marks.decided_by else None
            result = deciding and deciding.result
            described.append(
                Mechanism(
                    name=name,
                    state=state,
                    failing=state in _FAILING,
                    failing_since=marks.failing_since,
                    first_failing=marks.first_failing,
                    decided_by=marks.decided_by,
                    warnings=result.warnings if result else [],
                    caveat=result.caveat if result else None,
                    latest=summaries[marks.latest],
                    recent=marks.recent,
                )
            )
    return described
