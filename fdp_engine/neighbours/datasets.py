"""A dataset in the type that the user gave, and as the JSON that results and URLs carry."""

import dataclasses
import datetime
import json
import math
import reprlib
from collections.abc import Callable, Mapping, Set
from decimal import Decimal
from functools import cached_property, partial
from operator import getitem
from typing import Any

import joblib
import numpy as np
from pydantic import JsonValue

_QUOTED_CHARACTERS = 120


def library_of(value: Any) -> str | None:
    """`pandas` or `polars` for their tables and series, found without importing either."""
    for kind in type(value).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars") and kind.__name__ in ("DataFrame", "Series"):
            return library
    return None


def is_missing(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def as_json(value: Any) -> Any:
    """The nearest JSON. A table becomes a list of records, NaN becomes null, and an unknown object text."""
    if type(value) in (str, int, bool):
        return value
    if is_missing(value):
        return None
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): as_json(entry) for key, entry in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return as_json(value._asdict())
    if isinstance(value, list | tuple | range):
        return [as_json(entry) for entry in value]
    if isinstance(value, Set):
        return sorted(map(as_json, value), key=dataset_key)
    return _object_as_json(value)


def _object_as_json(value: Any) -> Any:
    if library := library_of(value):
        if not hasattr(type(value), "columns"):
            return as_json(value.to_list())
        rows = value.rows() if library == "polars" else value.to_numpy(dtype=object).tolist()
        names = list(map(str, value.columns))
        return [dict(zip(names, map(as_json, row), strict=True)) for row in rows]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "mM":
        return value.astype(str).tolist()
    if isinstance(value, np.floating):
        return as_json(float(value))
    if hasattr(value, "tolist"):
        return as_json(value.tolist())
    if dataclasses.is_dataclass(value):
        return {field.name: as_json(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return as_json(float(value))
    return str(value) if isinstance(value, str | datetime.timedelta) else reprlib.repr(value)


def dataset_key(dataset: JsonValue) -> str:
    """Equal for JSON datasets that a mechanism receives alike."""
    return json.dumps(dataset, sort_keys=True, default=repr)


def quoted(dataset: JsonValue) -> str:
    """The beginning of a dataset, for a message."""
    text = dataset_key(dataset[:_QUOTED_CHARACTERS] if isinstance(dataset, list) else dataset)
    return text if len(text) <= _QUOTED_CHARACTERS else f"{text[:_QUOTED_CHARACTERS]}…"


class Dataset:
    """One input of a mechanism, built when it is first needed. Datasets with one `key` share their runs."""

    def __init__(self, key: str, build: Callable[[], Any], *, given: bool) -> None:
        self.key, self._build = key, build
        self.given = given
        """Whether it is the user's own, and so an input that the mechanism must handle."""

    @classmethod
    def of(cls, value: Any, *, given: bool = True) -> "Dataset":
        try:
            key = dataset_key(value) if is_json(value) else joblib.hash(value)
        except Exception:  # Whatever cannot be pickled is equal to itself alone.
            key = f"object {id(value)}"
        return cls(key, partial(getitem, [value], 0), given=given)

    @cached_property
    def value(self) -> Any:
        """In the user's own type. A function must be given a copy."""
        return self._build()

    @cached_property
    def json(self) -> JsonValue:
        # JSON is not copied, so that the neighbours of a long list share its records.
        return self.value if is_json(self.value, finite=True) else as_json(self.value)


def is_json(value: Any, *, finite: bool = False) -> bool:
    """Unless `finite`, NaN and ±∞ count as numbers."""
    if type(value) is list:
        return all(is_json(entry, finite=finite) for entry in value)
    if type(value) is dict:
        return all(type(key) is str and is_json(entry, finite=finite) for key, entry in value.items())
    if type(value) is float:
        return not finite or math.isfinite(value)
    return value is None or type(value) in (str, int, bool)
