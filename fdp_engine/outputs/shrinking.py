"""Brings an output with too many values, such as a network's weights, down to a fixed summary."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_engine.outputs.bags import shares
from fdp_engine.outputs.tables import Table
from fdp_engine.outputs.values import TYPE_KEY, ObjectType

TableOf = Callable[[Any], Table | None]

SUMMARY = ObjectType("a large array")

_SUMMARY_WIDTH = 12  # About what the summary of an array takes besides its sums.
_ROOM_FOR_A_TABLE = 256  # A table takes the memory of many values, so only an output's main arrays get one.
_MOST_TABLE_COLUMNS = 64
_MOST_PARTS = 64  # A list with more entries is taken for the rows of a table.


def width(value: Any) -> int:
    """The number of values in a kept output. A table counts as one."""
    if type(value) is np.ndarray:
        return int(value.size)
    if type(value) is dict:
        return sum(map(width, value.values())) or 1
    return sum(map(width, value)) or 1 if type(value) is list else 1


def shrunk(value: Any, room: int, table_of: TableOf) -> Any:
    """A kept output of about `room` values or fewer. `table_of` reads a value as a table if it can."""
    if width(value) <= max(room, 1):
        return value
    if type(value) is np.ndarray:
        return _summary(value, room, table_of)
    widths = [width(part) for part in (value.values() if type(value) is dict else value)]
    crowded = sum(min(size, _SUMMARY_WIDTH) for size in widths) > room
    if type(value) is list and (crowded or len(value) > _MOST_PARTS):
        return _pooled(value, room, table_of)
    if type(value) is dict and room >= _ROOM_FOR_A_TABLE and (table := table_of(value)) is not None:
        return table
    if crowded and max(widths) > _SUMMARY_WIDTH:
        return _pooled([value[key] for key in sorted(value) if key != TYPE_KEY], room, table_of)
    if crowded:
        return table_of([{"key": key, "value": value[key]} for key in sorted(value)])
    # By key, since the order of a dict's keys must not decide who gets the last of the room.
    keys = sorted(value) if type(value) is dict else range(len(value))
    rooms = dict(zip(keys, shares([width(value[key]) for key in keys], room), strict=True))
    if type(value) is dict:
        return {key: shrunk(part, rooms[key], table_of) for key, part in value.items()}
    return [shrunk(part, rooms[place], table_of) for place, part in enumerate(value)]


def _pooled(entries: list[Any], room: int, table_of: TableOf) -> Any:
    """A long list as one array or one table. Wide entries, such as a forest's trees, are pooled by key."""
    types = set(map(type, entries))
    if types == {dict} and max(map(width, entries)) > _MOST_TABLE_COLUMNS:
        keys = sorted({key for entry in entries for key in entry} - {TYPE_KEY})
        return shrunk(
            {key: [entry[key] for entry in entries if key in entry] for key in keys}, room, table_of
        )
    if types <= {int, float, list, np.ndarray}:
        with suppress(ValueError, TypeError):
            if (array := np.array(entries)).dtype.kind in "fiub":
                return _summary(array, room, table_of)
        with suppress(ValueError, TypeError):
            if (array := np.concatenate(entries, axis=None)).dtype.kind in "fiub":
                return _summary(array, room, table_of)
    return table_of(entries)


def _summary(array: NDArray[Any], room: int, table_of: TableOf) -> dict[str, Any]:
    """Every entry is in one of the sums, so that a shift in any of them can show."""
    values = array.ravel().astype(float)
    finite = np.where(np.isfinite(values), values, 0.0)
    block = 2 ** max(math.ceil(math.log2(len(values) / max(room - _SUMMARY_WIDTH, 1))), 0)
    with np.errstate(all="ignore"):
        summary = {
            TYPE_KEY: SUMMARY,
            "size": len(values),
            "norm": float(np.linalg.norm(finite)),
            "minimum": float(values.min()),
            "maximum": float(values.max()),
            "zeros": int(np.count_nonzero(values == 0)),
            f"sums of {block} entries": np.add.reduceat(finite, np.arange(0, len(values), block)),
        }
    if room >= _ROOM_FOR_A_TABLE and (
        array.ndim == 1 or array[0].size <= min(_MOST_TABLE_COLUMNS, len(array))
    ):
        summary["rows"] = table_of(array)
    return summary
