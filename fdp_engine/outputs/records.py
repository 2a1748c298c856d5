"""The records in which two datasets differ, and how near to one of them the rows of a table come.

The distance to the closest record is the usual test of whether synthetic data copies its source.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.families import Description, Entries, Role
from fdp_engine.outputs.stack import Stack, cell_keys, cell_name, cell_number, columns_behind
from fdp_engine.outputs.table_families import TableFamily
from fdp_engine.outputs.tables import Table, title
from fdp_engine.outputs.values import Path

_MOST_RECORDS = 2  # Of each dataset. One user's many rows are mostly alike, and each costs a pass.
_RADII = (0.1, 0.3, 1.0, 2.0)
_CLOSE = 0.1  # In one column, in its standard deviations.
_FEW_CATEGORIES = 3
_NAMED_CELLS = 4


@dataclass(frozen=True)
class Cell:
    column: Path
    value: Hashable
    scale: float
    """The column's standard deviation in the datasets. Distances are measured in it."""


Record = tuple[Cell, ...]
Records = tuple[Record, ...]


def records_between(d: Table, d_prime: Table) -> Records:
    """Rows that one table has more often than the other."""
    stack = Stack([d_prime, d])
    names = list(d_prime.columns | d.columns)
    keys = stack.keys(names, np.arange(len(stack.runs)))
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    surplus = np.bincount(kinds, 1 - 2 * stack.runs)
    rows = [row for more in (surplus > 0, surplus < 0) for row in np.sort(first[more])[:_MOST_RECORDS]]
    scales = [_scale(stack.numbers(name)) for name in names]

    def record(row: int) -> Record:
        run = stack.runs[row]
        columns = stack.tables[run].columns
        cells = (columns[name].cell(row - stack.starts[run]) if name in columns else None for name in names)
        return tuple(map(Cell, names, (None if cell != cell else cell for cell in cells), scales))

    return tuple(map(record, rows)) if names else ()


def _scale(numbers: Floats) -> float:
    known = numbers[~np.isnan(numbers)]
    with np.errstate(all="ignore"):
        spread = float(known.std()) if len(known) else 0.0
    return spread if 0 < spread < math.inf else 1.0


def near_families(stack: Stack, records: Records) -> list["Near"]:
    """Columns are matched by name, or by position if there are as many and one side has no names."""
    found = []
    for record in dict.fromkeys(records):
        cells = tuple(cell for cell in record if cell.column in stack.names)
        columns = next((list(one.columns) for one in stack.tables if len(one.columns) == len(record)), [])
        if (
            columns
            and not cells
            and not (_has_names(columns) and _has_names([cell.column for cell in record]))
        ):
            cells = tuple(replace(cell, column=name) for name, cell in zip(columns, record, strict=True))
        if cells:
            others = (name for name in stack.names if all(name != cell.column for cell in cells))
            found.append(
                Near(cells, tuple(name for name in others if not np.isnan(stack.numbers(name)).all()))
            )
    return found


def _has_names(columns: list[Path]) -> bool:
    return any(isinstance(step, str) for column in columns for step in column[:1])


@dataclass(frozen=True)
class Near(TableFamily):
    """The distance is Euclidean, and a category that differs adds 1 to its square."""

    record: Record
    others: tuple[Path, ...]
    """Numeric columns that the record lacks, such as the counts of a group-by."""

    @property
    def role(self) -> Role:
        return "record"

    def is_about(self, records: Records) -> bool:
        """Whether its cells come from one of these records, whatever the table calls their columns."""
        cells = {(cell.value, cell.scale) for cell in self.record}
        return any(cells <= {(cell.value, cell.scale) for cell in record} for record in records)

    def measure(self, stack: Stack) -> Entries:
        squares, by_column = np.zeros(len(stack.runs)), []
        for cell in self.record:
            gaps = _gaps(stack, cell)
            squares += gaps * gaps
            by_column += [stack.total(gaps == 0), stack.total(gaps <= _CLOSE)]
        equal = squares == 0
        means = [
            stack.total(np.where(equal, stack.numbers(name), 0)) / stack.total(equal) for name in self.others
        ]
        within = [stack.total(squares <= radius**2) for radius in _RADII]
        nearest = np.sqrt(stack.extreme(np.fmin, squares))
        if len(self.record) <= _FEW_CATEGORIES and all(math.isnan(cell_number(c.value)) for c in self.record):
            nearest[:] = np.nan  # The counts say the same, and more plainly.
        return Entries.of_statistics([stack.total(equal), *means, nearest, *within, *by_column])

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        cells = [f"{title(cell.column)} = {cell_name(cell.value)}" for cell in self.record]
        record = f"({', '.join(cells[:_NAMED_CELLS] + ['…'] * (len(cells) > _NAMED_CELLS))})"
        whole = columns_behind([cell.column for cell in self.record])
        names = [(f"the number of rows with {record}", whole)]
        names += [(f"{title(name)} where {record}", (title(name),)) for name in self.others]
        names.append((f"the distance from {record} to the nearest row", whole))
        names += [(f"the number of rows within distance {radius:g} of {record}", whole) for radius in _RADII]
        for cell, words in zip(self.record, cells, strict=True):
            close = f"{title(cell.column)} within {_CLOSE * cell.scale:.2g} of {cell_name(cell.value)}"
            names += [
                (f"the number of rows with ({text})", columns_behind([cell.column]))
                for text in (words, close)
            ]
        return names[key]


def _gaps(stack: Stack, cell: Cell) -> Floats:
    if math.isfinite(value := cell_number(cell.value)):
        gaps = np.abs(stack.numbers(cell.column) - value) / cell.scale
        return np.where(np.isnan(gaps), 1.0, gaps)
    codes, keys = stack.codes(cell.column)
    return (keys != cell_keys([cell.value])[0]).astype(float)[codes]
