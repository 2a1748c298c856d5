"""Takes outputs apart: one field for each place in an output where a value can stand."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.keeping import keep_output
from fdp_engine.outputs.rows import Rows, as_values, check_width, columns_of, is_words, stack_outputs
from fdp_engine.outputs.tables import Table
from fdp_engine.outputs.text import json_in
from fdp_engine.outputs.values import EXACT_INTEGERS, PLAIN, Mark, Path

_NUMBER, _LIST, _OBJECT, _LENGTH = Mark.NUMBER, Mark.LIST, Mark.OBJECT, Mark.LENGTH
_WALKED = PLAIN | {list, dict, Table}
_FLOAT_MARKS: list[Hashable] = [Mark.NUMBER, Mark.NAN, Mark.INFINITY, Mark.MINUS_INFINITY]


@dataclass(frozen=True)
class Field:
    """What the rows hold at one path."""

    rows: Ints | slice
    """The rows that have this path."""
    numbers: Floats
    """NaN where the value is not a finite number."""
    codes: NDArray[np.integer]
    """Indices into `outcomes`."""
    outcomes: list[Hashable]


def split_fields(rows: Rows, start: Path = ()) -> Iterator[tuple[Path, Field]]:
    """Every path that some row has, also within the JSON that a text holds."""
    for path, found in _split(rows, start):
        yield path, found
        parsed = {
            code: value for code, one in enumerate(found.outcomes) if (value := _embedded(one)) is not None
        }
        if parsed:
            holding = np.flatnonzero(np.isin(found.codes, list(parsed)))
            where = np.arange(len(rows))[found.rows][holding]
            values = stack_outputs([parsed[code] for code in found.codes[holding].tolist()])
            for inner, part in split_fields(values, (*path, Mark.JSON)):
                yield inner, replace(part, rows=where[part.rows])


def _embedded(text: Any) -> Any:
    if type(text) is not str or ("{" not in text and "[" not in text):
        return None
    try:
        return keep_output(json_in(text))
    except InputError:  # Nested too deep to be read as anything but text.
        return None


def values_at(rows: Rows, path: Path) -> list[Any]:
    """What each run holds at the path, or None."""
    while path and path[0] in (rows.dtype.names or ()):
        rows, path = rows[path[0]], path[1:]
    values = list(rows) if rows.ndim > 1 and rows.dtype.kind in "fiub" else as_values(rows)
    for step in path:
        values = [_embedded(value) if step is Mark.JSON else _child(value, step) for value in values]
    return values


def _child(value: Any, step: Any) -> Any:
    if type(value) is dict:
        return value.get(step)
    is_list = type(value) is list or type(value) is np.ndarray
    return value[step] if is_list and type(step) is int and step < len(value) else None


def _split(rows: Rows, path: Path) -> Iterator[tuple[Path, Field]]:
    if columns := columns_of(rows):
        yield from _container(path, Mark.OBJECT, len(columns), len(rows))
        for name, column in columns.items():
            yield from _split(column, (*path, name))
    elif rows.dtype == object:
        yield from _split_objects(rows.tolist(), path)
    else:
        yield from _split_array(np.ascontiguousarray(np.moveaxis(rows, 0, -1)), path)


def _split_array(values: Rows, path: Path) -> Iterator[tuple[Path, Field]]:
    """The runs lie along the last axis."""
    if values.ndim == 1:
        yield path, _column(values)
        return
    yield from _container(path, Mark.LIST, len(values), values.shape[-1])
    for index, part in enumerate(values):
        yield from _split_array(part, (*path, index))


def _container(path: Path, mark: Mark, length: int, count: int) -> Iterator[tuple[Path, Field]]:
    yield path, Field(slice(None), np.broadcast_to(np.nan, count), np.zeros(count, np.int8), [mark])
    yield (*path, Mark.LENGTH), _column(np.full(count, float(length)))


def _column(values: Rows) -> Field:
    everywhere, no_numbers = slice(None), np.broadcast_to(np.nan, len(values))
    if values.dtype.kind == "b":
        return Field(everywhere, no_numbers, values.view(np.int8), [Mark.FALSE, Mark.TRUE])
    if values.dtype.kind == "U":
        return Field(everywhere, no_numbers, *_factorised(values))
    numbers = values.astype(float, copy=False)
    marks = np.isnan(numbers).view(np.int8)
    if (infinite := np.isinf(numbers)).any():
        marks[infinite] = np.where(numbers[infinite] > 0, 2, 3)
        numbers = np.where(infinite, np.nan, numbers)
    return Field(everywhere, numbers, marks, _FLOAT_MARKS)


def _factorised(strings: Rows) -> tuple[Ints, list[Hashable]]:
    """Codes in order of appearance. Sorting integer keys is many times quicker than sorting the strings."""
    letters = np.ascontiguousarray(strings).view(np.uint32).reshape(len(strings), strings.itemsize // 4)
    weights = np.random.default_rng(0).integers(2**64, size=letters.shape[1], dtype=np.uint64)
    for keys in (np.einsum("ij,j->i", letters, weights), strings):
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        if (strings[first][codes] == strings).all():
            break
    order = np.argsort(first)
    return np.argsort(order)[codes], strings[first[order]].tolist()


def _split_objects(outputs: list[Any], start: Path) -> Iterator[tuple[Path, Field]]:
    if is_words(outputs):
        codes, words = _coded(outputs)
        outcomes = [Mark.NULL if word is None else word for word in words]
        yield start, Field(slice(None), np.broadcast_to(np.nan, len(outputs)), codes, outcomes)
        return
    found: dict[Path, tuple[list[int], list[float], list[Hashable]]] = {}
    for row, output in enumerate(outputs):
        for path, number, outcome in leaves(output, start):
            if (entry := found.get(path)) is None:
                entry = found[path] = ([], [], [])
            entry[0].append(row)
            entry[1].append(number)
            entry[2].append(outcome)
    for path, (where, numbers, outcomes) in found.items():
        yield path, Field(np.array(where), np.array(numbers, dtype=float), *_coded(outcomes))


def _coded(outcomes: list[Hashable]) -> tuple[NDArray[np.int32], list[Hashable]]:
    code_of = {outcome: code for code, outcome in enumerate(dict.fromkeys(outcomes))}
    return np.fromiter(map(code_of.__getitem__, outcomes), np.int32, len(outcomes)), list(code_of)


def leaves(output: Any, start: Path = ()) -> list[tuple[Path, float, Hashable]]:
    """Every path of one output, with its number (or NaN) and its outcome."""
    found: list[tuple[Path, float, Hashable]] = []
    if (width := _walk(output, start, found)) > 1:
        check_width(width, "the sample")
    return found


def _walk(value: Any, path: Path, found: list[tuple[Path, float, Hashable]]) -> int:
    """Appends the paths below `value`, and returns how many plain values they hold."""
    if type(value) not in _WALKED:
        value = value if type(value) is np.ndarray else keep_output(value)
        value = value.tolist() if type(value) is np.ndarray else value
    if type(value) is not list and type(value) is not dict:
        found.append((path, *_plain(value)))
        return 1

    check_width(len(value), "the sample")
    is_list, width = type(value) is list, 0
    children: Iterable[tuple[Any, Any]] = (
        enumerate(value) if isinstance(value, list) else zip(map(str, value), value.values(), strict=True)
    )
    found.append((path, math.nan, _LIST if is_list else _OBJECT))
    found.append(((*path, _LENGTH), len(value), _NUMBER))
    for step, child in children:
        width += _walk(child, (*path, step), found)
    return width


def _plain(value: Any) -> tuple[float, Hashable]:
    if isinstance(value, float):
        if math.isfinite(value):
            return value, _NUMBER
        return math.nan, Mark.NAN if math.isnan(value) else _FLOAT_MARKS[2 if value > 0 else 3]
    if value is None:
        return math.nan, Mark.NULL
    if not isinstance(value, int):
        return math.nan, Mark.TABLE if type(value) is Table else value
    if isinstance(value, bool):
        return math.nan, Mark.TRUE if value else Mark.FALSE
    if abs(value) <= EXACT_INTEGERS:
        return float(value), _NUMBER
    # A float would drop the low digits, so the integer is also a category of its own.
    return float(value) if value.bit_length() < 1023 else math.nan, value
