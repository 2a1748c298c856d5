"""Families of features, such as "the count of each word", that are read off a table or a text.

Which members of a family exist is not known in advance, so a family gives sparse entries. A member's
value depends on one output alone, never on the outputs that are measured along with it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.hashing import Keys
from fdp_engine.outputs.values import Kind

Description = tuple[str, tuple[str, ...]]
"""A member's name, and the names of the table's columns that it reads."""

Role = Literal["value", "position", "summary", "record", "count", "detail", "vague"]
"""What a family's members are, which decides whether they get a column before they show a difference.

value: numbers that the mechanism released, found by key. position: the same, found by position.
summary: a few statistics. record: statistics about the record that differs. count: counts of single
values. vague: statistics that name no value, and so make a poor witness. detail: all others.
"""


@dataclass(frozen=True, slots=True)
class Entries:
    """For each run, the members that it has and their values."""

    runs: Ints
    keys: Keys
    values: Floats
    examples: NDArray[np.integer]
    """Where in the data each entry was seen, so that its member can be named."""

    def __getitem__(self, chosen: NDArray[Any]) -> "Entries":
        return Entries(self.runs[chosen], self.keys[chosen], self.values[chosen], self.examples[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__slots__))

    @classmethod
    def of_statistics(cls, statistics: Sequence[NDArray[Any]]) -> "Entries":
        """Member i is `statistics[i]`, which has a value for each run."""
        values = np.array(statistics, dtype=float)
        members, runs = np.nonzero(np.isfinite(values))
        return cls(runs, members.astype(np.uint64), values[members, runs], np.zeros(len(runs), np.int64))


@dataclass(frozen=True)
class Family:
    """Subclasses are frozen dataclasses, so that equal families from different runs are one."""

    @property
    def role(self) -> Role:
        return "detail"

    @property
    def kind(self) -> Kind:
        return "statistic"

    @property
    def in_entries(self) -> bool:
        """Whether a list's entries by position, with their sum, minimum and maximum, show the same."""
        return False

    @property
    def absent(self) -> float:
        """A member's value in a run that has no entry for it."""
        return 0.0 if self.kind == "count" else np.nan


class Measured:
    """One run's entries of many families, packed to take little memory."""

    __slots__ = ("_ends", "examples", "families", "keys", "values")

    def __init__(self, found: Mapping[Family, Entries]) -> None:
        self.families = _numbered(tuple(found))
        self._ends = np.cumsum([0, *(len(entries.keys) for entries in found.values())], dtype=np.int32)
        joined = Entries.joined(list(found.values()))
        self.keys, self.values = joined.keys, joined.values
        self.examples = joined.examples.astype(np.min_scalar_type(joined.examples.max(initial=0)))

    def entries(self, family: Family, run: int) -> Entries:
        """None of them if the family was not measured."""
        place = self.families.get(family)
        span = slice(0) if place is None else slice(*self._ends[place : place + 2])
        keys = self.keys[span]
        return Entries(np.full(len(keys), run), keys, self.values[span], self.examples[span])


@lru_cache(maxsize=64)
def _numbered(families: tuple[Family, ...]) -> dict[Family, int]:
    """Cached, so that runs share one copy."""
    return {family: place for place, family in enumerate(families)}


class Measurable(Protocol):
    """The tables or the texts of some runs."""

    def families(self) -> list[Family]:
        """Those worth a look, the plainest first. It depends on all the runs, so it serves learning only."""

    def measure(self, family: Any) -> Entries: ...

    def describe(self, family: Any, run: int, key: int, example: int) -> Description: ...
