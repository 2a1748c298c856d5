"""Turns one run's output into what the audit keeps of it.

What is kept depends on that output and on the datasets alone. It is made of plain values, arrays of
numbers, lists, dicts with string keys and `Table`s, and keeping it again changes nothing.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from fdp_engine.models.errors import InputError
from fdp_engine.outputs.bags import shortened
from fdp_engine.outputs.frames import is_frame, is_series, series_values, times_as_numbers
from fdp_engine.outputs.objects import UNREADABLE, key_text, opened
from fdp_engine.outputs.records import Records as Records
from fdp_engine.outputs.records import records_between
from fdp_engine.outputs.shrinking import shrunk
from fdp_engine.outputs.tables import Table, array_columns, cell_columns, labelled_series, series_columns
from fdp_engine.outputs.values import (
    MAX_DEPTH,
    MAX_WIDTH,
    PLAIN,
    RAISED_KEY,
    TYPE_KEY,
    ObjectType,
    Path,
    Raised,
    path_name,
)

_SHORT_LIST = 16  # A longer list of records is a table; a shorter one is also read entry by entry.
_NARROW = 64  # A small table with more columns is a matrix rather than a bag of rows.
_DEEPEST_OBJECT = 6
_NUMPY_SCALARS = frozenset({np.float64, np.float32, np.int64, np.int32, np.bool_, np.str_})
_TIMING = re.compile(r"(fit|score)_time_?$")  # scikit-learn's stopwatch readings are no part of a model.


def keep_output(output: Any, records: Records = ()) -> Any:
    """A copy of one run's output, of bounded size, that `as_rows` takes in its place.

    Args:
        output: Whatever the mechanism returned.
        records: From `differing_records`. A table that is too long to keep whole is measured against
            them. Give the same on both datasets of the audited pair.

    Raises:
        InputError: If the output holds something that cannot be read.
    """
    if type(output) in PLAIN:
        return output
    if type(output) in _NUMPY_SCALARS:
        return output.item()
    keeper = _Keeper(records)
    try:
        kept = keeper.read(output)
    except InputError:
        raise
    except Exception as error:  # The output's own methods may raise anything.
        raise InputError(
            f"reading an output of type {type(output).__name__} raised {type(error).__name__}: {error}; "
            "return numbers, strings, lists, dicts or tables in its place"
        ) from error
    return shrunk(kept, MAX_WIDTH, lambda value: keeper.finished(as_table(value)))


def read_whole(output: Any) -> Any:
    """As `keep_output`, but nothing is summarised."""
    return _Keeper(None).read(output)


def differing_records(d: Any, d_prime: Any) -> Records:
    """A few of the rows that one dataset has and the other lacks. None if the datasets are no tables."""
    try:
        tables = [_dataset_table(dataset) for dataset in (d, d_prime)]
    except InputError:
        return ()
    return () if tables[0] is None or tables[1] is None else records_between(tables[0], tables[1])


def _dataset_table(dataset: Any) -> Table | None:
    if is_frame(dataset) or is_series(dataset):
        return _frame_table(labelled_series(dataset, with_index=False), len(dataset))
    if type(dataset) is tuple and len(dataset) == 2 and all(hasattr(part, "shape") for part in dataset):
        return _dataset_table(dataset[0])  # Features and labels.
    return as_table(read_whole(dataset))


def as_table(value: Any) -> Table | None:
    """A kept list or array as a table with a row for each entry, or a dict of equally long columns."""
    if type(value) is Table:
        return value
    if type(value) is np.ndarray:
        return Table.of(array_columns((), value, read_whole) if len(value) else (), len(value))
    if type(value) is list:
        return Table.of(cell_columns((), value, read_whole) if value else (), len(value))
    if type(value) is not dict:
        return None
    columns = {key: value[key] for key in sorted(value) if type(value[key]) is not ObjectType}
    if not all(type(cells) in (list, np.ndarray) for cells in columns.values()):
        return None
    if len(lengths := set(map(len, columns.values()))) != 1 or any(map(_is_nested, columns.values())):
        return None
    read = {list: cell_columns, np.ndarray: array_columns}
    found = (one for key, cells in columns.items() for one in read[type(cells)]((key,), cells, read_whole))  # type: ignore[operator]
    return Table.of(found, lengths.pop())


def _is_nested(cells: Any) -> bool:
    return len(cells) > 0 and type(cells[0]) in (list, dict, np.ndarray)


def _frame_table(series: dict[str | int, Any], length: int) -> Table:
    found = (one for name, column in series.items() for one in series_columns((name,), column, read_whole))
    return Table.of(found, length)


class _UnreadableError(InputError):
    """Within an object, such an attribute is left out."""


def _unreadable(value: Any, path: Path) -> _UnreadableError:
    return _UnreadableError(
        f"{path_name(path)} is a {type(value).__name__}, which has nothing public to read; return the "
        "numbers, strings, lists, dicts or tables that it would release"
    )


@dataclass(frozen=True, slots=True)
class _Keeper:
    records: Records | None
    """None keeps long tables whole."""
    within: tuple[int, ...] = ()
    """The ids of the objects whose attributes are being read."""

    def finished(self, table: Table | None) -> Table | None:
        return table if table is None or self.records is None else shortened(table, self.records)

    def read(self, value: Any, path: Path = ()) -> Any:
        kind = type(value)
        if kind in PLAIN or kind is Table:
            return value
        if kind in _NUMPY_SCALARS:
            return value.item()
        if len(path) >= MAX_DEPTH:
            raise InputError(f"an output is nested more than {MAX_DEPTH} levels deep; flatten it")
        if kind is np.ndarray:
            return self._array(times_as_numbers(value), path)
        if kind is list or kind is tuple:
            return self._list(value, path)
        if kind is dict:
            return self._dict(value, path)
        if is_frame(value) or is_series(value):
            return self._frame(value, path)
        return self._object(value, path)

    def _array(self, array: np.ndarray, path: Path) -> Any:
        if not array.ndim:
            return self.read(array[()], path)
        if array.dtype.kind in "fiub":
            return array.copy()
        if array.dtype.names and array.ndim == 1:
            return self.finished(Table.of(array_columns((), array, read_whole), len(array)))
        return self._list(list(array) if array.dtype.names else array.tolist(), path)

    def _list(self, entries: Any, path: Path) -> Any:
        types = set(map(type, entries))
        if types <= PLAIN:
            return list(entries)
        if types != {dict} or not all(PLAIN.issuperset(map(type, row.values())) for row in entries):
            entries = [self.read(entry, (*path, place)) for place, entry in enumerate(entries)]
        elif len(entries) <= _SHORT_LIST:
            return [self._dict(entry, path) for entry in entries]
        if len(entries) > _SHORT_LIST and set(map(type, entries)) == {dict}:
            columns = dict(islice(cell_columns((), entries, read_whole), _NARROW + 1))
            if len(columns) <= _NARROW:
                return self.finished(Table(columns, len(entries)))
            return [self._dict(entry, path) for entry in entries]
        return entries

    def _dict(self, entries: dict[Any, Any], path: Path) -> Any:
        if len(entries) == 1 and type(entries.get(RAISED_KEY)) is str:
            return Raised(entries[RAISED_KEY])
        named = ((key if type(key) is str else key_text(key), entry) for key, entry in entries.items())
        return {
            key: self.read(entry, (*path, key))
            for key, entry in named
            if not (self.within and _TIMING.search(key))
        }

    def _frame(self, data: Any, path: Path) -> Any:
        series = labelled_series(data)
        if is_series(data) and len(series) == 1:
            return self._array(series_values(data), path)
        if len(series) > _NARROW and len(series) * len(data) <= MAX_WIDTH:
            return self._dict({name: series_values(column) for name, column in series.items()}, path)
        return self.finished(_frame_table(series, len(data)))

    def _object(self, value: Any, path: Path) -> Any:
        is_endless = self.within and (id(value) in self.within or isinstance(value, Iterator))
        simpler = UNREADABLE if is_endless else opened(value)
        has_attributes = type(simpler) is dict and type(simpler.get(TYPE_KEY)) is ObjectType
        if simpler is UNREADABLE or (has_attributes and len(self.within) >= _DEEPEST_OBJECT):
            raise _unreadable(value, path)
        if not has_attributes:
            return self.read(simpler, path)
        inner, kept = _Keeper(self.records, (*self.within, id(value))), {}
        label: ObjectType = simpler.pop(TYPE_KEY)
        for name, attribute in simpler.items():
            with suppress(_UnreadableError):
                if not _TIMING.search(name):
                    kept[name] = inner.read(attribute, (*path, name))
        if not kept:
            raise _unreadable(value, path)
        left_out = (*(name for name in simpler if name not in kept), *label.left_out)
        return {TYPE_KEY: replace(label, left_out=left_out), **kept}
