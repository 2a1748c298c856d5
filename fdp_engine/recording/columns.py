"""Takes both sides apart into matching columns, and puts them together again."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from fdp_engine.outputs.frames import object_column
from fdp_engine.outputs.rows import Rows, as_rows, as_values, columns_of, named_rows
from fdp_engine.outputs.values import Mark, Path, outcome_name, path_name
from fdp_engine.recording.bookkeeping import tells_of_the_run

_MADE_UP_NAME = re.compile(r"(?i)(?:column|col|_c|arr|field|[vxf])?[ _]?[0-9]+")
"""What pandas, polars, R, Spark, NumPy or our reader call a column that has no name."""

_MOST_PARTS = 64  # Wider vectors, and dicts with more keys, are looked at as one column, which is quicker.
_MOST_NESTED = 4096  # Lists and dicts to look into. More would show rarer spellings, and take longer.
_MOST_LEVELS = 4
_CONTAINERS = frozenset({list, dict, np.ndarray})

Parts = dict[Any, Rows]


@dataclass(frozen=True, eq=False)
class ColumnPair:
    """One column on D and on D′. Where a run lacks it, it holds `Mark.ABSENT`."""

    path: Path
    d: Rows
    d_prime: Rows
    by_position: bool = False
    """Whether only its position matched it between the sides."""
    names: tuple[Any, Any] = (None, None)
    """Its name or position on each side."""

    @property
    def name(self) -> str:
        return path_name(self.path)

    @property
    def title(self) -> str:
        named = len(self.path) == 1 and isinstance(self.path[0], str) and not self.name.startswith("column ")
        return outcome_name(self.path[0]) if named else self.name if self.path else "the output"

    @property
    def renamed(self) -> bool:
        """Whether the sides give it two names that say different things."""
        return self.by_position and not any(map(_is_made_up, self.names))

    @property
    def sides(self) -> tuple[Rows, Rows]:
        return self.d, self.d_prime

    @property
    def lacking(self) -> str | None:
        """The side that never has this column."""
        for name, side in zip(("d", "d_prime"), self.sides, strict=True):
            if side.dtype == object and side.ndim == 1 and all(value is Mark.ABSENT for value in side):
                return name
        return None

    def values(self, most: int) -> tuple[Rows, Rows]:
        """About `most` plain values of each side, from all over it."""
        return _leaves(self.d, most), _leaves(self.d_prime, most)

    def mapped(self, change: Callable[[Rows], Rows]) -> "ColumnPair":
        """Both sides after one and the same change to their plain values."""
        return self.changed(lambda d, d_prime: (change(d), change(d_prime)))

    def changed(self, change: Callable[[Rows, Rows], tuple[Rows, Rows]]) -> "ColumnPair":
        d, d_prime = map(_with_leaves, self.sides, change(_leaves(self.d), _leaves(self.d_prime)))
        return replace(self, d=d, d_prime=d_prime)


def name_key(name: object) -> str:
    """What is left of a name after R, SQL or a style guide respelled it: `Mean age` is `mean.age`."""
    text = re.sub("['′’`´]", "prime", unicodedata.normalize("NFKC", str(name)).casefold())
    text = re.sub(r"^x(?=[0-9.])", "", text)
    # A sign, or a mark between digits, is part of a number.
    return re.sub(r"(?<=[0-9])([\W_]+)(?=[0-9])|^(-)(?=[0-9])|[\W_]", lambda m: "." * bool(m.lastindex), text)


def pair_columns(d: Rows, d_prime: Rows, *, keyed: bool, path: Path = ()) -> list[ColumnPair]:
    """The sides' columns, matched by name, and else by position unless the names are `keyed`.

    The keys of dicts are part of the output, whereas a table's column names are the analyst's choice.
    """
    ours, theirs = (_parts(side) if len(path) < _MOST_LEVELS else None for side in (d, d_prime))
    if not path and not keyed and (d.dtype.names or d_prime.dtype.names):
        ours, theirs = ours or _beside_table(d), theirs or _beside_table(d_prime)
    matches = _matches(ours, theirs, keyed) if ours and theirs else None
    if not (ours and theirs and matches):
        return [ColumnPair(path, d, d_prime)]
    pairs = []
    for our, their in matches:
        step = their if our is None or (_is_made_up(our) and not _is_made_up(their)) else our
        sides = [
            np.full(len(rows), Mark.ABSENT, object) if key is None else parts[key]
            for key, parts, rows in ((our, ours, d), (their, theirs, d_prime))
        ]
        found = pair_columns(*sides, keyed=True, path=(*path, step))
        if None not in (our, their):
            by_position = _is_made_up(our) or _is_made_up(their) or name_key(our) != name_key(their)
            if our != their or found[0].path == (*path, step):
                found[0] = replace(found[0], by_position=by_position, names=(our, their))
        pairs += found
    return pairs


def _is_made_up(key: Any) -> bool:
    return key is None or bool(_MADE_UP_NAME.fullmatch(str(key)))


def _parts(rows: Rows) -> Parts | None:
    """A table's columns, or the entries of short vectors or of dicts."""
    if rows.dtype.names:
        return columns_of(rows)
    if rows.ndim > 1:
        return dict(enumerate(np.moveaxis(rows, 1, 0))) if rows[0].size <= _MOST_PARTS else None
    if rows.dtype != object or type(rows[0]) not in (list, dict) or len(rows[0]) > _MOST_PARTS:
        return None
    values = rows.tolist()
    types = set(map(type, values))
    if types == {list} and len(set(map(len, values))) == 1:
        return {at: packed(list(part)) for at, part in enumerate(zip(*values, strict=True))}
    if types == {dict} and len(keys := dict.fromkeys(chain.from_iterable(values))) <= _MOST_PARTS:
        return {key: packed([row.get(key, Mark.ABSENT) for row in values]) for key in keys}
    return None


def _beside_table(rows: Rows) -> Parts | None:
    if rows.ndim > 1:
        return dict(enumerate(rows.reshape(len(rows), -1).T))
    return None if rows.dtype == object and dict in map(type, rows) else {0: rows}


def _matches(ours: Parts, theirs: Parts, keyed: bool) -> list[tuple[Any, Any]] | None:
    """Each column's key on both sides, with None where a side lacks it. None if they cannot be matched."""
    named = [not all(map(_is_made_up, parts)) for parts in (ours, theirs)]
    strings = [isinstance(next(iter(parts)), str) for parts in (ours, theirs)]
    if keyed and strings[0] != strings[1]:
        return None
    by_name = all(strings) and (keyed or all(named) or ours.keys() == theirs.keys())
    found = {key: key for key in ours if key in theirs} if by_name else {}
    if by_name:
        spare = [[key for key in parts if key not in found] for parts in (ours, theirs)]
        keys = [{name_key(key): key for key in side} for side in spare]
        if all(len(side) == len(unique) for side, unique in zip(spare, keys, strict=True)):
            found |= {keys[0][key]: keys[1][key] for key in keys[0] if key and key in keys[1]}
    taken = set(found.values())
    left, right = [key for key in ours if key not in found], [key for key in theirs if key not in taken]

    if not (keyed and by_name):
        if len(left) != len(right) or by_name:
            candidates = [
                [key for key in side if not tells_of_the_run(key, parts[key])] or side
                for side, parts in ((left, ours), (right, theirs))
            ]
        else:
            candidates = [left, right]
        in_place = not found or [list(ours).index(k) for k in left] == [list(theirs).index(k) for k in right]
        if len(candidates[0]) == len(candidates[1]) and in_place:
            found |= zip(*candidates, strict=True)
        elif not by_name:
            return None
    taken = set(found.values())
    return [(key, found.get(key)) for key in ours] + [(None, key) for key in theirs if key not in taken]


def assemble(pairs: list[ColumnPair]) -> tuple[Rows, Rows]:
    """The sides that consist of these columns."""
    d, d_prime = (_assembled([(pair.path, pair.sides[at]) for pair in pairs]) for at in (0, 1))
    return d, d_prime


def _assembled(columns: list[tuple[Path, Rows]]) -> Rows:
    if not columns[0][0]:
        return columns[0][1]
    groups: dict[Any, list[tuple[Path, Rows]]] = {}
    for path, column in columns:
        groups.setdefault(path[0], []).append((path[1:], column))
    parts = {step: _assembled(group) for step, group in groups.items()}
    if all(isinstance(step, int) for step in parts):
        # Zeros stand for the entries that were left out, so that the others keep their positions.
        entries = [parts.get(at, np.zeros(len(columns[0][1]))) for at in range(max(parts) + 1)]
        if all(entry.dtype.kind in "fiu" and entry.shape == entries[0].shape for entry in entries):
            return np.stack(entries, axis=1)
        return object_column(list(map(list, zip(*map(as_values, entries), strict=True))))
    table = named_rows({str(step): part for step, part in parts.items()})
    if not any(part.dtype == object and Mark in map(type, part.flat) for part in parts.values()):
        return table
    rows = as_values(table)
    return object_column([{k: v for k, v in row.items() if v is not Mark.ABSENT} for row in rows])


def packed(values: list[Any]) -> Rows:
    """An array of numbers or booleans if that holds the values exactly, and else one of objects."""
    types = set(map(type, values))
    if not {float, int, bool} >= types:
        return object_column(values)
    rows = as_rows(values, "a column")
    return rows.astype(np.int64) if types == {int} and rows.dtype != object else rows


def _leaves(column: Rows, most: int | None = None) -> Rows:
    """The plain values in a column, the keys of its dicts among them."""
    if column.dtype.kind not in "OV":
        return column[:: column.size // most + 1 if most else 1].reshape(-1)
    column = column[:: len(column) // most + 1 if most else 1]
    if column.dtype == object and column.ndim == 1 and _CONTAINERS.isdisjoint(map(type, column.tolist())):
        return column
    return object_column(
        list(
            islice(_walk(as_values(column[:: 1 if most is None else len(column) // _MOST_NESTED + 1])), most)
        )
    )


def _walk(value: Any) -> Iterator[Any]:
    if type(value) not in _CONTAINERS:
        yield value
        return
    if type(value) is np.ndarray:
        value = as_values(value)
    for entry in chain.from_iterable(value.items()) if type(value) is dict else value:
        yield from _walk(entry)


def _with_leaves(column: Rows, leaves: Rows) -> Rows:
    """The column with its plain values replaced, in the order of `_leaves`."""
    if column.dtype.kind not in "OV" and (column.ndim == 1 or leaves.dtype != object):
        return leaves.reshape(column.shape)
    following = iter(leaves.tolist()).__next__

    def rebuilt(value: Any) -> Any:
        if type(value) is dict:
            entries = ((key, following(), rebuilt(entry)) for key, entry in value.items())
            return {new if type(new) is str else key: entry for key, new, entry in entries}
        if type(value) in _CONTAINERS:
            return [rebuilt(entry) for entry in (value if type(value) is list else as_values(value))]
        return following()

    return packed([rebuilt(row) for row in as_values(column)])
