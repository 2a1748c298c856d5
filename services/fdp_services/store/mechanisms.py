"""The list of mechanisms: each audit name with its state, the failing ones first."""

from typing import NamedTuple, get_args

from sqlalchemy import Connection, select

from fdp_services.contract.mechanisms import Mechanism, MechanismFilter, MechanismPage, State
from fdp_services.store.database import Database
from fdp_services.store.histories import Histories
from fdp_services.store.rows import read_summaries
from fdp_services.store.tables import audits

_RANKS: dict[State, int] = {state: rank for rank, state in enumerate(get_args(State))}
_FAILING = ("violation", "failed")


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


class MechanismStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page(self, project: str, wanted: MechanismFilter) -> MechanismPage:
        part = wanted.q.casefold()
        with self._database.connect() as connection:
            histories = Histories(connection, project, wanted.label)
            # Searched and sorted here, since the two databases fold and order letters differently.
            states = {name: state for name, state in histories.states() if part in name.casefold()}
            places = sorted(_Place(_RANKS[state], name.casefold(), name) for name, state in states.items())
            if wanted.cursor is not None:
                last_seen = _Place.from_cursor(wanted.cursor)
                places = [place for place in places if place > last_seen]
            shown = places[: wanted.limit]
            items = _describe(connection, histories, {place.name: states[place.name] for place in shown})
        return MechanismPage(
            items=items,
            next_cursor=shown[-1].cursor() if places != shown else None,
            total=len(states),
            failing=sum(state in _FAILING for state in states.values()),
        )


def _describe(connection: Connection, histories: Histories, states: dict[str, State]) -> list[Mechanism]:
    if not states:
        return []
    found = histories.landmarks(states)
    shown = {history.latest for history in found} | {h.decided_by.id for h in found if h.decided_by}
    summaries = {summary.id: summary for summary in read_summaries(connection, shown - {None})}
    firsts = [history.first_failing for history in found if history.first_failing]
    dates = select(audits.c.id, audits.c.created_at).where(audits.c.id.in_(firsts))
    submitted = dict(connection.execute(dates).all()) if firsts else {}

    mechanisms = {}
    # An audit may be deleted between two of the queries.
    for history in (history for history in found if history.latest in summaries):
        deciding = summaries.get(history.decided_by.id) if history.decided_by else None
        mechanisms[history.name] = Mechanism(
            name=history.name,
            state=states[history.name],
            failing=states[history.name] in _FAILING,
            failing_since=submitted.get(history.first_failing),
            first_failing=history.first_failing,
            decided_by=history.decided_by,
            warnings=deciding.result.warnings if deciding and deciding.result else [],
            latest=summaries[history.latest],
            recent=history.recent,
        )
    return [mechanisms[name] for name in states if name in mechanisms]
