"""A pair of neighbouring datasets, held as the rows that they share and the rows in which they differ."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from fdp_engine.neighbours.datasets import Dataset
from fdp_engine.neighbours.tables import Entry, Table


@dataclass(frozen=True)
class Change:
    """Whatever happens to the shared rows happens to both datasets, so they stay neighbours."""

    rows: tuple[Entry, ...]
    old: frozenset[int]
    """The places in `rows` of those that D alone holds. There are none when a record is added."""
    new: frozenset[int]
    """The places of those that D′ alone holds."""
    context: tuple[str, ...] = ()
    """In words, how the shared rows differ from the base's."""

    @classmethod
    def between(
        cls,
        shared: Iterable[Entry],
        old: Sequence[Entry],
        new: Sequence[Entry],
        *,
        place: int | None = None,
        context: tuple[str, ...] = (),
    ) -> "Change":
        """The rows that differ stand at `place` among the shared ones, or else last."""
        shared = tuple(shared)
        start = len(shared) if place is None else place
        middle, end = start + len(old), start + len(old) + len(new)
        rows = (*shared[:start], *old, *new, *shared[start:])
        return cls(rows, frozenset(range(start, middle)), frozenset(range(middle, end)), context)

    @property
    def shared(self) -> list[Entry]:
        return self._without(self.old | self.new)

    @property
    def old_rows(self) -> list[Entry]:
        return [self.rows[place] for place in sorted(self.old)]

    @property
    def new_rows(self) -> list[Entry]:
        return [self.rows[place] for place in sorted(self.new)]

    def edited(self, places: Iterable[int], edit: Callable[[Entry], Entry]) -> "Change":
        rows = list(self.rows)
        for place in places:
            rows[place] = edit(rows[place])
        return replace(self, rows=tuple(rows))

    def datasets(self, table: Table) -> tuple[Dataset, Dataset]:
        base = list(range(len(table.rows)))
        d, d_prime = (
            Dataset(_key(table, entries), partial(table.build, entries), given=entries == base)
            for entries in (self._without(self.new), self._without(self.old))
        )
        return d, d_prime

    def _without(self, places: frozenset[int]) -> list[Entry]:
        return [entry for place, entry in enumerate(self.rows) if place not in places]


def _key(table: Table, entries: list[Entry]) -> str:
    """Equal for equal rows, whether they are the base's or new."""
    texts = (repr(entry) if isinstance(entry, tuple) else table.texts[entry] for entry in entries)
    return hashlib.sha256("\n".join(texts).encode(errors="backslashreplace")).hexdigest()
