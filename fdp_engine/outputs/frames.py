"""Reads the tables and series of pandas, polars and Arrow as NumPy columns, without importing them."""

from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.models.errors import InputError

Column = NDArray[Any]

_FRAMES = {"pandas.DataFrame", "polars.DataFrame", "pyarrow.Table", "pyarrow.RecordBatch"}
_SERIES = {"pandas.Series", "pandas.Index", "polars.Series", "pyarrow.Array", "pyarrow.ChunkedArray"}


def ancestry(value: Any) -> frozenset[str]:
    """The value's classes, each as `package.Class`."""
    return _ancestry(type(value))  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _ancestry(kind: type) -> frozenset[str]:
    return frozenset(f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in kind.__mro__)


def is_frame(value: Any) -> bool:
    return not _FRAMES.isdisjoint(ancestry(value))


def is_series(value: Any) -> bool:
    return not _SERIES.isdisjoint(ancestry(value))


def frame_series(frame: Any) -> dict[str | int, Any]:
    """A frame's columns by name, or by position if pandas numbered them. A pandas index is not among them."""
    if hasattr(frame, "column_names"):
        labels, series = frame.column_names, frame.columns
    elif hasattr(frame, "get_columns"):
        labels, series = frame.columns, frame.get_columns()
    else:
        labels, series = frame.columns.tolist(), [column for _, column in frame.items()]
    if labels == list(range(len(labels))):
        return dict(enumerate(series))
    names = [".".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key) for key in labels]
    if len(set(names)) < len(names):
        raise InputError(
            f"a table has several columns named {Counter(names).most_common(1)[0][0]!r}; rename them"
        )
    return dict(zip(names, series, strict=True))


def series_values(series: Any) -> Column:
    """A missing value is NaN among numbers and times, and None elsewhere."""
    if hasattr(series, "to_pylist"):
        if series.type.num_fields or series.null_count:
            return object_column(series.to_pylist())
    elif hasattr(series, "null_count") and (series.dtype.is_nested() or str(series.dtype).endswith("128")):
        return object_column(series.to_list())
    values = np.asarray(series)
    if values.dtype == object and hasattr(series, "notna") and not hasattr(series, "levels"):
        values = np.where(np.asarray(series.notna()), values, None)  # type: ignore[call-overload]
    return times_as_numbers(values)


def times_as_numbers(values: Column) -> Column:
    """Dates as days since 1970 and durations as seconds, whatever their unit. Other values as they are."""
    if values.dtype.kind == "M":
        return (values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    if values.dtype.kind == "m":
        return values.astype("m8[us]") / np.timedelta64(1, "s")
    return values


def object_column(values: list[Any]) -> Column:
    return np.fromiter(values, dtype=object, count=len(values))
