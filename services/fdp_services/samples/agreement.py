"""Evens out what the two sides' file formats, and not the mechanism, did to their values."""

import math
from itertools import chain
from typing import Any

import numpy as np

from fdp_engine.internal import EXACT_INTEGERS
from fdp_services.samples.table import Column, Typed, as_list

_TEXT_FORMATS = ("csv", "json", "jsonl", "xlsx")


def agreeing(
    columns: tuple[Column, Column], d: Typed, d_prime: Typed, kind: str | None
) -> tuple[Typed, Typed]:
    """Both sides' values, as arrays where those hold them exactly."""
    formats = {column.source.format for column in columns}
    if not (formats <= {"json", "jsonl"} or formats == {"parquet"}):
        d, d_prime = _one_missing_value(d, d_prime)
    d, d_prime = packed(d), packed(d_prime)
    if kind == "mixed":
        return d, d_prime
    d, d_prime = _one_number_type(columns, d, d_prime)
    return _as_printed(columns[0], d, d_prime), _as_printed(columns[1], d_prime, d)


def types_of(values: Any) -> set[type]:
    if isinstance(values, np.ndarray):
        return {list} if values.ndim > 1 else {type(values[0].item())}
    return set(map(type, values))


def _as_printed(column: Column, values: Typed, other: Typed) -> Typed:
    """Reads 0.1 as the other side's 32-bit 0.1, if the text is just how such floats are printed."""
    if column.source.format not in _TEXT_FORMATS or isinstance(values, list) or isinstance(other, list):
        return values
    if values.dtype != np.float64 or other.dtype.kind != "f" or other.dtype.itemsize == 8:
        return values
    with np.errstate(over="ignore"):
        narrow = values.astype(other.dtype)
    step = max(values.size // 1000, 1)
    if not np.array_equal(narrow.flat[::step].astype(str).astype(float), values.flat[::step], equal_nan=True):
        return values
    column.source.note(f"Its numbers were read as {other.dtype}, the other side's type.")
    return narrow


def _one_missing_value(d: Typed, d_prime: Typed) -> tuple[Typed, Typed]:
    """Not every format tells null from NaN. Among numbers both become NaN, and elsewhere null."""
    numeric = types_of(d) | types_of(d_prime) <= {int, float, type(None)}

    def merged(value: Any, missing: float | None) -> Any:
        if type(value) is list:
            return [merged(item, math.nan) for item in value]
        if type(value) is dict:
            return {key: merged(item, math.nan) for key, item in value.items()}
        return missing if value is None or value != value else value

    def side(values: Typed) -> Typed:
        if isinstance(values, np.ndarray) and (numeric or values.ndim > 1 or values.dtype.kind != "f"):
            return values
        return [merged(value, math.nan if numeric else None) for value in as_list(values)]

    return side(d), side(d_prime)


def _one_number_type(columns: tuple[Column, Column], d: Typed, d_prime: Typed) -> tuple[Typed, Typed]:
    """Keeps true from differing from 1, and a long integer from its rounded float."""
    sides = [d, d_prime]
    for at, values in enumerate(sides):
        other = sides[1 - at]
        if not (isinstance(other, np.ndarray) and other.dtype.kind in "fiu"):
            continue
        if isinstance(values, np.ndarray) and values.dtype.kind == "b":
            sides[at] = values.astype(np.int64)
        elif isinstance(values, list) and types_of(values) - {float, type(None)} == {bool}:
            sides[at] = np.array(values, float)
        elif (
            other.dtype.kind == "f" and _has_long_integers(values) and (np.abs(other) >= EXACT_INTEGERS).any()
        ):
            columns[at].source.note("Its integers were rounded to floats, as the other side's are.")
            sides[at] = (
                np.array([float(str(value)) for value in values])
                if type(values) is list
                else np.array(values, float)
            )
    return sides[0], sides[1]


def _has_long_integers(values: Typed) -> bool:
    if isinstance(values, list):
        return types_of(values) <= {int, float}
    return values.dtype.kind in "iu" and max(int(values.max()), -int(values.min())) > EXACT_INTEGERS


def packed(values: Typed) -> Typed:
    """An array if one holds the values exactly, else the list."""
    if isinstance(values, np.ndarray):
        return values
    types, flat = set(map(type, values)), values
    # An array of shape (n, 1) would mean scalars.
    if types == {list} and len(set(map(len, values))) == 1 and len(values[0]) > 1:
        flat = list(chain.from_iterable(values))
        types = set(map(type, flat))
    if types in ({bool}, {float}):
        return np.array(values)
    if types == {int} and -(2**63) <= min(flat) <= max(flat) < 2**63:
        return np.array(values, np.int64)
    if types == {int, float} and all(abs(value) <= EXACT_INTEGERS for value in flat if type(value) is int):
        return np.array(values, float)
    return values
