"""Outputs as an array with one row per run, whatever form they came in."""

import math
from collections.abc import Mapping, Sequence, Set
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Outputs

MAX_WIDTH = 4096
EXACT_INTEGERS = 2**53

Rows = NDArray[Any]
"""Numbers, booleans or strings in any number of dimensions, or Python objects in one."""


def as_rows(outputs: Outputs, name: str) -> Rows:
    """Checks the container and picks the fastest array that loses nothing."""
    if isinstance(outputs, str | bytes | Mapping | Set) or not hasattr(outputs, "__iter__"):
        raise InputError(
            f"{name} must be a list or an array with one output per run, got {type(outputs).__name__}"
        )
    if isinstance(outputs, np.ma.MaskedArray):
        return _from_list(outputs.tolist(), name)
    if not hasattr(outputs, "__array__"):
        return _from_list(outputs if isinstance(outputs, list) else list(outputs), name)

    rows = np.asarray(outputs)
    if rows.ndim == 0:
        raise InputError(f"{name} is a single value; give a list or an array with one output per run")
    if rows.dtype.kind in "cmMV":
        raise InputError(f"{name} has dtype {rows.dtype}; convert it to real numbers, strings or objects")
    check_width(math.prod(rows.shape[1:]), name)
    if rows.dtype.kind not in "fiubU" or (rows.dtype.kind in "iu" and _beyond_floats(rows)):
        return _from_list(rows.tolist(), name)
    return rows


def without_lone_columns(d: Rows, d_prime: Rows) -> tuple[Rows, Rows]:
    """A table of one column stands for scalars, unless the other side holds real lists."""

    def scalars(rows: Rows) -> bool:
        return rows.shape[1:] == (1,) or (rows.ndim == 1 and rows.dtype != object)

    return (d.ravel(), d_prime.ravel()) if scalars(d) and scalars(d_prime) else (d, d_prime)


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
    if len({(part.dtype.kind, part.shape[1:]) for part in parts}) == 1:
        return np.concatenate(parts)
    return _from_list(list(chain.from_iterable(part.tolist() for part in parts)), "outputs")


def _beyond_floats(integers: Rows) -> bool:
    return bool(integers.size) and max(int(integers.max()), -int(integers.min())) > EXACT_INTEGERS


def _from_list(outputs: list[Any], name: str) -> Rows:
    types = set(map(type, outputs))
    if types and types <= {list, tuple, np.ndarray}:
        outputs = [row.tolist() if isinstance(row, np.ndarray) else row for row in outputs]
        if all(isinstance(row, list | tuple) for row in outputs) and len(set(map(len, outputs))) == 1:
            check_width(len(outputs[0]), name)
            types = set(map(type, chain.from_iterable(outputs)))

    if types <= {bool, np.bool_} and types:
        return np.array(outputs, dtype=bool)
    if all(issubclass(kind, int | float | np.integer | np.floating) for kind in types) and bool not in types:
        try:
            numbers = np.array(outputs, dtype=float)
        except OverflowError:
            pass
        else:
            has_integers = any(issubclass(kind, int | np.integer) for kind in types)
            if not (has_integers and (np.abs(numbers) >= EXACT_INTEGERS).any()):
                return numbers
    return np.fromiter(outputs, dtype=object, count=len(outputs))
