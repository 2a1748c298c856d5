"""Reads a Python object one level deep: as a plain value, an array, a list or a dict."""

import datetime
import logging
import random
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Set, ValuesView
from concurrent.futures import Executor
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import cached_property, partial
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, SupportsFloat
from uuid import UUID

import numpy as np
from scipy import sparse

from fdp_engine.outputs.frames import ancestry, times_as_numbers
from fdp_engine.outputs.values import MAX_WIDTH, TYPE_KEY, ObjectType, Raised

UNREADABLE: Any = object()

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_CODE = (FunctionType, BuiltinFunctionType, MethodType, ModuleType, partial, np.ufunc, type)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_MACHINERY = (logging.Logger, threading.Thread, Executor, np.random.SeedSequence)
_DERIVED_PROPERTIES = {"sklearn", "pydantic", "scipy"}  # Their properties repeat attributes, or warn.


def _days(moment: datetime.date) -> float | None:
    if moment != moment:
        return None
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH) / datetime.timedelta(days=1)


def _in_order(members: Set[Any]) -> list[Any]:
    """The order in which Python lists a set depends on its history, and is no part of its value."""
    if all(isinstance(member, int | float | np.number) for member in members):
        return sorted(members, key=lambda member: (1, 0) if member != member else (0, member))
    return sorted(members, key=key_text)


def key_text(key: Any) -> str:
    """A dict's key as text, the same for NumPy's values as for Python's."""
    if isinstance(key, tuple | frozenset):
        return f"({', '.join(map(key_text, key if isinstance(key, tuple) else _in_order(key)))})"
    return str(key)


_BY_CLASS: list[tuple[Any, Callable[[Any], Any]]] = [
    (Enum, lambda member: member.name or member.value),
    ((np.datetime64, np.timedelta64), lambda time: float(times_as_numbers(np.asarray(time)))),
    (np.bool_, bool),
    ((float, np.floating, Decimal, Fraction), float),
    ((int, np.integer), int),
    ((complex, np.complexfloating), lambda number: {"real": number.real, "imag": number.imag}),
    ((str, UUID, PurePath, np.dtype), str),
    ((bytes, bytearray, memoryview), lambda data: bytes(data).decode(errors="surrogateescape")),
    (BaseException, Raised.of),
    (datetime.date, _days),
    (datetime.timedelta, datetime.timedelta.total_seconds),
    (datetime.time, lambda t: 3600 * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6),
    (np.ma.MaskedArray, np.ma.MaskedArray.tolist),
    (np.ndarray, np.asarray),
    (np.void, lambda row: {name: row[name] for name in row.dtype.names} if row.dtype.names else bytes(row)),
    (Mapping, dict),
    (Set, _in_order),
    ((Sequence, Iterator, ValuesView), list),
]


def _tensor(tensor: Any) -> Any:
    tensor = tensor.detach().cpu().to_dense()
    tensor = tensor.dequantize() if tensor.is_quantized else tensor
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy(
        force=True
    )  # NumPy has no bfloat16.


def _tree(tree: Any) -> dict[str, Any]:
    return {
        name: getattr(tree, name)
        for name in ("children_left", "feature", "threshold", "n_node_samples", "value")
    }


_BY_NAME: dict[str, Callable[[Any], Any]] = {
    "pandas.NAType": lambda _: None,
    "pandas.Interval": lambda interval: {"left": interval.left, "right": interval.right},
    "pandas.Period": lambda period: period.start_time,
    "polars.LazyFrame": lambda frame: frame.collect(),
    "torch.Tensor": _tensor,
    "torch.Module": lambda module: _labelled(module, dict(module.state_dict())),
    "sklearn.Tree": _tree,
}


def opened(value: Any) -> Any:
    """The value in simpler terms, or UNREADABLE. What it holds may need opening in turn."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if sparse.issparse(value):
        return _matrix(value)
    for kinds, read in _BY_CLASS:
        if isinstance(value, kinds):
            return read(value)
    # An accountant's ledger grows from run to run, so it tells when a run was made, not on which data.
    if isinstance(value, _CODE + _GENERATORS + _MACHINERY) or type(value).__name__.endswith("Accountant"):
        return UNREADABLE
    if known := ancestry(value).intersection(_BY_NAME):
        return _BY_NAME[min(known)](value)
    if hasattr(value, "__array__") and ((array := np.asarray(value)).ndim or array.dtype != object):
        return array
    if (attributes := _attributes(value)) is not UNREADABLE:
        return attributes
    if isinstance(value, SupportsFloat):
        return float(value)
    return list(value) if isinstance(value, Collection) else UNREADABLE


def _matrix(matrix: Any) -> Any:
    if np.prod(matrix.shape, dtype=float) <= MAX_WIDTH:
        return matrix.toarray()
    cells = matrix.tocsr().tocoo().copy()
    cells.sum_duplicates()
    cells.eliminate_zeros()
    entries = np.empty(cells.nnz, [("row", np.int64), ("column", np.int64), ("value", cells.dtype)])
    entries["row"], entries["column"], entries["value"] = cells.row, cells.col, cells.data
    return {"shape": list(matrix.shape), "entries": entries}


def _attributes(value: Any) -> Any:
    """The public attributes and properties, with a model's parameters, which a fit may overwrite."""
    kinds = type(value).__mro__
    slots = (name for kind in kinds for name in _as_tuple(vars(kind).get("__slots__", ())))
    own = (kind for kind in kinds if kind.__module__.partition(".")[0] not in _DERIVED_PROPERTIES)
    properties = (
        name
        for kind in own
        for name, member in vars(kind).items()
        if isinstance(member, property | cached_property)
    )
    found, left_out = {}, []
    for name in dict.fromkeys([*getattr(value, "__dict__", ()), *slots, *properties]):
        if not name.startswith("_"):
            try:
                found[name] = getattr(value, name)
            except Exception:  # A property of any class may raise anything.
                left_out.append(name)
        elif not name.startswith("__"):
            left_out.append(name)
    return _labelled(value, found, left_out) if found else UNREADABLE


def _as_tuple(names: str | Sequence[str]) -> Sequence[str]:
    return (names,) if isinstance(names, str) else names


def _labelled(value: Any, attributes: dict[str, Any], left_out: Sequence[str] = ()) -> dict[str, Any]:
    return {TYPE_KEY: ObjectType(type(value).__name__, tuple(left_out)), **attributes}
