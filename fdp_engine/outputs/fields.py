"""Takes outputs apart: one field for each place in an output where a value can stand."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.rows import EXACT_INTEGERS, Rows, check_width

MAX_DEPTH = 64


class Mark(Enum):
    """An outcome that is no category of the mechanism's own. The value is its name in a witness."""

    NUMBER = "a number"
    NAN = "NaN"
    INFINITY = "+∞"
    MINUS_INFINITY = "−∞"
    NULL = "null"
    TRUE = "true"
    FALSE = "false"
    LIST = "a list"
    OBJECT = "an object"
    ABSENT = "absent"
    OTHER = "a rarely seen value"
    LENGTH = "length"
    ANYWHERE = "*"

    __hash__ = object.__hash__  # Enum's own is written in Python, and every value of every output needs it.


Path = tuple[str | int | Mark, ...]
"""The keys and indices that lead to a value. A last step of `Mark.LENGTH` is a container's size."""

_NUMBER, _LIST, _OBJECT, _LENGTH = Mark.NUMBER, Mark.LIST, Mark.OBJECT, Mark.LENGTH
_JSON_TYPES = {float, int, bool, str, bytes, type(None), list, dict}
_CONVERSIONS: list[tuple[Any, Callable[[Any], Any]]] = [
    ((float, np.floating, Decimal, Fraction), float),
    (int, int),
    (str, str),
    ((list, tuple), list),
    (Mapping, dict),
]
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


def split_fields(rows: Rows) -> Iterator[tuple[Path, Field]]:
    if rows.dtype == object:
        yield from _split_objects(rows)
    else:
        yield from _split_array(np.ascontiguousarray(np.moveaxis(rows, 0, -1)), ())


def _split_array(values: Rows, path: Path) -> Iterator[tuple[Path, Field]]:
    """The runs lie along the last axis."""
    if values.ndim == 1:
        yield path, _column(values)
        return
    count = values.shape[-1]
    yield path, Field(slice(None), np.broadcast_to(np.nan, count), np.zeros(count, np.int8), [Mark.LIST])
    yield (*path, Mark.LENGTH), _column(np.full(count, float(len(values))))
    for index, part in enumerate(values):
        yield from _split_array(part, (*path, index))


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


def _split_objects(rows: Rows) -> Iterator[tuple[Path, Field]]:
    found: dict[Path, tuple[list[int], list[float], list[Hashable]]] = {}
    for row, output in enumerate(rows):
        for path, number, outcome in leaves(output):
            if (entry := found.get(path)) is None:
                entry = found[path] = ([], [], [])
            entry[0].append(row)
            entry[1].append(number)
            entry[2].append(outcome)
    for path, (where, numbers, outcomes) in found.items():
        code_of = {outcome: code for code, outcome in enumerate(dict.fromkeys(outcomes))}
        codes = np.fromiter(map(code_of.__getitem__, outcomes), np.int32, len(outcomes))
        yield path, Field(np.array(where), np.array(numbers, dtype=float), codes, list(code_of))


def leaves(output: Any) -> list[tuple[Path, float, Hashable]]:
    """Every path of one output, with its number (or NaN) and its outcome."""
    found: list[tuple[Path, float, Hashable]] = []
    if (width := _walk(output, (), found)) > 1:
        check_width(width, "the sample")
    return found


def _walk(value: Any, path: Path, found: list[tuple[Path, float, Hashable]]) -> int:
    """Appends the paths below `value`, and returns how many plain values they hold."""
    if type(value) not in _JSON_TYPES:
        value = _as_json_type(value, path)
    if type(value) is not list and type(value) is not dict:
        found.append((path, *_plain(value)))
        return 1
    if len(path) >= MAX_DEPTH:
        raise InputError(f"an output is nested more than {MAX_DEPTH} levels deep; flatten it")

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


def _as_json_type(value: Any, path: Path) -> Any:
    if isinstance(value, np.generic | np.ndarray) and not isinstance(value, np.floating):
        value = value.tolist()
        if type(value) in _JSON_TYPES:
            return value
    for kinds, convert in _CONVERSIONS:
        if isinstance(value, kinds):
            return convert(value)
    raise InputError(
        f"{path_name(path)} is a {type(value).__name__}; an output may hold only numbers, booleans, "
        "strings, None, lists and dicts, so convert it to one of those"
    )


def _plain(value: str | bytes | float | None) -> tuple[float, Hashable]:
    if isinstance(value, float):
        if math.isfinite(value):
            return value, _NUMBER
        return math.nan, Mark.NAN if math.isnan(value) else _FLOAT_MARKS[2 if value > 0 else 3]
    if isinstance(value, (str, bytes)):
        return math.nan, value
    if value is None:
        return math.nan, Mark.NULL
    if isinstance(value, bool):
        return math.nan, Mark.TRUE if value else Mark.FALSE
    if abs(value) <= EXACT_INTEGERS:
        return float(value), _NUMBER
    # A float would drop the low digits, so the integer is also a category of its own.
    return float(value) if value.bit_length() < 1023 else math.nan, value


def path_name(path: Path) -> str:
    """A path as a witness names it: output, output[3], key 'rare', output['a'][0]."""
    if path and path[-1] is Mark.LENGTH:
        return f"the length of {path_name(path[:-1])}"
    if len(path) == 1 and isinstance(path[0], str):
        return f"key {outcome_name(path[0])}"
    return "output" + "".join(f"[{outcome_name(step)}]" for step in path)


def outcome_name(outcome: Hashable) -> str:
    """`repr` escapes what a terminal or a database would choke on."""
    if isinstance(outcome, Mark):
        return str(outcome.value)
    if isinstance(outcome, int) and outcome.bit_length() > 256:
        return f"an integer of {outcome.bit_length()} bits"
    if isinstance(outcome, str | bytes) and len(outcome) > 60:
        return f"{outcome[:60]!r}…"
    return repr(outcome)
