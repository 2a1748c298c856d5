"""Outputs as an array with one row per run, whatever form they came in."""

import math
from collections.abc import Mapping, Sequence, Set
from itertools import chain
from operator import itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Outputs
from fdp_engine.outputs.frames import (
    ancestry,
    frame_series,
    is_frame,
    is_series,
    object_column,
    series_values,
    times_as_numbers,
)
from fdp_engine.outputs.keeping import Records, keep_output
from fdp_engine.outputs.objects import opened
from fdp_engine.outputs.values import EXACT_INTEGERS as EXACT_INTEGERS
from fdp_engine.outputs.values import MAX_DEPTH, PLAIN, RAISED_KEY
from fdp_engine.outputs.values import MAX_WIDTH as MAX_WIDTH

Rows = NDArray[Any]
"""Numbers, booleans or strings in any number of dimensions, kept outputs in one, or a table of runs.

A table of runs is a structured array of one dimension. Its fields are the named columns, each of them
`Rows` again, and it means the same as the list of dicts that `as_values` gives.
"""


def as_rows(outputs: Outputs, name: str, records: Records = ()) -> Rows:
    """Checks the container and picks the fastest array that loses nothing.

    `name` stands for the outputs in messages, and `records` is as for `keep_output`.
    Raises InputError for what is no sequence of outputs.
    """
    if is_frame(outputs):
        return _from_frame(outputs, name, records)
    if isinstance(outputs, str | bytes | Mapping | Set) or not hasattr(outputs, "__iter__"):
        raise InputError(
            f"{name} must be a list or an array with one output per run, got {type(outputs).__name__}"
        )
    if "torch.Tensor" in ancestry(outputs):
        outputs = opened(outputs)
    if sparse.issparse(matrix := cast(Any, outputs)):
        check_width(math.prod(matrix.shape[1:]), name)
        outputs = matrix.toarray()
    if isinstance(outputs, np.ma.MaskedArray):
        return _from_list(outputs.tolist(), name, records)
    if not hasattr(outputs, "__array__"):
        return _from_list(outputs if isinstance(outputs, list) else list(outputs), name, records)

    rows = series_values(outputs) if is_series(outputs) else times_as_numbers(np.asarray(outputs))
    if rows.ndim == 0:
        raise InputError(f"{name} is a single value; give a list or an array with one output per run")
    if rows.dtype.names and rows.ndim == 1:
        return _from_table(rows, name, records)
    if rows.dtype.names:
        return _from_list(list(rows), name, records)
    if rows.dtype.kind in "cV":
        raise InputError(f"{name} has dtype {rows.dtype}; convert it to real numbers, strings or objects")
    if rows.ndim > 2 and (rows.dtype.kind not in "fiub" or _width(rows) > MAX_WIDTH):
        return _from_list(list(rows), name, records)
    check_width(_width(rows), name)
    if rows.dtype == object and rows.ndim == 1 and is_words(rows.tolist()):
        return rows
    if rows.dtype.kind not in "fiubU" or (rows.dtype.kind in "iu" and _beyond_floats(rows)):
        return _from_list(rows.tolist(), name, records)
    return rows


def named_rows(columns: Mapping[str, Rows]) -> Rows:
    """The table of runs that has these columns, which must be equally long."""
    formats = [
        (column.dtype, column.shape[1:]) if column.ndim > 1 else column.dtype for column in columns.values()
    ]
    table = np.zeros(len(next(iter(columns.values()))), {"names": list(columns), "formats": formats})
    for name, column in columns.items():
        table[name] = column
    return table


def columns_of(table: Rows) -> dict[str, Rows]:
    """The columns of a table of runs, as views. Other rows have none."""
    return {name: table[name] for name in table.dtype.names or ()}


def as_values(rows: Rows) -> list[Any]:
    """One Python value per run: for a table of runs, a dict."""
    if not (names := rows.dtype.names):
        return list(rows.tolist())
    columns = (as_values(rows[name]) for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def without_lone_columns(d: Rows, d_prime: Rows) -> tuple[Rows, Rows]:
    """A table of one column stands for scalars, unless both sides name it alike or one holds real lists.

    A side without names takes those of the other, if it has as many columns.
    """

    def scalars(rows: Rows) -> Rows | None:
        if len(rows.dtype.names or ()) == 1 and rows[rows.dtype.names[0]].ndim == 1:  # type: ignore[index]
            return rows[rows.dtype.names[0]]  # type: ignore[index]
        return rows.ravel() if rows.shape[1:] in ((), (1,)) and rows.dtype.kind not in "OV" else None

    def named_like(rows: Rows, other: Rows) -> Rows:
        names = other.dtype.names
        if names and rows.dtype.kind not in "OV" and rows.shape[1:] == (len(names),):
            return named_rows(dict(zip(names, rows.T, strict=True)))
        return rows

    if d.dtype.names and d_prime.dtype.names:
        return d, d_prime
    lone, lone_prime = scalars(d), scalars(d_prime)
    if lone is not None and lone_prime is not None:
        return lone, lone_prime
    return named_like(d, d_prime), named_like(d_prime, d)


def is_words(outputs: list[Any]) -> bool:
    return bool(outputs) and {str, type(None)}.issuperset(map(type, outputs))


def flat(rows: Rows) -> Rows:
    """One row of values per run, whatever the outputs' shape."""
    return rows.reshape(len(rows), math.prod(rows.shape[1:]))


def check_width(width: int, name: str) -> None:
    if width > MAX_WIDTH:
        raise InputError(
            f"{name} has outputs of {width:,} values or more, and the limit is {MAX_WIDTH:,}. "
            "Keep one run to a row, and audit a subset of the coordinates or a score computed from them."
        )


def join(parts: Sequence[Rows]) -> Rows:
    """The rows of all parts, in order, even if the parts differ in type or width."""
    first = parts[0]
    if first.dtype.names and any(part.dtype != first.dtype for part in parts):
        if all(set(part.dtype.names or ()) == set(first.dtype.names) for part in parts):
            return named_rows({name: join([part[name] for part in parts]) for name in first.dtype.names})
    elif len({(part.dtype.kind, part.shape[1:]) for part in parts}) == 1:
        return np.concatenate(parts)
    return stack_outputs(list(chain.from_iterable(map(as_values, parts))))


def _from_frame(frame: Any, name: str, records: Records) -> Rows:
    series = frame_series(frame)
    check_width(len(series), name)
    if not series:
        raise InputError(f"{name} is a table without columns; give one row per run and one column per output")
    table = named_rows({str(label): series_values(column) for label, column in series.items()})
    table = _from_table(table, name, records)
    if 0 not in series:
        return table
    columns = list(columns_of(table).values())
    if columns and all(column.ndim == 1 and column.dtype.kind in "fiu" for column in columns):
        return np.column_stack(columns)
    return _from_list([list(row.values()) for row in as_values(table)], name, records)


def _from_table(table: Rows, name: str, records: Records) -> Rows:
    check_width(len(table.dtype.names or ()), name)
    if _width(table) > MAX_WIDTH or not _is_plain(table):
        return _from_list(as_values(table), name, records)
    given = columns_of(table)
    columns = {label: as_rows(column, name, records) for label, column in given.items()}
    return table if all(columns[label] is given[label] for label in given) else named_rows(columns)


def _from_list(outputs: list[Any], name: str, records: Records) -> Rows:
    rows = stack_outputs(outputs)
    if rows.ndim == 2:  # More likely the runs lie along the wrong axis than that one run is so long.
        check_width(_width(rows), name)
    if _is_plain(rows) and _width(rows) <= MAX_WIDTH:
        return rows
    return stack_outputs([keep_output(output, records) for output in outputs])


def _is_plain(rows: Rows) -> bool:
    if rows.dtype.names:
        return all(map(_is_plain, columns_of(rows).values()))
    return rows.dtype != object or PLAIN.issuperset(map(type, rows.tolist()))


def _width(rows: Rows) -> int:
    return sum(map(_width, columns_of(rows).values())) or math.prod(rows.shape[1:])


def _beyond_floats(integers: Rows) -> bool:
    return bool(integers.size) and max(int(integers.max()), -int(integers.min())) > EXACT_INTEGERS


def stack_outputs(outputs: list[Any], depth: int = 0) -> Rows:
    """The values as an array of numbers or a table of runs if they fit one, and else as objects."""
    types = set(map(type, outputs))
    stacked = None
    if types == {dict} and depth < MAX_DEPTH // 4:
        stacked = _dicts_as_table(outputs, depth)
    elif types == {np.ndarray} and len({(row.shape, row.dtype) for row in outputs}) == 1:
        if outputs[0].dtype.kind in "fiub" and (outputs[0].ndim == 1 or outputs[0].size <= MAX_WIDTH):
            stacked = np.array(outputs)
            stacked = None if stacked.dtype.kind in "iu" and _beyond_floats(stacked) else stacked
    elif types and types <= {list, tuple, np.ndarray}:
        lists = [
            row.tolist() if type(row) is np.ndarray and row.dtype.kind in "fiub" else row for row in outputs
        ]
        if all(isinstance(row, list | tuple) for row in lists) and len(set(map(len, lists))) == 1:
            stacked = _numbers(lists, set(map(type, chain.from_iterable(lists))))
    else:
        stacked = _numbers(outputs, types)
    return object_column(outputs) if stacked is None else stacked


def _dicts_as_table(outputs: list[dict[Any, Any]], depth: int) -> Rows | None:
    names = list(outputs[0])
    if names == [RAISED_KEY]:
        return None
    if set(map(type, names)) != {str} or set(map(len, outputs)) != {len(names)} or len(names) > MAX_WIDTH:
        return None
    try:
        columns = [list(map(itemgetter(name), outputs)) for name in names]
    except KeyError:
        return None
    return named_rows(
        {name: stack_outputs(column, depth + 1) for name, column in zip(names, columns, strict=True)}
    )


def _numbers(outputs: list[Any], types: set[type]) -> Rows | None:
    if types <= {bool, np.bool_} and types:
        return np.array(outputs, dtype=bool)
    if not all(kind in (int, float) or issubclass(kind, np.integer | np.floating) for kind in types):
        return None
    if np.timedelta64 in types:  # NumPy counts it among the integers.
        return None
    try:
        numbers = np.array(outputs, dtype=float)
    except OverflowError:
        return None
    has_integers = any(issubclass(kind, int | np.integer) for kind in types)
    return None if has_integers and (np.abs(numbers) >= EXACT_INTEGERS).any() else numbers
