"""The tables of many runs laid end to end, so that one array operation measures them all."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.hashing import Keys, hash_columns, mix, text_key
from fdp_engine.outputs.tables import Column, Table, title
from fdp_engine.outputs.text import numbers_in
from fdp_engine.outputs.values import EXACT_INTEGERS, Mark, Path, outcome_name
from fdp_engine.outputs.words import number

_MOST_CELLS = 2**31  # Beyond this, the next column could overflow a group's number.


@dataclass(frozen=True)
class Binned:
    """A column's numbers, rounded down to multiples of `width`."""

    column: Path
    width: float


@dataclass(frozen=True)
class NumberWithin:
    """The number at `place` among those in each text of a column, such as an edge in "(20, 40]"."""

    column: Path
    place: int


@dataclass(frozen=True)
class RowNumber:
    """A row's position in its table."""


View = Path | Binned | NumberWithin | RowNumber
"""A column of the tables, or one that is computed from them."""


def view_name(view: View) -> str:
    if isinstance(view, RowNumber):
        return "the row number"
    if isinstance(view, NumberWithin):
        return f"number {view.place} within {title(view.column)}"
    return title(view.column if isinstance(view, Binned) else view)


def columns_behind(views: Sequence[View]) -> tuple[str, ...]:
    """The user's names for the columns that some views read."""
    columns = (view if isinstance(view, tuple) else getattr(view, "column", ()) for view in views)
    return tuple(dict.fromkeys(title(column) for column in columns if column))


def cell_name(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return Mark.NULL.value
    return number(cell) if isinstance(cell, float) else outcome_name(cell)


def cell_number(cell: Hashable) -> float:
    """NaN unless a float holds the cell exactly."""
    is_number = isinstance(cell, float) or (isinstance(cell, int) and abs(cell) <= EXACT_INTEGERS)
    return float(cell) if is_number else math.nan  # type: ignore[arg-type]


def cell_keys(cells: Sequence[Hashable]) -> Keys:
    """Equal for equal cells, in every table and process. Null and NaN are one value, as in pandas."""
    keys = hash_columns([np.array([cell_number(cell) for cell in cells])], len(cells))
    for place, cell in enumerate(cells):
        if type(cell) is str:
            keys[place] = text_key(cell)
        elif cell is not None and type(cell) is not float and math.isnan(cell_number(cell)):
            keys[place] = text_key(f"\0{hex(cell) if isinstance(cell, int) else repr(cell)}")
    return keys


def renumbered(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Codes below `size` as 0, 1, … without gaps, and the first position of each."""
    if size > 8 * len(codes):
        _, first, dense = np.unique(codes, return_index=True, return_inverse=True)
        return dense, first
    first = np.full(size, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    used = first < len(codes)
    return (np.cumsum(used) - 1)[codes], first[used]


class Stack:
    """A table that lacks a column has the cell `Mark.ABSENT` in each of its rows."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = tables
        self.lengths = np.array([_rows_held(table) for table in tables], dtype=np.int64)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.runs = np.repeat(np.arange(len(tables)), self.lengths)
        """The table that each row belongs to."""
        self._gathered: dict[Path, tuple[Ints, list[Hashable], Floats]] = {}
        self._numbers: dict[View, Floats] = {}
        self._codes: dict[View, tuple[Ints, Keys]] = {}
        self._last_groups: tuple[Sequence[View], tuple[Ints, Ints]] | None = None

    @cached_property
    def names(self) -> list[Path]:
        """In an order that does not depend on the order of any table's columns."""
        names = {name for table in self.tables for name in table.columns}
        return sorted(
            names, key=lambda name: [f"{step:9}" if type(step) is int else str(step) for step in name]
        )

    def cells(self, column: Path) -> tuple[Ints, list[Hashable], Floats]:
        """Each row's index into the list of categories, which the array of bare numbers continues."""
        if column not in self._gathered:
            self._gathered[column] = self._gather(column)
        return self._gathered[column]

    def _gather(self, name: Path) -> tuple[Ints, list[Hashable], Floats]:
        columns = [
            table.columns.get(name) or Column(np.zeros(length, np.uint8), (Mark.ABSENT,))
            for table, length in zip(self.tables, self.lengths.tolist(), strict=True)
        ]
        coded = [column for column in columns if column.outcomes is not None]
        numbers = _chained([column.values for column in columns if column.outcomes is None], float)
        if not coded:
            return np.arange(len(numbers)), [], numbers
        code_of: dict[Hashable, int] = {}
        recoded = [code_of.setdefault(one, len(code_of)) for column in coded for one in column.outcomes or ()]
        sizes = np.array([len(column.outcomes or ()) for column in coded])
        is_coded = np.array([column.outcomes is not None for column in columns])
        offsets = np.repeat(np.cumsum(sizes) - sizes, self.lengths[is_coded])
        indices, rows = np.empty(len(self.runs), np.int64), is_coded[self.runs]
        indices[rows] = np.array(recoded, np.int64)[
            _chained([column.values for column in coded], int) + offsets
        ]
        indices[~rows] = len(code_of) + np.arange(len(numbers))
        return indices, list(code_of), numbers

    def numbers(self, view: View) -> Floats:
        """For each row; NaN where the cell is no finite number."""
        if view not in self._numbers:
            values = self._read_numbers(view)
            self._numbers[view] = np.where(np.isfinite(values), values, np.nan)
        return self._numbers[view]

    def _read_numbers(self, view: View) -> Floats:
        if isinstance(view, RowNumber):
            return (np.arange(len(self.runs)) - self.starts[self.runs]).astype(float)
        if isinstance(view, Binned):
            return np.floor(self.numbers(view.column) / view.width) * view.width
        if isinstance(view, NumberWithin):
            indices, categories, numbers = self.cells(view.column)
            found = (numbers_in(cell) if type(cell) is str else [] for cell in categories)
            within = [values[view.place] if view.place < len(values) else math.nan for values in found]
            return np.append(within, np.full(len(numbers), np.nan))[indices]
        indices, categories, numbers = self.cells(view)
        return (
            np.append([cell_number(cell) for cell in categories], numbers)[indices] if categories else numbers
        )

    def codes(self, view: View) -> tuple[Ints, Keys]:
        """For each row a code that equal cells share, and for each code its key."""
        if view not in self._codes:
            self._codes[view] = self._read_codes(view)
        return self._codes[view]

    def _read_codes(self, view: View) -> tuple[Ints, Keys]:
        if isinstance(view, tuple):
            indices, categories, numbers = self.cells(view)
        else:
            categories, numbers = [], self.numbers(view)
        unit = view.width if isinstance(view, Binned) else 1.0
        codes, distinct = _coded_numbers(numbers / unit)
        keys = hash_columns([distinct * unit], len(distinct))
        if not categories:
            return codes, keys
        # A number may stand among one table's categories and among another's bare numbers.
        keys, merged = np.unique(np.append(cell_keys(categories), keys), return_inverse=True)
        return merged[np.append(np.arange(len(categories)), len(categories) + codes)][indices], keys

    def groups(self, views: Sequence[View]) -> tuple[Ints, Ints]:
        """Each row's group and each group's first row. A group's rows share their table and `views`."""
        if self._last_groups is None or self._last_groups[0] != views:
            groups, size = self.runs, len(self.tables)
            for view in views:
                if size > _MOST_CELLS:
                    groups, first = renumbered(groups, size)
                    size = len(first)
                codes, keys = self.codes(view)
                groups, size = groups * len(keys) + codes, size * len(keys)
            self._last_groups = views, renumbered(groups, size)
        return self._last_groups[1]

    def keys(self, views: Sequence[View], rows: Ints) -> Keys:
        """One key for each row's combination of cells."""
        combined = np.ones(len(rows), np.uint64)
        for view in views:
            codes, keys = self.codes(view)
            combined = mix(combined + keys[codes[rows]])
        return combined

    def total(self, values: NDArray[Any]) -> Floats:
        """Per table, the sum of a value of each row."""
        totals, filled = np.zeros(len(self.tables)), self.lengths > 0
        totals[filled] = np.add.reduceat(values.astype(float, copy=False), self.starts[filled])
        return totals

    def extreme(self, pick: np.ufunc, values: Floats, runs: Ints | None = None) -> Floats:
        """Per table, `np.fmin` or `np.fmax` of the values, which are in the order of their `runs`."""
        result = np.full(len(self.tables), np.nan)
        starts = self.starts[self.lengths > 0] if runs is None else np.flatnonzero(np.diff(runs, prepend=-1))
        result[self.lengths > 0] = pick.reduceat(values, starts)
        return result

    def condition(self, view: View, row: int) -> str:
        """Words for "has the same cell as this row"."""
        if isinstance(view, tuple):
            indices, categories, numbers = self.cells(view)
            index = indices[row] - len(categories)
            return f"{title(view)} = {cell_name(categories[index] if index < 0 else float(numbers[index]))}"
        value = float(self.numbers(view)[row])
        if isinstance(view, Binned) and not math.isnan(value):
            return f"{number(value)} ≤ {view_name(view)} < {number(value + view.width)}"
        return f"{view_name(view)} = {cell_name(value)}"


def _rows_held(table: Table) -> int:
    return len(next(iter(table.columns.values())).values) if table.columns else table.length


def _chained(parts: list[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate(parts, dtype=dtype) if parts else np.zeros(0, dtype)


def _coded_numbers(numbers: Floats) -> tuple[Ints, Floats]:
    """Small whole numbers are counted, which is many times quicker than sorting them."""
    if len(numbers) and np.abs(numbers).max() < _MOST_CELLS and (numbers == np.floor(numbers)).all():
        offsets = (numbers - numbers.min()).astype(np.int64)
        codes, first = renumbered(offsets, int(offsets.max()) + 1)
        return codes, numbers[first]
    distinct, codes = np.unique(numbers, return_inverse=True)
    return codes, distinct
