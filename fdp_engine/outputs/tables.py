"""A table that one run returned, in a compact form that needs no table library."""

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.outputs.families import Measured
from fdp_engine.outputs.frames import frame_series, is_frame, series_values, times_as_numbers
from fdp_engine.outputs.values import EXACT_INTEGERS, PLAIN, Mark, Path, column_name, outcome_name

MOST_COLUMNS = 512
"""Further columns of a table are not read. Each one costs time in every run."""

Keep = Callable[[Any], Any]
"""Reduces a cell to plain values, arrays, lists and dicts."""


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """Numbers as they are, or else codes into `outcomes`."""

    values: NDArray[Any]
    outcomes: tuple[Hashable, ...] | None = None

    def __getitem__(self, rows: NDArray[np.integer]) -> "Column":
        if self.outcomes is None:
            return Column(self.values[rows])
        used, codes = np.unique(self.values[rows], return_inverse=True)
        return _coded_column(codes, [self.outcomes[code] for code in used])

    def cell(self, row: int) -> Any:
        return self.values[row].item() if self.outcomes is None else self.outcomes[self.values[row]]


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Table:
    """A column is named by its path within a row: a name or a position, and more steps for nested cells."""

    columns: dict[Path, Column]
    length: int
    measured: Measured | None = None
    """Set if the table was too long to keep. `columns` then holds only the entries' example rows."""

    @classmethod
    def of(cls, columns: Iterable[tuple[Path, Column]], length: int) -> "Table":
        return cls(dict(islice(columns, MOST_COLUMNS)), length)

    def __repr__(self) -> str:
        """Equal for equal tables, which is how repeated runs are found."""
        digest = blake2b(digest_size=16)
        for name, column in self.columns.items():
            digest.update(repr((name, column.outcomes)).encode() + column.values.tobytes())
        if self.measured is not None:
            digest.update(self.measured.values.tobytes())
        return f"<table of {self.length} rows, {digest.hexdigest()}>"


def title(column: Path) -> str:
    """A column's name in a witness."""
    if not column:
        return "value"
    head = column_name(column[0]) if isinstance(column[0], str) else f"column {column[0]}"
    return head + "".join(f"[{outcome_name(step)}]" for step in column[1:])


def labelled_series(data: Any, *, with_index: bool = True) -> dict[str | int, Any]:
    """The columns of a frame or a series, after the levels of a pandas index that does more than count."""
    columns: dict[str | int, Any] = frame_series(data) if is_frame(data) else {_name_of(data, "value"): data}
    index: Any = getattr(data, "index", None)
    if not with_index or not hasattr(index, "nlevels") or _only_counts(index):
        return columns
    levels: dict[str | int, Any] = {}
    for place in range(index.nlevels):
        level = index.get_level_values(place)
        name = _name_of(level, f"index {place}" if index.nlevels > 1 else "index")
        levels[f"{name} (index {place})" if name in columns or name in levels else name] = level
    return levels | columns


def _name_of(series: Any, default: str) -> str:
    name = getattr(series, "name", None)
    return default if name is None or name == "" else str(name)


def _only_counts(index: Any) -> bool:
    if index.nlevels > 1 or index.name is not None:
        return False
    if hasattr(index, "step"):
        return range(index.start, index.stop, index.step) == range(len(index))
    return not len(index) or (index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))


def series_columns(name: Path, series: Any, keep: Keep) -> Iterator[tuple[Path, Column]]:
    if hasattr(series, "factorize") and series.dtype.kind == "O":
        try:
            codes, distinct = series.array.factorize()  # Much quicker than a Python object for each cell.
        except (TypeError, NotImplementedError):  # Cells that cannot be hashed, such as lists.
            pass
        else:
            cells = (distinct if hasattr(distinct, "categories") else np.asarray(distinct, object)).tolist()
            cells += [None] * bool((codes < 0).any())
            for path, column in cell_columns(name, cells, keep):
                yield path, Column(column.values[codes], column.outcomes)
            return
    yield from array_columns(name, series_values(series), keep)


def array_columns(name: Path, values: NDArray[Any], keep: Keep) -> Iterator[tuple[Path, Column]]:
    """The first axis runs over the rows."""
    values = times_as_numbers(values)
    if values.ndim > 1:
        for place in range(values.shape[1]):
            yield from array_columns((*name, place), values[:, place], keep)
    elif values.dtype.names:
        for label in values.dtype.names:
            yield from array_columns((*name, label), values[label], keep)
    elif values.dtype.kind == "b":
        yield name, Column(values.astype(np.uint8), (Mark.FALSE, Mark.TRUE))
    elif values.dtype.kind == "f":
        yield name, Column(values.astype(float) if values.itemsize > 8 else values.copy())
    elif values.dtype.kind in "iu" and (size := _magnitude(values)) <= EXACT_INTEGERS:
        yield name, Column(values.astype(np.min_scalar_type(-size - 1)))
    else:
        yield from cell_columns(name, values.tolist(), keep)


def _magnitude(integers: NDArray[np.integer]) -> int:
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0)))


def cell_columns(name: Path, cells: Sequence[Any], keep: Keep) -> Iterator[tuple[Path, Column]]:
    """One column for plain cells, and one for each key or position within dicts and lists."""
    types = set(map(type, cells))
    if not types <= PLAIN | {dict, list, Mark}:
        cells = [cell if type(cell) is Mark else _without_arrays(keep(cell)) for cell in cells]
        types = set(map(type, cells))
    if types.isdisjoint((dict, list)):
        yield name, _plain_column(cells, types)
        return
    if not types <= {dict, list}:
        plain = [Mark.ABSENT if type(cell) in (dict, list) else cell for cell in cells]
        yield name, _plain_column(plain, set(map(type, plain)))
    if dict in types:
        dicts = [cell if type(cell) is dict else {} for cell in cells]
        # Sorted, since the order of keys is no part of a dict's value.
        for key in sorted(set(chain.from_iterable(dicts)), key=str):
            yield from cell_columns((*name, str(key)), [cell.get(key, Mark.ABSENT) for cell in dicts], keep)
    if list in types:
        lists = [cell if type(cell) is list else [] for cell in cells]
        for place in range(max(map(len, lists))):
            entries = [cell[place] if place < len(cell) else Mark.ABSENT for cell in lists]
            yield from cell_columns((*name, place), entries, keep)


def _without_arrays(cell: Any) -> Any:
    if isinstance(cell, Table):
        return as_records(cell) if cell.measured is None else cell.length
    return cell.tolist() if isinstance(cell, np.ndarray) else cell


def as_records(table: Table) -> list[dict[str, Any]]:
    """The rows of a table that was kept whole."""
    spelt = {Mark.TRUE: True, Mark.FALSE: False}
    names = [".".join(map(str, name)) or "value" for name in table.columns]
    columns = []
    for column in table.columns.values():
        cells = column.values.tolist()
        if column.outcomes is not None:
            outcomes = [spelt.get(one) if isinstance(one, Mark) else one for one in column.outcomes]
            cells = [outcomes[code] for code in cells]
        columns.append(cells)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain_column(cells: Sequence[Any], types: set[type]) -> Column:
    if types <= {int, float} and (int not in types or max(map(abs, cells)) <= EXACT_INTEGERS):
        return Column(np.array(cells, dtype=float))
    if bool in types:  # As keys of a dict, True and 1 are the same.
        cells = [(Mark.TRUE if cell else Mark.FALSE) if type(cell) is bool else cell for cell in cells]
    code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return _coded_column(np.fromiter(map(code_of.__getitem__, cells), np.int64, len(cells)), code_of)


def _coded_column(codes: NDArray[np.integer], outcomes: Iterable[Hashable]) -> Column:
    shared = tuple(sys.intern(one) if type(one) is str else one for one in outcomes)  # One copy for all runs.
    return Column(codes.astype(np.min_scalar_type(len(shared))), shared)
