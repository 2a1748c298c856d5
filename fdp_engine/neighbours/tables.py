"""Reads a base dataset as rows and columns, and builds datasets of its own type, columns and dtypes."""

import dataclasses
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdp_engine.neighbours.datasets import library_of

Row = tuple[Any, ...]
Entry = int | Row
"""A row of a dataset: the place of one of the base's rows, or the values of a new one."""


class Storage(NamedTuple):
    """What a column's dtype lets it hold. The defaults are those of a Python list."""

    dtype: np.dtype[Any] | None = None
    """For numbers, booleans and strings of a fixed width."""
    categories: list[Any] | None = None
    nullable: bool = True


class Table(ABC):
    """`rows` holds Python values, in the order of `names`."""

    names: list[Any]
    rows: list[Row]
    storage: list[Storage]
    flat = False
    """Whether each record is a single value, as in a list of numbers."""
    named = True
    """Whether a record is shown with the names of its fields."""

    @abstractmethod
    def _take(self, new: list[Row], order: list[int]) -> Any:
        """The rows at `order`, of the base followed by `new`."""

    def build(self, entries: Sequence[Entry]) -> Any:
        new: list[Row] = []
        order = []
        for entry in entries:
            if isinstance(entry, tuple):
                new.append(entry)
            order.append(len(self.rows) + len(new) - 1 if isinstance(entry, tuple) else entry)
        return self._take(new, order)

    @cached_property
    def texts(self) -> list[str]:
        """The rows in a form that is quick to compare."""
        return list(map(repr, self.rows))

    def row(self, entry: Entry) -> Row:
        return entry if isinstance(entry, tuple) else self.rows[entry]

    def label(self, column: int) -> str:
        """A column as it is shown."""
        return "the value" if self.flat else str(self.names[column]) if self.named else f"column {column}"

    def record(self, entry: Entry) -> Any:
        """A row as it is shown."""
        row = self.row(entry)
        return row[0] if self.flat else dict(zip(self.names, row, strict=True)) if self.named else row


def read_table(base: Any, *, whole_records: bool = False) -> Table:
    """With `whole_records`, a list's entries are not split into fields, so they may differ in shape."""
    library = library_of(base)
    if library == "pandas":
        return _PandasTable(base)
    if library == "polars":
        return _PolarsTable(base)
    if isinstance(base, list | tuple | range):
        return _RecordList(base, whole_records)
    return _ArrayTable(base)


def check_readable(base: Any) -> None:
    """Raises ValueError unless `read_table` takes this kind of base."""
    shape = tuple(base.shape) if hasattr(base, "__array__") and hasattr(base, "shape") else ()
    if not (isinstance(base, list | tuple | range) or shape):
        raise ValueError(
            f"base must be a pandas or polars table, an array or a list of records, got {type(base).__name__}"
        )
    if shape[1:2] == (0,):
        raise ValueError("base has no columns")


def _storage_of(dtype: np.dtype[Any]) -> Storage:
    if dtype.kind in "mM" and type(np.zeros((), dtype).item()) is int:  # Too fine for Python's own types.
        return Storage(np.dtype(np.int64), nullable=False)
    return Storage(dtype if dtype.kind in "biufU" else None, nullable=dtype.kind in "fOmM")


class _ArrayTable(Table):
    """A NumPy array or a tensor, with one record along its first axis."""

    def __init__(self, base: Any) -> None:
        self._base, self._array = base, np.asarray(base)
        fields = self._array.dtype.names
        self.flat, self.named = self._array.ndim == 1 and not fields, bool(fields)
        if fields:
            self.names, self.rows = list(fields), self._array.tolist()
            self.storage = [_storage_of(self._array.dtype[name]) for name in fields]
            return
        self.names = list(range(int(np.prod(self._array.shape[1:]))))
        self.rows = list(map(tuple, self._array.reshape(len(self._array), len(self.names)).tolist()))
        self.storage = [_storage_of(self._array.dtype)] * len(self.names)

    def _take(self, new: list[Row], order: list[int]) -> Any:
        added = np.array(new, self._array.dtype).reshape(len(new), *self._array.shape[1:])
        taken = np.concatenate([self._array, added])[order]
        return self._base.new_tensor(taken) if hasattr(self._base, "new_tensor") else taken


class _PandasTable(Table):
    def __init__(self, base: Any) -> None:
        self._base, self.flat = base, base.ndim == 1
        self._columns = [base] if self.flat else [base.iloc[:, place] for place in range(base.shape[1])]
        self.names = [column.name for column in self._columns]
        self.rows = list(zip(*(column.tolist() for column in self._columns), strict=True))
        self.storage = [self._storage(column.dtype) for column in self._columns]

    @staticmethod
    def _storage(dtype: Any) -> Storage:
        if isinstance(dtype, np.dtype):
            return Storage() if dtype.kind in "mM" else _storage_of(dtype)
        if hasattr(dtype, "categories"):
            return Storage(categories=dtype.categories.tolist())
        return _storage_of(getattr(dtype, "numpy_dtype", np.dtype(object)))._replace(nullable=True)

    def _take(self, new: list[Row], order: list[int]) -> Any:
        pandas = sys.modules["pandas"]
        columns = [
            pandas.concat([column, pandas.Series([row[place] for row in new], dtype=column.dtype)])
            if new
            else column
            for place, column in enumerate(self._columns)
        ]
        columns = [column.iloc[order].reset_index(drop=True) for column in columns]
        if self.flat:
            taken = columns[0].rename(self._base.name)
        else:
            taken = pandas.concat(columns, axis=1).set_axis(self._base.columns, axis=1)
        index = self._base.index
        if index.name is None and index.dtype.kind in "iu":  # Row numbers, which say nothing of a record.
            return taken
        return taken.set_axis(index.append(self._new_labels(len(new)))[order], axis=0)

    def _new_labels(self, count: int) -> Any:
        index, numbers = self._base.index, np.arange(1, count + 1)
        if index.dtype.kind in "iuf":
            return sys.modules["pandas"].Index(max(index, default=0) + numbers, index.dtype, name=index.name)
        if index.inferred_type == "string":
            return sys.modules["pandas"].Index([f"new {n}" for n in numbers], index.dtype, name=index.name)
        return index[[-1] * count]


class _PolarsTable(Table):
    def __init__(self, base: Any) -> None:
        self.flat = not hasattr(base, "columns")
        self._frame = base.to_frame() if self.flat else base
        self.names, self.rows = self._frame.columns, self._frame.rows()
        self.storage = [self._storage(dtype) for dtype in self._frame.dtypes]

    @staticmethod
    def _storage(dtype: Any) -> Storage:
        if dtype == sys.modules["polars"].Enum:
            return Storage(categories=dtype.categories.to_list())
        if dtype.is_integer() or dtype.is_float():
            return Storage(np.dtype(str(dtype).lower().replace("128", "64")))
        return Storage()

    def _take(self, new: list[Row], order: list[int]) -> Any:
        polars = sys.modules["polars"]
        added = polars.DataFrame(new, schema=self._frame.schema, orient="row")
        taken = polars.concat([self._frame, added])[polars.Series(order, dtype=polars.Int64)]
        return taken.to_series() if self.flat else taken


class _RecordList(Table):
    """Single values, or records that are dicts, sequences, named tuples or dataclasses."""

    def __init__(self, base: Sequence[Any], whole_records: bool) -> None:
        self._base = base
        fields = [None if whole_records else _fields_of(record) for record in base]
        self.flat = all(record is None for record in fields)
        if self.flat:
            self.names, self.rows = [0], [(_python(record),) for record in base]
        else:
            records = [record for record in fields if record is not None]
            self.names = list(dict.fromkeys(name for record in records for name in record))
            self.named = self.names != list(range(len(self.names)))
            ragged = not self.named and any(len(record) < len(self.names) for record in records)
            stacked = any(np.ndim(record) > 1 for record in base if isinstance(record, np.ndarray))
            if ragged or stacked or len(records) < len(base):
                raise ValueError(
                    "the entries of base differ in shape, so they form no table; make it one table with a "
                    "row for each record, or list the records to try in records"
                )
            self.rows = [tuple(_python(record.get(name)) for name in self.names) for record in records]
        self.storage = [Storage()] * len(self.names)

    def _take(self, new: list[Row], order: list[int]) -> Any:
        records = [*self._base, *map(self._like_the_others, new)]
        return (tuple if isinstance(self._base, tuple) else list)(records[place] for place in order)

    def _like_the_others(self, row: Row) -> Any:
        if self.flat:
            return row[0]
        model, fields = self._base[0], dict(zip(self.names, row, strict=True))
        if isinstance(model, Mapping):
            return fields
        if isinstance(model, np.ndarray):
            return np.array(row)
        return type(model)(**fields) if self.named else type(model)(row)


def _python(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _fields_of(record: Any) -> Mapping[Any, Any] | None:
    if isinstance(record, Mapping):
        return record
    if hasattr(record, "_asdict"):
        return record._asdict()
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    if isinstance(record, np.ndarray):
        return dict(enumerate(record.tolist()))
    return dict(enumerate(record)) if isinstance(record, list | tuple) else None
