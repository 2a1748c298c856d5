"""The columns that are derived from the tables and the texts in an output.

Which ones is learned from the learning rows. After that, each is a fixed function of one output.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.bags import Bags
from fdp_engine.outputs.choosing import choose
from fdp_engine.outputs.families import Family, Measurable
from fdp_engine.outputs.fields import values_at
from fdp_engine.outputs.hashing import Keys
from fdp_engine.outputs.keeping import as_table
from fdp_engine.outputs.records import Records
from fdp_engine.outputs.rows import Rows
from fdp_engine.outputs.tables import Table
from fdp_engine.outputs.text import Texts
from fdp_engine.outputs.values import Origin, Path, path_name

Sort = Literal["table", "list", "text"]
"""A list is read as a table too, but its entries also have columns of their own."""

# The work spent on choosing, in cells or characters of one side. More finds rarer leaks, and takes longer.
_EFFORT: dict[Sort, int] = {"table": 10**6, "list": 2 * 10**4, "text": 2 * 10**5}
_FEWEST_RUNS = 30
_CELLS_AT_ONCE = 10**6
_RUNS_AT_ONCE = 2048
_COST_OF_A_RUN = 20


@dataclass(frozen=True)
class Derived:
    """The columns for the tables or the texts at one path."""

    path: Path
    sort: Sort
    members: list[tuple[Family, Keys]]
    named: list[tuple[str, Origin]]

    @classmethod
    def learn(
        cls, path: Path, sort: Sort, d: Rows, d_prime: Rows, records: Records, *, room: int, rivals: int
    ) -> "Derived":
        """`rivals` is the number of paths that share the effort."""
        sides = [_affordable(side, path, sort, _EFFORT[sort] // rivals) for side in (d, d_prime)]
        source = _measurable(sides[0] + sides[1], sort, records)
        with np.errstate(all="ignore"):
            chosen = choose(source, len(sides[0]), len(sides[1]), room, supplementary=sort == "list")
            described = [
                (family, *source.describe(family, *map(int, entry)))
                for family, entries in chosen
                for entry in zip(entries.runs, entries.keys, entries.examples, strict=True)
            ]
        place = path_name(path)
        suffix = f" in {place}" if path or sort != "table" else ""
        named = []
        for family, name, columns in described:
            field = f"{', '.join(columns)}{suffix if path else ''}" if columns else place
            named.append((name + suffix, Origin(path, field, family.kind, columns)))
        return cls(path, sort, [(family, entries.keys) for family, entries in chosen], named)

    def encode(self, rows: Rows) -> Floats:
        """One row for each column, and one column for each run."""
        columns = np.empty((len(self.named), len(rows)))
        done = 0
        for part in _parts(rows, self.path, self.sort, _CELLS_AT_ONCE):
            source, start = _measurable(part, self.sort, ()), 0
            for family, keys in self.members:
                block = columns[start : start + len(keys), done : done + len(part)]
                with np.errstate(all="ignore"):
                    entries = source.measure(family)
                order = np.argsort(keys)
                places = order[np.minimum(np.searchsorted(keys[order], entries.keys), len(keys) - 1)]
                found = keys[places] == entries.keys
                block[:] = family.absent
                block[places[found], entries.runs[found]] = entries.values[found]
                start += len(keys)
            done += len(part)
        return columns

    def only(self, kept: Sequence[bool]) -> "Derived":
        """Without the columns that are not `kept`."""
        masks = np.split(np.array(kept, bool), np.cumsum([len(keys) for _, keys in self.members], dtype=int))
        members = [
            (one, keys[mask]) for (one, keys), mask in zip(self.members, masks, strict=False) if mask.any()
        ]
        return Derived(
            self.path, self.sort, members, [one for one, k in zip(self.named, kept, strict=True) if k]
        )


def _measurable(values: list[Any], sort: Sort, records: Records) -> Measurable:
    return Texts(values) if sort == "text" else Bags(values, records)


def _as_text(value: Any) -> str | None:
    return value if type(value) is str else None


def _cost(value: Table | str | None) -> int:
    if isinstance(value, Table):
        return _COST_OF_A_RUN + (value.length * len(value.columns) if value.measured is None else 200)
    return _COST_OF_A_RUN + len(value or "")


def _parts(rows: Rows, path: Path, sort: Sort, size: int, fewest: int = 1) -> Iterator[list[Any]]:
    """Each run's table or text, or None, in lists of about `size` cells or characters."""
    read: Callable[[Any], Any] = _as_text if sort == "text" else as_table
    part: list[Any] = []
    cost = 0
    for start in range(0, len(rows), _RUNS_AT_ONCE):
        for value in map(read, values_at(rows[start : start + _RUNS_AT_ONCE], path)):
            part.append(value)
            cost += _cost(value)
            if cost >= size and len(part) >= fewest:
                yield part
                part, cost = [], 0
    if part:
        yield part


def _affordable(rows: Rows, path: Path, sort: Sort, effort: int) -> list[Any]:
    return next(_parts(rows, path, sort, effort, _FEWEST_RUNS), [])
