"""A pair of datasets that the search may choose."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fdp_engine.neighbours.changes import Change
from fdp_engine.neighbours.datasets import Dataset, as_json
from fdp_engine.neighbours.difference import describe_difference, describe_rows, shown
from fdp_engine.neighbours.generation import TableNeighbours
from fdp_engine.neighbours.variation import vary

MAX_PAIRS = 256


@dataclass(frozen=True, eq=False)
class Candidate:
    d: Dataset
    d_prime: Dataset
    difference: Callable[[], str]
    """Says in a line how the two differ."""
    vary: Callable[[np.random.Generator], "Candidate"] | None = None
    """Gives another pair of neighbours, one random step away."""
    lacks_edge_cases: bool = False
    """Whether it was generated from records, by a search that leaves out nulls and the like."""

    @classmethod
    def of_datasets(cls, d: Dataset, d_prime: Dataset) -> "Candidate":
        return cls(d, d_prime, lambda: describe_difference(d.json, d_prime.json))

    @classmethod
    def of_change(cls, change: Change, space: TableNeighbours) -> "Candidate":
        return cls(
            *change.datasets(space.table),
            difference=lambda: _difference(change, space),
            vary=(lambda rng: cls.of_change(vary(change, space, rng), space)) if space.varied else None,
            lacks_edge_cases=not space.edge_cases,
        )

    @property
    def datasets(self) -> tuple[Dataset, Dataset]:
        return self.d, self.d_prime

    @property
    def listed(self) -> bool:
        """Whether the user gave this very pair."""
        return self.d.given and self.d_prime.given

    @property
    def key(self) -> frozenset[str]:
        return frozenset((self.d.key, self.d_prime.key))


def new_pairs(candidates: Iterable[Candidate], known: set[frozenset[str]]) -> Iterator[Candidate]:
    """Those whose datasets differ and that are not `known`, to which they are added."""
    for candidate in candidates:
        if len(candidate.key) == 2 and candidate.key not in known:
            known.add(candidate.key)
            yield candidate


def _difference(change: Change, space: TableNeighbours) -> str:
    table = space.table
    old, new = ([as_json(table.record(row)) for row in rows] for rows in (change.old_rows, change.new_rows))
    line = describe_rows(old, new)
    if not old and change.rows == tuple(range(len(table.rows))):
        line = line.replace("D′ adds", "D′ is the base, and D lacks", 1)
    elif min(change.old | change.new) == 0 and change.shared:
        line += ", at the start"
    if space.unit is not None:
        unit = as_json(table.row(change.new_rows[0])[space.unit])
        line = f"For {table.label(space.unit)} {shown(unit)}, {line}"
    return line + (f"; both datasets {', and then '.join(change.context)}" if change.context else "")
